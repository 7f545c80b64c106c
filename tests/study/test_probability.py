"""The chance that a link works, and the three sources of its scatter."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import forestwave as fw
from tests.physics.test_terrain import RIDGE

LINK = {"preset": "thailand", "frequency_mhz": 100, "tx_height_m": 3, "rx_height_m": 3, "distance_m": [200, 400]}
ASKED = {"sensitivity_dbm": -105, "quantities": ["margin_db", "link_probability"]}


def implied_scatter(cube):
    return cube.margin_db / norm.ppf(cube.link_probability)


def test_the_scatter_sweeps_and_may_be_zero():
    cube = fw.compute(**LINK, **ASKED, scatter_db=[0, 4, 8])
    assert (cube.margin_db.values[0, 0] > 0) and (cube.margin_db.values[1, 0] < 0)
    assert cube.link_probability.sel(scatter_db=0).values.tolist() == [1, 0]
    np.testing.assert_allclose(implied_scatter(cube.isel(scatter_db=[1, 2])), [[4, 8]] * 2)


def test_by_default_it_grows_with_the_frequency_and_the_shadow():
    link = LINK | {"preset": "temperate-mixed", "distance_m": [400, 2600], "frequency_mhz": [100, 600]}
    cube = fw.compute(
        **link | ASKED | {"sensitivity_dbm": -130}, profile=RIDGE, model="terrain", tx_power_dbm=[-35, 25]
    )
    lit, shaded = (implied_scatter(cube.isel(distance_m=at, tx_power_dbm=at)).values for at in (0, 1))
    assert 5 < lit[0] < lit[1] < shaded[0] < shaded[1] < 13
    np.testing.assert_allclose(implied_scatter(fw.compute(**LINK, **ASKED)), 6.44, atol=0.01)


def test_it_follows_the_averaged_margin():
    cube = fw.compute(**LINK, **ASKED, window_m=20, forest_height_sd_m=1)
    np.testing.assert_allclose(implied_scatter(cube), 6.44, atol=0.01)


def test_it_needs_a_sensitivity():
    with pytest.raises(fw.InputError, match="link_probability needs sensitivity_dbm"):
        fw.compute(**LINK, quantities="link_probability")


def test_a_column_is_the_scatter_only_where_that_is_used():
    rows = {"distance_m": [200, 400], "scatter_db": [3, 9]}
    link = {name: value for name, value in LINK.items() if name != "distance_m"}
    np.testing.assert_allclose(implied_scatter(fw.compute(**link, **ASKED, rows=rows)), [3, 9], rtol=1e-4)
    worded = rows | {"scatter_db": ["wide", "narrow"], "link_probability": [1, 0]}
    labelled = fw.compute(**link, rows=worded)
    assert (labelled.scatter_db.values.tolist(), labelled.link_probability.values.tolist()) == (
        ["wide", "narrow"],
        [1, 0],
    )
    with pytest.raises(fw.InputError, match="scatter_db"):
        fw.compute(**link, **ASKED, rows=worded)


def test_samples_carry_the_forests_uncertainty_and_are_drawn_by_their_mean():
    guessed = fw.compute(**LINK, **ASKED, canopy_conductivity_ms_per_m={"min": 0.02, "max": 0.4})
    mean, median = guessed.link_probability.mean("sample"), guessed.link_probability.median("sample")
    assert mean[1] > median[1] + 0.03  # A link that is unlikely in the typical forest is likely in some.
    figure = fw.plot(guessed, quantity="link_probability")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), mean)


@pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")
def test_a_fit_hands_on_its_scatter(tmp_path):
    link = {name: value for name, value in LINK.items() if name != "distance_m"}
    distances = np.geomspace(100, 1000, 200)
    level = -fw.compute(**link, distance_m=distances).basic_loss_db + np.random.default_rng(0).normal(0, 3, 200)
    table = pd.DataFrame({"distance_m": distances, "received_power_db": level, "scatter_db": "unknown"})
    content = {"parameters": link, "free": {"link_gain_db": {}}}
    fw.fit(content, tmp_path, data=table, progress=False)
    for source in ({"samples": tmp_path / "samples.csv"}, {"preset": tmp_path / "forest.toml"}):
        cube = fw.compute(**LINK | source | {"distance_m": 300}, **ASKED)
        assert implied_scatter(cube).median() == pytest.approx(3, abs=0.4)
        np.testing.assert_allclose(implied_scatter(fw.compute(**LINK | source, **ASKED, scatter_db=6)), 6)
    with pytest.raises(fw.InputError, match="every fit estimates scatter_db"):
        fw.fit(content | {"free": {"scatter_db": {"min": 1, "max": 9}}}, data=table)
