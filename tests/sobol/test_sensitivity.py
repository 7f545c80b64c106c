import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import sobol_indices

import forestwave as fw
from forestwave.sobol.indices import design, estimate

LINK = {"preset": "four-layer", "frequency_mhz": 50, "distance_m": 1000, "tx_height_m": 3, "rx_height_m": 3}
UNCERTAIN = {"forest_height_m": {"mean": 15, "sd": 3}, "canopy_conductivity_ms_per_m": {"min": 0.05, "max": 0.2}}
#: Of Ishigami's function with a = 7 and b = 0.1, by integration: first order, then total.
KNOWN = np.array([[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]])


def ishigami(count, seed):
    x, y, z = np.moveaxis(np.pi * (2 * design(count, 3, seed) - 1), -1, 0)
    return (np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2)[None]


def indices_of(parameters, *arguments, **options):
    return fw.sensitivity({"parameters": LINK | parameters}, *arguments, **{"progress": False} | options)


def test_the_indices_of_ishigamis_function_are_the_known_ones_and_scipys():
    values = ishigami(4096, 0)
    found = estimate(values, 0)[:, 0, 0]
    np.testing.assert_allclose(found, KNOWN, atol=0.01)
    pages = {"f_A": values[:, 0], "f_B": values[:, 1], "f_AB": values[0, 2:, None]}
    theirs = sobol_indices(func=pages, n=4096)
    np.testing.assert_allclose(found, [theirs.first_order, theirs.total_order], atol=1e-12)


def test_the_intervals_hold_the_known_indices():
    low, high = np.moveaxis([estimate(ishigami(256, seed), seed)[:, 1:, 0] for seed in range(40)], 2, 0)
    assert ((low <= KNOWN) & (high >= KNOWN)).mean() >= 0.95
    assert (high - low).mean() < 0.25


@pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")
def test_free_space_shares_its_variance_by_the_decades_of_distance_and_frequency():
    """The loss is 20 log d + 20 log f + a constant, so two decades have four times the variance of one."""
    spans = {"distance_m": (100, 10_000), "frequency_mhz": (20, 200), "ground_permittivity": (5, 30)}
    uncertain = {name: {"min": low, "max": high, "spacing": "log"} for name, (low, high) in spans.items()}
    found = indices_of(uncertain | {"model": "free-space"}, samples=500).sel(parameter=list(spans))
    np.testing.assert_allclose([found.first_order, found.total], [[0.8, 0.2, 0]] * 2, atol=0.01)
    np.testing.assert_allclose(found.sd, 20 * np.sqrt(5 / 12), rtol=0.01)


def test_a_sweep_on_a_cluster_gives_at_each_point_what_that_point_gives_alone(client):
    swept = indices_of(
        UNCERTAIN | {"frequency_mhz": [20, 50], "rx_height_m": [3, 30, 9]}, "e_field", client, samples=32
    )
    assert swept.total.dims == ("parameter", "frequency_mhz", "rx_height_m")
    alone = indices_of(dict(reversed(UNCERTAIN.items())) | {"rx_height_m": 30}, "e_field", samples=32)
    point = swept.sel(frequency_mhz=50, rx_height_m=30, parameter=alone.parameter)
    xr.testing.assert_allclose(point, alone, atol=1e-5)


def test_the_seed_chooses_the_samples():
    one, other = (
        fw.sensitivity({"parameters": LINK | UNCERTAIN, "samples": 32, "seed": n}, progress=False) for n in (1, 2)
    )
    assert (one.total != other.total).all()


def test_no_variance_gives_zero_and_an_infinite_loss_nan():
    flat = indices_of(UNCERTAIN | {"model": "free-space"}, samples=32)
    assert (flat.total == 0).all()
    with pytest.warns(fw.ForestwaveWarning, match="NaN at 1 of 2 points"):
        null = indices_of(UNCERTAIN | {"polarization": "horizontal", "azimuth_deg": [0, 90]}, samples=32)
    assert null.total.isnull().values.tolist() == [[False, True]] * 2


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        ({"parameters": LINK}, {}, "no uncertain values"),
        ({"parameters": LINK, "samples": {"forest_height_m": [9, 12]}}, {}, "vary independently"),
        ({"parameters": LINK | UNCERTAIN}, {"quantity": "basic_loss"}, "basic_loss_db"),
        ({"parameters": LINK | UNCERTAIN}, {"samples": 0}, "whole number"),
        ({"parameters": LINK | UNCERTAIN}, {"samples": 10**7}, "too many"),
    ],
)
def test_bad_questions_are_refused(study, options, cause):
    with pytest.raises(fw.InputError, match=cause):
        fw.sensitivity(study, **options)


def test_the_bars_are_the_indices_with_the_largest_first():
    found = indices_of(UNCERTAIN, samples=32).sortby("total", ascending=False)
    (axes,) = fw.plot(found.isel(parameter=[1, 0])).axes
    np.testing.assert_allclose([bar.get_width() for bar in axes.patches], [*found.total, *found.first_order])
    assert [label.get_text() for label in axes.get_yticklabels()] == found.parameter_label.values.tolist()


def test_the_command_prints_a_table_and_writes_each_form(cli, tmp_path):
    assert cli("init", "uncertain-forest").code == 0
    command = ("sensitivity", "uncertain-forest.toml", "--samples", 32, "-o", "s.nc", "-o", "s.csv", "-o", "s.png")
    outcome = cli(*command)
    assert (outcome.code, "canopy_conductivity_ms_per_m" in outcome.out) == (0, True)
    with xr.open_dataset("s.nc") as stored:
        np.testing.assert_allclose(pd.read_csv("s.csv").total, stored.total.values.ravel())
        assert len(fw.plot(stored).axes) == 2
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli(*command).err
    assert cli("sensitivity", "uncertain-forest.toml", "-o", "s.txt").code == 2
    assert "needs sensitivity_dbm" in cli("sensitivity", "uncertain-forest.toml", "--quantity", "margin_db").err
