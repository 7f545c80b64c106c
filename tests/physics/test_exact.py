"""The exact model against things that share no code with it, and against its own symmetries."""

import empymod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import forestwave as fw
from forestwave.physics.exact import solver
from tests import oracle, peer

ALL = {"polarization": ["vertical", "horizontal", "inclined"], "tilt_deg": 0}
LINK = {"preset": "four-layer", "frequency_mhz": 50, "distance_m": 1000, "tx_height_m": 3, "rx_height_m": 3}

forests = st.integers(0, 10**6).map(lambda seed: oracle.random_forest(np.random.default_rng(seed)))
distances = st.floats(0.5, 4.5).map(lambda power: 10**power)
past_trusting = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")


def assert_same_loss(one, other, **both):
    one, other = (fw.compute(**given | both, quantities=["basic_loss_db", "error_db"]) for given in (one, other))
    assert (abs(one.basic_loss_db - other.basic_loss_db) <= 1e-6 + one.error_db + other.error_db).all()


@pytest.mark.parametrize(("rho", "z"), [(0.05, 3), (0, 7), (12, 3), (40, -2), (900, 150), (1e5, 3)])
def test_free_space(rho, z):
    air = {"layers": [], "ground_permittivity": 1, "ground_conductivity_ms_per_m": 0, "earth_radius_km": "inf"}
    cube = fw.compute(
        **air, frequency_mhz=30, distance_m=rho, tx_height_m=3, rx_height_m=z, polarization="inclined", tilt_deg=30,
        azimuth_deg=50, quantities=["e_field", "h_field"],
    )  # fmt: skip
    tilt, bearing, k = np.radians(30), np.radians(50), 2 * np.pi * 30e6 / 299792458
    dipole = np.array([-np.cos(tilt) * np.cos(bearing), np.cos(tilt) * np.sin(bearing), np.sin(tilt)])
    r = np.hypot(rho, z - 3)
    unit, x = np.array([rho, 0, z - 3]) / r, k * r
    wave = k * np.exp(1j * x) / (4 * np.pi * r)
    e = 376.730313412j * wave * ((1 + 1j / x - 1 / x**2) * dipole - (1 + 3j / x - 3 / x**2) * unit * (unit @ dipole))
    h = 1j * wave * (1 + 1j / x) * np.cross(unit, dipole)
    for found, expected in ((cube.e_field, e), (cube.h_field, h)):
        assert np.linalg.norm(found - expected) < 1e-7 * np.linalg.norm(expected)


@pytest.mark.parametrize("polarization", ["vertical", "horizontal"])
@pytest.mark.parametrize(
    "changes",
    [
        {"frequency_mhz": 2, "distance_m": 300},
        {"frequency_mhz": 25.5, "distance_m": 100, "tx_height_m": 0.5, "rx_height_m": 8},
        {"frequency_mhz": 6, "distance_m": 150, "s_over_h": 1, "trunk_vertical_conductivity_ms_per_m": 0.2},
    ],
)
def test_empymod(changes, polarization):
    point = fw.compute(**LINK | changes, polarization=polarization)
    field = empymod.dipole(**peer.empymod_arguments(point), ab=peer.COMPONENT[polarization], **peer.ACCURATE)
    assert point.basic_loss_db.item() == pytest.approx(peer.basic_loss(field, changes["frequency_mhz"]), abs=0.01)


@past_trusting
@pytest.mark.parametrize("seed", range(120))
def test_error_bound_holds_and_does_not_cry_wolf(seed):
    rng = np.random.default_rng(seed)
    forest = oracle.random_forest(rng)
    forest["distance_m"] = np.exp(rng.uniform(np.log(3), np.log(min(3e4, 1e5 / forest["frequency_mhz"]))))
    cube = fw.compute(**forest | ALL, quantities=["basic_loss_db", "error_db"])
    truth, error = oracle.basic_losses(forest), cube.error_db.values
    judged = truth < 220  # Beyond, the plain integration is itself lost in rounding.
    assert (abs(cube.basic_loss_db.values - truth) <= np.maximum(error, 0.001))[judged].all()
    assert (error < 0.01)[truth <= 180].all()


def test_error_bound_follows_a_coarse_mesh():
    """With refinement switched off the errors grow, and the bound must grow with them."""
    from forestwave.physics.media import Media
    from forestwave.study.compute.grid import Grid
    from forestwave.study.study import make_study

    grid = Grid.of(make_study(LINK | {"frequency_mhz": np.geomspace(50, 250, 30), "canopy_conductivity_ms_per_m": 0.6}))
    arguments = (
        Media.from_parameters(grid.values, grid.layers),
        np.array([3.0]),
        np.array([4.0]),
        np.geomspace(30, 3e3, 40),
    )
    coarse, fine = (solver.solve(*arguments, ["e_phi/phi"], target) for target in (np.inf, 0.0))
    error = abs(coarse.values["e_phi/phi"] - fine.values["e_phi/phi"])
    assert (error / abs(fine.values["e_phi/phi"])).max() > 1e-7
    assert (error <= coarse.errors["e_phi/phi"] + fine.errors["e_phi/phi"]).all()


def test_noise_is_flagged_without_being_asked_for():
    deep = {"preset": "amazon", "canopy_conductivity_ms_per_m": 5, "frequency_mhz": 200, "rx_height_m": 1}
    with pytest.warns(fw.ForestwaveWarning, match="1 of 2 points are past trusting"):
        fw.compute(**LINK | deep | {"distance_m": [2, 5000]})


