"""Uncertain values, bands, samples and the held-out test."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import forestwave as fw
from tests.campaigns import CONDUCTIVITY, HEIGHTS, QUICK, TRUTH, computed_table, fit_frame, share_in_band

pytestmark = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")

LINK = {"frequency_mhz": 25, "polarization": "vertical"}
LATER = QUICK | {"distance_m": np.geomspace(65, 850, 150)}
FORMULAS = ("free-space", "plane-earth", "weissberger", "itu-p833")
GAINS = {"north": 20.0, "south": -7.0}


@pytest.fixture(scope="module")
def table():
    return computed_table(1, **QUICK, **HEIGHTS, **TRUTH)


@pytest.fixture(scope="module")
def result(table):
    return fit_frame(table, options={})


@pytest.fixture(scope="module")
def stations(table):
    powers = (table.assign(station=name, received_power_db=gain - table.basic_loss_db) for name, gain in GAINS.items())
    return fit_frame(pd.concat(powers).drop(columns="basic_loss_db"), [CONDUCTIVITY], {}, {"per": "station"})


def test_a_prediction_has_the_shape_of_a_study_and_is_near_the_truth(result):
    asked = {"distance_m": [100, 400, 1500], "frequency_mhz": [15, 40], "polarization": "horizontal"}
    band = pickle.loads(pickle.dumps(result)).predict(**asked)
    truth = fw.compute(preset="thailand", **asked, **HEIGHTS, **TRUTH).basic_loss_db
    assert band.predicted_db.dims == truth.dims
    assert abs(band.predicted_db - truth).max() < 1
    assert ((band.low_db < truth - 1) & (truth + 1 < band.high_db)).all()


def test_the_band_of_a_sharp_fit_is_that_of_students_law(result):
    from scipy import stats

    freedom = result.points - 2
    half_width = (
        stats.t.ppf(0.975, freedom) * result.rms_db * np.sqrt(result.points / freedom * (1 + 2 / result.points))
    )
    assert float((result.dataset.high_db - result.dataset.low_db).mean()) / 2 == pytest.approx(half_width, rel=0.03)
    for name, estimate in result.parameters.items():
        central = result.samples[name].quantile([0.025, 0.975]).tolist()
        assert central == pytest.approx(estimate.interval_95, abs=0.6 * estimate.stderr)


def test_bands_hold_new_measurements_when_a_wrong_height_is_declared_uncertain():
    shares = []
    for seed, height in enumerate([2.5, 6.0, 3.2, 5.5]):
        link = TRUTH | HEIGHTS | {"tx_height_m": height}
        campaign = computed_table(1.5, seed, **QUICK | {"distance_m": np.geomspace(60, 900, 20)}, **link)
        fitted = fit_frame(campaign, [CONDUCTIVITY], tx_height_m={"mean": 4, "sd": 1.5})
        shares.append(share_in_band(fitted, computed_table(1.5, 100 + seed, **LATER, **link)))
    assert 0.92 <= np.mean(shares) <= 0.98


def test_an_uncertain_gain_adds_to_the_interval_in_quadrature():
    """Far away, the gain and the conductivity move all rows alike, so the gain's doubt passes straight on."""
    far = computed_table(0.5, distance_m=np.geomspace(2000, 5000, 25), **LINK, **HEIGHTS, **TRUTH)
    error_db = 0.5 / np.sqrt(25)
    sure, unsure = (
        fit_frame(far.assign(uncertainty_db=0.5), [CONDUCTIVITY], **LINK, link_gain_db=gain).parameters[CONDUCTIVITY]
        for gain in (0, {"mean": 0, "sd": 3 * error_db})
    )
    assert unsure.value == pytest.approx(sure.value, rel=1e-3)
    assert np.ptp(unsure.interval_95) / np.ptp(sure.interval_95) == pytest.approx(np.sqrt(10), rel=0.2)


def test_a_guessed_height_is_called_out_and_a_right_one_is_not(result, table):
    assert result.warnings == []
    assert "hinges on a height" in " ".join(fit_frame(table, tx_height_m=3, rx_height_m=5.3).warnings)


def test_samples_carry_the_forests_into_a_study(result, tmp_path):
    result.samples.to_csv(tmp_path / "samples.csv", index=False)
    asked = LINK | {"distance_m": [200, 700], "tx_height_m": 2, "rx_height_m": 15}
    losses = fw.compute(samples=tmp_path / "samples.csv", **asked).basic_loss_db
    np.testing.assert_allclose(losses.mean("sample"), result.predict(**asked).predicted_db, atol=0.01)


