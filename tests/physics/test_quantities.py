import numpy as np
import pytest

import forestwave as fw
from forestwave.physics import engine
from forestwave.physics.exact import solver

LINK = {"preset": "four-layer", "frequency_mhz": 6, "distance_m": 1609, "tx_height_m": 3, "rx_height_m": 5}


@pytest.fixture
def integrals(monkeypatch):
    """The elements of each call of the exact model."""
    calls, solve = [], solver.solve
    monkeypatch.setattr(solver, "solve", lambda *given, **more: calls.append(given[-1]) or solve(*given, **more))
    return calls


def test_pointing_costs_no_new_integrals(integrals):
    fw.compute(
        **LINK,
        tilt_deg=range(-90, 91, 5),
        azimuth_deg=range(0, 80, 5),
        polarization=["inclined", "optimal", "vertical"],
    )
    assert integrals == [["e_z/z", "e_z/rho"]]


def test_a_study_pays_only_for_what_it_asks(integrals, monkeypatch):
    monkeypatch.setattr(engine, "resistance_ratios", None)
    fw.compute(**LINK, quantities="half_space_tilt_deg")
    fw.compute(**LINK, quantities="h_field")
    fw.compute(**LINK, polarization="horizontal")
    assert integrals == [["h_phi/z"], ["e_phi/phi"]]


def test_optimal_is_the_best_of_all_tilts():
    link = LINK | {"azimuth_deg": [0, 70, 200]}
    swept = fw.compute(**link, polarization="inclined", tilt_deg=np.arange(-90, 90, 0.02)).basic_loss_db
    best = fw.compute(**link, polarization="optimal", quantities=["basic_loss_db", "optimal_tilt_deg"])
    np.testing.assert_allclose(best.basic_loss_db, swept.min("tilt_deg"), atol=1e-5)
    np.testing.assert_allclose(best.optimal_tilt_deg, swept.idxmin("tilt_deg"), atol=0.02)


def test_radio_loss_is_nan_at_and_below_the_ground():
    with pytest.warns(fw.ForestwaveWarning, match="2 of 3 points have NaN for radio_loss_db"):
        cube = fw.compute(**LINK | {"tx_height_m": [-1, 0, 1]}, quantities=["radio_loss_db", "basic_loss_db"])
    assert np.isnan(cube.radio_loss_db).values.tolist() == [True, True, False]
    assert np.isfinite(cube.basic_loss_db).all()


def test_resistance_over_a_perfect_ground_is_that_of_the_image():
    heights = np.array([0.3, 2, 30, 1000])
    cube = fw.compute(
        layers=[], ground_permittivity=1, ground_conductivity_ms_per_m=1e12, frequency_mhz=100, distance_m=50,
        tx_height_m=heights, rx_height_m="tx_height_m", polarization=["vertical", "horizontal"],
        quantities=["basic_loss_db", "radio_loss_db"],
    )  # fmt: skip
    x = 4e8 * np.pi / 299792458 * heights
    near = np.sin(x) / x**3 - np.cos(x) / x**2
    expected = np.stack([1 + 3 * near, 1 - 1.5 * (np.sin(x) / x - near)], axis=1)
    np.testing.assert_allclose(1.5 * 10 ** ((cube.radio_loss_db - cube.basic_loss_db) / 20), expected, rtol=1e-4)


def test_a_null_of_the_dipole_is_an_infinite_loss():
    cube = fw.compute(**LINK, polarization="horizontal", azimuth_deg=90, quantities=["basic_loss_db", "error_db"])
    assert (cube.basic_loss_db, cube.error_db) == (np.inf, 0)
