"""From parameters to stacks of layers, and media that each have their own antennas."""

import numpy as np
import pytest

import forestwave as fw
from forestwave.physics import engine
from forestwave.physics.media import Media
from forestwave.physics.profile import Profile
from forestwave.physics.quantities import Link
from forestwave.study.presets import bundled_presets

LAYERS = ("canopy", "trunk")
MATERIALS = {k: v for k, v in bundled_presets()["four-layer"].values.items() if "permittivity" in k or "ms_per_m" in k}
THICKNESSES, SHAPE = {"canopy_thickness_m": 6, "trunk_thickness_m": 2}, {"forest_height_m": 8, "s_over_h": 3}


def media(**given):
    values = MATERIALS | {"frequency_mhz": 50} | given
    return Media.from_parameters({name: np.atleast_1d(value) for name, value in values.items()}, LAYERS)


def profile(**row):
    return Profile("p", {name: np.array([value], float) for name, value in ({"distance_m": 0} | row).items()})


@pytest.mark.parametrize("study", [THICKNESSES, SHAPE, THICKNESSES | {"forest_height_m": 8}])
@pytest.mark.parametrize(
    ("row", "tops"),
    [
        ({"forest_height_m": np.nan}, [0, 2, 8]),
        ({"forest_height_m": 20}, [0, 5, 20]),
        ({"forest_height_m": 0}, [0, 0, 0]),
        ({"s_over_h": 1}, [0, 4, 8]),
        ({"trunk_thickness_m": 4}, [0, 4, 10]),
        ({"trunk_thickness_m": 4, "forest_height_m": 5}, [0, 2, 5]),
    ],
)
def test_a_profile_changes_the_shape_however_the_study_gave_it(study, row, tops):
    assert media(**study, profile=profile(**row)).tops[0] == pytest.approx(tops)


def test_a_profile_can_plant_a_forest_on_a_bare_study():
    assert media(forest_height_m=0, s_over_h=3, profile=profile(forest_height_m=8)).tops[0] == pytest.approx([0, 2, 8])


def test_the_transmitter_stands_in_the_open_only_in_a_clearing_that_starts_there():
    clearings = media(**SHAPE, clearing_start_m=[0, 0, 5], clearing_width_m=[10, 0, np.inf])
    assert clearings.tops[:, -1].tolist() == [0, 8, 8]


def test_conductivity_follows_its_exponent():
    steady, rising = (media(**SHAPE, frequency_mhz=[25, 100], canopy_conductivity_exponent=n) for n in (0, 0.5))
    assert rising.vertical[:, 2].imag / steady.vertical[:, 2].imag == pytest.approx([0.5, 1])


def loss(model, stack, heights, distances, polarization="vertical", quantity="basic_loss_db"):
    solution = engine.solve(model, stack, heights, np.array(distances), [polarization], [quantity])
    out = np.empty((len(stack), np.shape(heights)[-1], len(distances)))
    link = Link(solution, polarization, np.array(40.0), np.array(0.0))
    link.write(quantity, out)
    return out, {name for name, mask in link.notes.items() if mask.any()}


@pytest.mark.parametrize("model", ["exact", "lateral", "plane-earth"])
@pytest.mark.parametrize("quantity", ["basic_loss_db", "radio_loss_db"])
def test_each_medium_may_have_its_own_heights(model, quantity):
    rng = np.random.default_rng(0)
    stack, heights = media(**SHAPE, canopy_permittivity=rng.uniform(1, 1.3, 9)), rng.integers(1, 12, (2, 9, 2)) * 1.0
    together = loss(model, stack, heights, [50, 900], "inclined", quantity)[0]
    alone = [loss(model, stack.take([n]), heights[:, n], [50, 900], "inclined", quantity)[0][0] for n in range(9)]
    assert together == pytest.approx(np.array(alone), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "frequency", "distance", "expected", "notes"),
    [
        ("free-space", 1000, 1000, 92.448, set()),
        ("plane-earth", 100, 10_000, 160 - 20 * np.log10(4), set()),
        ("plane-earth", 1000, 10, 52.448, set()),
        ("weissberger", 1000, 10, 52.448 + 4.5, set()),
        ("weissberger", 1000, 1000, 92.448 + 1.33 * 1000**0.588, {"weissberger_range"}),
        ("itu-p833", 949, 1000, 120 - 20 * np.log10(4) + 26.5 * (1 - np.exp(-170 / 26.5)), set()),
        ("itu-p833", 50, 1000, 120 - 20 * np.log10(4) + 9.4 * (1 - np.exp(-40 / 9.4)), {"p833_range"}),
    ],
)
def test_empirical_formulas(model, frequency, distance, expected, notes):
    found, noted = loss(model, media(**SHAPE, frequency_mhz=frequency), ([2.0], [2.0]), [distance])
    assert (found.item(), noted) == (pytest.approx(expected, abs=1e-3), notes)


@pytest.mark.parametrize("varied", [("distance_m",), ("tx_height_m",), ("distance_m", "tx_height_m", "rx_height_m")])
def test_rows_with_their_own_geometry_share_one_call_of_the_engine(varied, monkeypatch):
    rng, calls, solve = np.random.default_rng(1), [], engine.solve
    link = {"preset": "four-layer", "distance_m": 300, "tx_height_m": 3, "rx_height_m": 4, "polarization": "inclined"}
    link |= {"tilt_deg": 30, "quantities": ["basic_loss_db", "radio_loss_db"]}
    rows = {"frequency_mhz": rng.uniform(5, 200, 12)} | {
        name: link.pop(name) * rng.uniform(0.3, 3, 12) for name in varied
    }
    alone = [fw.compute(**link, **{name: column[row] for name, column in rows.items()}) for row in range(12)]
    monkeypatch.setattr(engine, "solve", lambda *given: calls.append(given) or solve(*given))
    together = fw.compute(**link, rows=rows)
    assert len(calls) == 1
    for name in link["quantities"]:
        assert together[name].values == pytest.approx([cube[name].item() for cube in alone], abs=1e-6)


def test_every_shape_of_work_uses_the_same_compiled_code():
    from forestwave.physics.exact import solver

    stack, heights = media(**SHAPE, canopy_permittivity=[1.1, 1.2, 1.3]), np.arange(1.0, 13).reshape(2, 3, 2)
    loss("exact", stack, heights, [50, 900])
    loss("exact", stack, heights[:, 0], [50])
    assert len(solver._integrate.signatures) == 1
