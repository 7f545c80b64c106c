"""A drive test against the map."""

import numpy as np
import pandas as pd
import pytest

import forestwave as fw
from forestwave.fitting.problem import read_problem
from tests.sites.land import LINK, position

pytestmark = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")
FAN = {"bearing_deg": [10, 60, 150, 280], "distance_m": [330, 510, 790]}


@pytest.fixture(scope="module")
def drive(hilly):
    table = fw.compute(site=hilly, **FAN, **LINK).basic_loss_db.to_dataframe().reset_index()
    latitude, longitude = position(table.bearing_deg, table.distance_m)
    return table[[*FAN]].assign(lat=latitude, lon=longitude, received_power_db=17 - table.basic_loss_db)


def content(site, **more):
    return {"site": site, "parameters": LINK | {"polarization": "vertical"}, "free": {"link_gain_db": {}}} | more


def test_only_the_gain_is_left_between_a_drive_and_its_map(hilly, drive, tmp_path):
    result = fw.fit(
        content(hilly, fit={"hold_out": "bearing_deg"}),
        tmp_path / "out",
        data=drive.drop(columns=[*FAN]),
        progress=False,
    )
    assert result.parameters["link_gain_db"].value == pytest.approx(17, abs=0.1)
    assert result.rms_db < 0.1 < 1 < result.log_distance_rms_db
    assert result.held_out["by"] == "bearing_deg"
    np.testing.assert_allclose(result.dataset.bearing_deg, drive.bearing_deg, atol=1e-6)

    band = result.predict(**FAN)
    np.testing.assert_allclose(band.predicted_db.values.ravel(), drive.received_power_db, atol=0.2)
    np.testing.assert_allclose(
        result.predict(rows=drive[["lat", "lon"]]).predicted_db, drive.received_power_db, atol=0.2
    )
    assert fw.plot(band, kind="map").axes[0].images


def test_rows_keep_their_profiles_when_some_are_left_out(hilly, drive):
    floor = drive.received_power_db.median()
    whole = read_problem(content(hilly), drive.drop(columns=["lat", "lon"]))
    part = read_problem(content(hilly, fit={"floor_db": floor}), drive.drop(columns=["lat", "lon"]))
    assert part.paths["profile"] == np.array(whole.paths["profile"])[drive.received_power_db > floor].tolist()
    assert len(set(whole.paths["profile"])) == 4


def test_each_row_may_have_its_own_transmitter(hilly):
    (top_latitude, top_longitude), ends = position(63.4, 335), position(0, [200, 400])
    table = pd.DataFrame({"lat": ends[0], "lon": ends[1], "basic_loss_db": [80, 90]})
    table = table.assign(tx_latitude_deg=[36.6, top_latitude], tx_longitude_deg=[-84.25, top_longitude])
    starts = [profile.columns["elevation_m"][0] for profile in read_problem(content(hilly), table).paths["profile"]]
    np.testing.assert_allclose(starts, [302.4, 340], atol=0.2)


def test_a_table_with_no_positions_is_refused(hilly, drive):
    with pytest.raises(fw.InputError, match=r"\[site\] needs each row's position"):
        read_problem(content(hilly), drive[["distance_m", "received_power_db"]])


def test_exchanged_positions_are_told_and_a_dry_run_shows_bearings(hilly, drive):
    table = drive.drop(columns=[*FAN])
    with pytest.raises(fw.InputError, match="exchanged"):
        read_problem(content(hilly), table.rename(columns={"lat": "lon", "lon": "lat"}))
    assert read_problem(content(hilly), table).data.to_csv().splitlines()[1].endswith(",10.00")
