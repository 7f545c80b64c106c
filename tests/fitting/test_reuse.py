"""What a fit's files and predictions carry into a later study, and what they say of the rest."""

import tomllib
import warnings

import numpy as np
import pytest

import forestwave as fw
from forestwave.fitting.result import preset_text

pytestmark = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")

LINK = {"frequency_mhz": 30, "tx_height_m": 3, "rx_height_m": 2}
DISTANCES = np.arange(100, 1500, 70.0)
LEVEL = {"distance_m": 600, "quantities": "received_power_dbm"}


def fit_gain(header="RSSI (dBm)", **changes):
    known = LINK | {"preset": "four-layer", "tx_power_dbm": 37} | changes
    level = fw.compute(**known, distance_m=DISTANCES, quantities="received_power_dbm").received_power_dbm.values
    table = {"distance_m": DISTANCES, header: level + np.random.default_rng(1).normal(-3, 1, level.size)}
    return fw.fit({"parameters": known, "free": {"link_gain_db": {}}}, data=table, progress=False)


@pytest.fixture(scope="module")
def result():
    return fit_gain()


def test_a_formula_goes_with_its_gain():
    result = fit_gain(model="weissberger")
    level = fw.compute(**LINK, **LEVEL, samples=result.samples).received_power_dbm.mean()
    assert level == pytest.approx(result.predict(distance_m=600).predicted_db.item(), abs=0.1)
    with pytest.warns(fw.ForestwaveWarning, match='Add model = "weissberger"'):
        fw.compute(**LINK, **LEVEL, preset=tomllib.loads(preset_text(result)))


def test_a_preset_names_the_path_that_it_leaves_behind(result):
    assert "holds no path" not in preset_text(result)
    assert "#   clearing_width_m = 300\n" in preset_text(fit_gain(clearing_start_m=400, clearing_width_m=300))


def test_the_ground_is_not_counted_twice(result):
    with warnings.catch_warnings(action="error"):
        result.predict(distance_m=600)
    for change in ({"ground_proximity": "included"}, {"rx_height_m": 0.5}):
        with pytest.warns(fw.ForestwaveWarning, match="Fit again"):
            result.predict(distance_m=600, **change)


def test_a_prediction_has_a_range(result):
    band = result.predict(distance_m=np.geomspace(100, 9000, 60), sensitivity_dbm=-90)
    there = result.predict(distance_m=[fw.reach(band).item(), fw.reach(band.low_db).item()])
    assert [there.predicted_db[0].item(), there.low_db[1].item()] == pytest.approx([-90, -90], abs=0.05)
    with pytest.raises(fw.InputError, match="given sensitivity_dbm"):
        fw.reach(there)


def test_the_sensitivity_is_drawn_in_the_unit_of_the_prediction():
    figure = fw.plot(fit_gain("Received power (dBW)").predict(distance_m=DISTANCES, sensitivity_dbm=-90))
    assert [-120, -120] in [list(line.get_ydata()) for line in figure.axes[0].lines]


def test_a_study_is_told_that_the_samples_hold_no_profile():
    link = {"frequency_mhz": 30, "tx_height_m": 3, "rx_height_m": 2, "polarization": "vertical"}
    hill = {"preset": "four-layer", "profile": {"distance_m": [0, 300, 600, 2000], "elevation_m": [0, 40, 0, 0]}}
    loss = fw.compute(**link, **hill, distance_m=np.geomspace(500, 1500, 10)).basic_loss_db
    table = {"distance_m": loss.distance_m.values, "basic_loss_db": loss.values + np.resize([0.3, -0.3], 10)}
    samples = fw.fit({"parameters": link | hill, "free": {"link_gain_db": {}}}, data=table, progress=False).samples
    fw.compute(samples=samples, **link, distance_m=900, profile=hill["profile"])
    with pytest.warns(fw.ForestwaveWarning, match="fitted along a profile"):
        fw.compute(samples=samples, **link, distance_m=900)
