"""Legal inputs that would mislead in silence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ai_zeros, airy

import forestwave as fw
from forestwave.study.advice import advise
from forestwave.study.presets import bundled_presets
from forestwave.study.study import make_study

LINK = {"preset": "four-layer", "frequency_mhz": 30, "distance_m": 1000, "tx_height_m": 3, "rx_height_m": 3}
GROUND_WAVE = Path(__file__).resolve().parents[3] / "shared/reference/groundwave.csv"


def advice(**changes):
    study = make_study(LINK | changes)
    return advise(study.layers, study.parameters)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distance_m": [10, 3e4, 5e4]}, 'curvature .* from 30 km on: by about 4 dB at 50 km .* model = "path"'),
        ({"tilt_deg": [0, 45]}, 'tilt_deg does nothing.*polarization = "inclined"'),
        ({"earth_radius_km": 6371}, 'earth_radius_km does nothing.*model = "path"'),
        ({"rx_height_m": "frequency_mhz"}, "rx_height_m is in m but follows frequency_mhz, which is in MHz"),
        (dict(pd.DataFrame({"distance_m": [5, 9], "rx_height_m": [1, 2]})), "all 4 combinations .* rows=frame"),
        ({"samples": 8}, "no value is uncertain"),
        ({"rows": {"distance_m": [5, 9]}}, "The column is used"),
    ],
)
def test_each_warns_once_with_its_remedy(changes, message):
    with pytest.warns(fw.ForestwaveWarning, match=message) as caught:
        fw.compute(**LINK | changes)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "changes",
    [
        {"distance_m": 1e5, "earth_radius_km": np.inf},
        {"distance_m": 1e5, "model": "path"},
        {"distance_m": 1e5, "model": "free-space"},
        {"tilt_deg": 45, "polarization": ["vertical", "inclined"]},
    ],
)
def test_the_remedies_work(changes):
    assert advice(**changes) == []


def curvature_by_fock(frequency_mhz, distance_m, heights):
    """Fock's series for a sphere on which the field vanishes, against two rays over a plane, in dB."""
    k, radius, zeros = 2 * np.pi * frequency_mhz / 299.792458, 8495e3, ai_zeros(600)[0]
    scale = (k * radius / 2) ** (1 / 3)
    x, turn = scale * distance_m / radius, np.exp(1j * np.pi / 3)
    gains = [airy(zeros - k * height / scale * turn**2)[0] / airy(zeros)[1] for height in heights]
    sphere = 2 * np.sqrt(np.pi * x) * abs(np.sum(np.exp(-1j * x * zeros * turn) * gains[0] * gains[1]))
    return abs(20 * np.log10(2 * np.sin(k * heights[0] * heights[1] / distance_m) / sphere))


@pytest.mark.parametrize("frequency", [10, 60, 250])
@pytest.mark.parametrize("above", [(0.1, 0.1), (20, 20), (150, 2)])
def test_curvature_warns_where_it_is_worth_1_db_above_a_forest(frequency, above):
    verdicts = set()
    for distance in np.geomspace(8e3, 1e5, 12):
        worth = curvature_by_fock(frequency, distance, above)
        heights = {"tx_height_m": 10 + above[0], "rx_height_m": 10 + above[1]}
        warned = bool(advice(frequency_mhz=frequency, distance_m=distance, polarization="horizontal", **heights))
        assert warned == (worth > 1.1) or 0.9 < worth < 1.3
        verdicts.add(warned)
    assert verdicts == {True, False}


@pytest.mark.skipif(not GROUND_WAVE.exists(), reason="needs NTIA's ground-wave values")
def test_curvature_warns_where_ntias_ground_wave_differs():
    table, bare = pd.read_csv(GROUND_WAVE), {"layers": [], "tx_height_m": 0, "rx_height_m": 0}
    flat = fw.compute(rows=table, **bare, earth_radius_km=np.inf)
    for row, worth in zip(
        table.to_dict("records"), (flat.given_basic_loss_db - flat.basic_loss_db).values, strict=True
    ):
        del row["basic_loss_db"]
        assert bool(advice(**bare, **row)) == (worth > 1.1) or 0.7 < worth < 1.5


def test_curvature_names_no_onset_that_the_sweep_does_not_show():
    assert "changes the loss by about 4 dB at 50 km" in advice(distance_m=5e4)[0]


def test_a_sensitivity_without_its_minus_is_questioned():
    assert "Did you mean -116?" in advice(sensitivity_dbm=116)[0]


def test_presets_that_samples_override_are_said_to_do_nothing():
    forest = {name: [value] for name, value in bundled_presets()["four-layer"].values.items()}
    study = make_study(LINK | {"preset": ["four-layer", {"ground_permittivity": 9}]}, samples=forest)
    assert "preset does nothing" in study.warnings[0]


@pytest.mark.parametrize("model", [["exact"], ["exact", "lateral"]])
def test_a_list_of_flat_models_is_said_to_ignore_a_clearing(model):
    assert "clearing_width_m is not followed" in advice(model=model, clearing_start_m=50, clearing_width_m=20)[0]