def test_each_station_has_its_own_gain(stations):
    asked = LINK | {"distance_m": 300}
    loss = fw.compute(preset="thailand", **asked, **HEIGHTS, **TRUTH).basic_loss_db.item()
    band = stations.predict(station=list(GAINS), **asked)
    np.testing.assert_allclose(band.predicted_db, [gain - loss for gain in GAINS.values()], atol=0.6)
    rows = stations.predict(rows=pd.DataFrame({"Station": list(GAINS), "Distance (km)": 0.3}), **LINK)
    np.testing.assert_array_equal(rows.high_db, band.high_db)
    assert stations.predict(link_gain_db=0, **asked).predicted_db == pytest.approx(-loss, abs=0.6)
    assert stations.samples["link_gain_db[north]"].mean() == pytest.approx(20, abs=0.6)
    with pytest.warns(fw.ForestwaveWarning, match="no gain was fitted for the station 'nort'.*'north'"):
        unknown = stations.predict(station="nort", **asked)
    assert unknown.low_db < band.predicted_db.min() < band.predicted_db.max() < unknown.high_db


def test_an_uncertain_value_widens_a_prediction(result):
    sure, unsure = (result.predict(**LINK, distance_m=500, rx_height_m=h) for h in (7, {"min": 1, "max": 12}))
    assert unsure.high_db - unsure.low_db > 1.5 * (sure.high_db - sure.low_db)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"distance_m": 100}, "frequency_mhz varies in the measurements"),
        (LINK | {"distance_m": 100, "rx_hieght_m": 2}, "Did you mean 'rx_height_m'"),
        (LINK | {"distance_m": 100, "preset": "amazon"}, "takes no preset"),
        (LINK | {"distance_m": -1}, "out of range"),
    ],
)
def test_bad_predictions(result, asked, message):
    with pytest.raises(fw.InputError, match=message):
        result.predict(**asked)


def test_the_forest_wins_where_it_is_true(result):
    test = json.loads(json.dumps(result.to_dict(), allow_nan=False))["held_out"]
    assert (test["by"], len(test["groups"])) == ("distance_m", 5)
    assert list(test["rms_db"]) == ["forest", "regression", *FORMULAS, "prediction"]
    assert (test["forest_weight"], test["rms_db"]["prediction"]) == (
        1,
        pytest.approx(test["rms_db"]["forest"], rel=0.03),
    )
    assert result.rms_db < test["rms_db"]["forest"] < 1.3 < test["rms_db"]["regression"]
    assert test["verdict"].startswith("Trust the forest:")
    assert test["verdict"] in repr(result)
    assert f"<td>{CONDUCTIVITY}</td>" in result._repr_html_()


def test_the_regression_wins_where_it_is_true(table):
    logs = np.log10(table[["distance_m", "frequency_mhz"]])
    made_up = table.assign(basic_loss_db=5 + logs @ [28, 9] + 4 * (table.polarization == "vertical"))
    test = fit_frame(made_up, [CONDUCTIVITY], {}).held_out
    assert test["rms_db"]["regression"] < 1e-9
    assert test["verdict"].startswith("Trust the regression")
    terms = {"constant": 5, "log10(distance_m)": 28, "log10(frequency_mhz)": 9, "polarization is vertical": 4}
    assert test["regression"] == pytest.approx(terms)


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}])
def test_nothing_leaks_from_the_rows_held_out(table, options):
    """Their measurements become those of another forest. The work allowed is the same, so no prediction may move."""
    held = table.frequency_mhz == 25
    other = computed_table(3, **QUICK, **HEIGHTS, canopy_permittivity=1.45, canopy_conductivity_ms_per_m=0.02)
    options |= {"hold_out": "frequency_mhz", "effort": 0.3}
    one, two = (fit_frame(rows, options=options).dataset for rows in (table, table.where(~held, other, axis=0)))
    for name in ("held_out_db", "held_out_regression_db"):
        np.testing.assert_array_equal(one[name][held.to_numpy()], two[name][held.to_numpy()])
        assert abs(one[name] - two[name]).max() > 1


def test_any_column_can_be_held_out(table):
    test = fit_frame(table.assign(day=["mon", "tue"] * 16), [CONDUCTIVITY], {"hold_out": "day"}).held_out
    assert [(group["label"], group["points"]) for group in test["groups"]] == [("mon", 16), ("tue", 16)]
    with pytest.raises(fw.InputError, match=r"tx_height_m.*not a column with several values"):
        fit_frame(table, options={"hold_out": "tx_height_m"})