@past_trusting
@given(forests, distances)
def test_reciprocity(forest, distance):
    """E_z of a horizontal dipole is −E_ρ of a vertical one with the antennas exchanged: two separate integrals."""
    swapped = forest | {"tx_height_m": forest["rx_height_m"], "rx_height_m": forest["tx_height_m"]}
    assert_same_loss(forest, swapped, distance_m=distance, polarization=["vertical", "horizontal"])
    there = fw.compute(
        **forest, distance_m=distance, polarization="inclined", tilt_deg=0, quantities=["e_field", "error_db"]
    )
    back = fw.compute(**swapped, distance_m=distance, quantities="e_field")
    if there.error_db < 1e-3:
        assert there.e_field.sel(component="z").item() == pytest.approx(
            back.e_field.sel(component="rho").item(), rel=2e-4, abs=0
        )


@past_trusting
@given(forests.filter(lambda forest: forest["layers"]), distances, st.floats(0, 1))
def test_splitting_a_layer_changes_nothing(forest, distance, share):
    twin = {name.replace("layer0", "twin"): value for name, value in forest.items() if name.startswith("layer0")}
    whole = forest["layer0_thickness_m"]
    parts = {
        "layers": ["twin", *forest["layers"]],
        "twin_thickness_m": share * whole,
        "layer0_thickness_m": (1 - share) * whole,
    }
    assert_same_loss(forest, forest | twin | parts, distance_m=distance, **ALL)


@given(
    st.floats(2, 250),
    distances,
    st.sampled_from([0, 0.5, 3, 10, 12]),
    st.sampled_from([(0, 1.03, 0.03), ("inf", 1.12, 0.12)]),
)
def test_ends_of_s_over_h_are_three_layer_forests(frequency, distance, height, end):
    ratio, permittivity, conductivity = end
    single = {
        "preset": "tropical-average",
        "canopy_permittivity": permittivity,
        "canopy_conductivity_ms_per_m": conductivity,
    }
    link = LINK | {"frequency_mhz": frequency, "distance_m": distance, "tx_height_m": height}
    assert_same_loss(link | {"s_over_h": ratio}, link | single, **ALL)


@past_trusting
@given(forests)
def test_interpolated_distances_equal_those_computed_alone(forest):
    many = np.geomspace(5, 20_000, 3000)
    dense = fw.compute(**forest | ALL, distance_m=many, quantities=["basic_loss_db", "error_db"]).sel(
        distance_m=many[::97]
    )
    alone = fw.compute(**forest | ALL, distance_m=many[::97], quantities=["basic_loss_db", "error_db"])
    assert (abs(dense.basic_loss_db - alone.basic_loss_db) <= 1e-9 + dense.error_db + alone.error_db).all()
    assert (dense.error_db < 0.01).where(alone.basic_loss_db <= 180, True).all()


def test_rounding_does_not_move_an_antenna_across_an_interface():
    sums = {"canopy_thickness_m": 0.7, "trunk_thickness_m": 0.1, "rx_height_m": [0.8 - 1e-9, 0.8, 0.8 + 1e-9]}
    inside, on, above = fw.compute(**LINK | sums).basic_loss_db.values
    assert 0.7 + 0.1 < 0.8
    assert on == pytest.approx(inside, abs=1e-6)
    assert on - above == pytest.approx(
        20 * np.log10(abs(1.12 + 0.12e-3j / (2 * np.pi * 50e6 * 8.8541878e-12))), abs=1e-5
    )


@past_trusting
def test_corners_of_the_limits():
    corners = {"frequency_mhz": [0.1, 3000], "distance_m": [0, 1e-3, 1e5], "tx_height_m": [0, 1000], "rx_height_m": 9}
    cube = fw.compute(**LINK | corners, quantities=["basic_loss_db", "error_db"])
    assert np.isfinite(cube.basic_loss_db).all()
    assert (cube.error_db < 0.01).where(cube.basic_loss_db <= 180, True).all()


@pytest.mark.parametrize("target", [3e-5, 1e-3])
@pytest.mark.parametrize("distance", [30, 200, 1000, 20_000])
def test_one_far_distance_gets_what_it_gets_beside_a_near_one(target, distance):
    """Alone, it lets the mesh leave out much, which must depend on no luck in where the panels fall."""
    from forestwave.physics.media import Media

    rng, count = np.random.default_rng(distance), 1500
    spans = {
        "frequency_mhz": (2, 900),
        "forest_height_m": (2, 40),
        "s_over_h": (0.1, 10),
        "ground_permittivity": (2, 80),
    }
    spans |= {f"{layer}_permittivity": (1.001, 1.6) for layer in ("canopy", "trunk")}
    spans |= {f"{layer}_conductivity_ms_per_m": (0.003, 1) for layer in ("canopy", "trunk", "ground")}
    values = {name: np.exp(rng.uniform(*np.log(span), count)) for name, span in spans.items()}
    media, heights = Media.from_parameters(values, ("canopy", "trunk")), rng.uniform(0.5, 30, (2, count, 1))
    for element in ("e_z/z", "e_phi/phi"):
        alone = solver.solve(media, *heights, np.array([distance], float), [element], target)
        truth = solver.solve(media, *heights, np.array([1, distance], float), [element], 1e-7)
        error = abs(alone.values[element] - truth.values[element][..., 1:])
        allowed = alone.errors[element] + 1e-7 * abs(alone.values[element])
        assert (error <= allowed + truth.errors[element][..., 1:]).all()
