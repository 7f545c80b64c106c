"""The model `terrain` against measured losses, and against the field's standard models."""

import numpy as np
import pytest

import forestwave as fw
from forestwave.physics import budget
from forestwave.physics.path.scatter import FITTED
from tests import land
from tests.paths import holm_study

pytestmark = [
    pytest.mark.skipif(not land.MEASURED.exists(), reason="needs ../shared"),
    pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning"),
]


def test_measured_paths():
    """One test, so that one process does the marches."""
    table = land.measured_paths()
    calibration, everything = land.Calibration(table), np.ones(len(table))
    held_out, spread = calibration.held_out()
    rivals = np.minimum(land.rms(table, table.itm_db), land.rms(table, table.p1812_db))
    for predicted in (calibration.terrain, held_out):
        scores = land.rms(table, predicted)
        assert (scores < rivals).all()
        assert (scores < 0.85 * rivals)[["Colorado", "Virginia"]].all()
        assert scores["Aalborg, 144 MHz"] <= 4.6 and scores["Aalborg, 435 MHz"] <= 5.6
    assert land.inside_band(table, held_out, spread).groupby(table.region).mean().between(0.8, 0.98).all()

    # The constants in use are those that all the paths give, rounded.
    np.testing.assert_allclose(FITTED, calibration.fit(everything), rtol=0.05)
    np.testing.assert_allclose(budget.USUAL_SCATTER, calibration.fit_spread(held_out, everything), rtol=0.05)

    # With each measured level as the sensitivity, the probability says where in its band that level lies.
    some = table.query("region == 'virginia'")
    chances = land.computed(
        some.assign(sensitivity_dbm=-some.basic_loss_db), "link_probability", ["sensitivity_dbm"], model="terrain"
    )
    inside = land.inside_band(table, calibration.terrain, calibration.spread(budget.USUAL_SCATTER))
    assert np.array_equal(abs(chances - 0.5) < 0.45, inside[some.index])


def test_holm():
    study, measured = holm_study()
    rows = measured[["distance_m", "rx_height_m"]]
    link = {name: value for name, value in study.items() if name not in rows}
    errors = fw.compute(**link, model="terrain", rows=rows).basic_loss_db.values - measured.basic_loss_db
    assert np.sqrt(np.mean(errors**2)) <= 7.5
