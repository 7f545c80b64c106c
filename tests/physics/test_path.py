"""The path model against reference values, the exact model, its own symmetries and measurements."""

import warnings

import numpy as np
import pandas as pd
import pytest

import forestwave as fw
from forestwave.physics.path import rational
from tests.boundary import conductor_loss, rough_ground
from tests.paths import HOLM, METAL, SHARED, ground_wave_errors, holm_study, reference_paths

FLAT = {"earth_radius_km": "inf"}
LINK = {"preset": "four-layer", "frequency_mhz": 50, "tx_height_m": 3, "rx_height_m": [2, 14]} | FLAT
POLARIZATIONS = {"polarization": ["vertical", "horizontal", "inclined", "optimal"], "tilt_deg": 40}
WITH_ERROR = ["basic_loss_db", "error_db"]
#: Every point, and the median.
TOLERANCES = dict.fromkeys(["edge", "entry", "clearing", "patchy", "shore"], (0.5, 0.1))
TOLERANCES |= dict.fromkeys(["hill", "valley", "rolling"], (1.5, 0.25)) | {"steep": (2.5, 2.5)}


def quietly(**parameters):
    with warnings.catch_warnings(action="ignore", category=fw.ForestwaveWarning):
        return fw.compute(**parameters)


def at_points(cube, points):
    return np.array(
        [cube.basic_loss_db.sel(distance_m=d, rx_height_m=h) for d, h in points[["distance_m", "rx_height_m"]].values]
    )


@pytest.mark.parametrize("group", TOLERANCES)
def test_reference_paths(group):
    errors = []
    for case in (case for case in reference_paths() if case["group"] == group):
        points = pd.DataFrame(case["points"])
        axes = {name: np.unique(points[name]) for name in ("distance_m", "rx_height_m")}
        cube = quietly(**case["parameters"], **axes, quantities=WITH_ERROR)
        errors += list(abs(at_points(cube, points) - points.basic_loss_db))
        assert cube.error_db.max() < 0.1
    assert max(errors) < TOLERANCES[group][0]
    assert np.median(errors) < TOLERANCES[group][1]


def random_forest(rng):
    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    layers = list("abc"[: rng.integers(4)])
    forest = {
        "layers": layers,
        "ground_permittivity": between(2, 81),
        "ground_conductivity_ms_per_m": between(0.01, 5000),
    }
    for layer in layers:
        forest[f"{layer}_thickness_m"] = between(0.3, 15)
        for way in ["", "vertical_"][: rng.integers(1, 3)]:
            forest[f"{layer}_{way}permittivity"] = 1 + between(0.003, 0.6)
            forest[f"{layer}_{way}conductivity_ms_per_m"] = between(0.003, 1)
    heights = {"tx_height_m": between(0.5, 40), "rx_height_m": [-0.5, 0, between(0.5, 5), between(5, 60)]}
    return forest | heights | {"frequency_mhz": between(0.1, 3000)} | FLAT


@pytest.mark.parametrize("seed", range(30))
def test_a_change_too_small_to_matter_leaves_the_exact_loss(seed):
    forest = random_forest(np.random.default_rng(seed))
    wavelength = 300 / forest["frequency_mhz"]
    distances = np.unique(np.minimum(wavelength * np.array([0.3, 1, 3, 10, 20.1, 40, 200, 2000]), 1e5))
    profile = {
        "distance_m": [0, 0.1 * wavelength, 7 * wavelength, 1e5],
        "elevation_m": [0, 0, 1e-6 * (seed % 2), 0],
        "ground_permittivity": forest["ground_permittivity"] + 1e-7 * np.arange(4),
    }
    link = forest | POLARIZATIONS | {"distance_m": distances, "quantities": WITH_ERROR}
    exact, path = quietly(**link), quietly(**link, profile=profile)
    right = (abs(path.basic_loss_db - exact.basic_loss_db) < 0.1) | (exact.error_db > 0.01)
    assert right.sel(distance_m=slice(20 * wavelength, None)).all()
    assert (right | (path.error_db > 0.1)).all()


@pytest.mark.parametrize("slope", [0, 0.2, -0.3])
@pytest.mark.parametrize("marched", [False, True])
def test_a_uniform_slope_is_a_tilted_flat_forest(slope, marched):
    angle, distance, tx, rx = np.arctan(slope), np.array([150, 400, 2000]), 4, 17
    profile = {"distance_m": [0, 20, 3000], "elevation_m": 1000 + slope * np.array([0, 20, 3000])}
    profile["ground_permittivity"] = [15, 15 + 1e-7 * marched, 15]
    link = LINK | {"ground_permittivity": 15, "azimuth_deg": 0, "quantities": ["e_field", "h_field"], "s_over_h": 2}
    sloping = link | {"distance_m": distance, "tx_height_m": tx, "rx_height_m": rx, "forest_height_m": 12}
    tilted = link | {
        "distance_m": distance / np.cos(angle) + (rx - tx) * np.sin(angle),
        "tx_height_m": tx * np.cos(angle),
        "rx_height_m": rx * np.cos(angle),
        "forest_height_m": 12 * np.cos(angle),
    }
    back = np.array([[np.cos(angle), 0, np.sin(angle)], [0, 1, 0], [-np.sin(angle), 0, np.cos(angle)]])
    for tilt in (90, 20):
        path = quietly(**sloping, profile=profile, polarization=["inclined", "horizontal"], tilt_deg=tilt)
        exact = fw.compute(**tilted, polarization=["inclined", "horizontal"], tilt_deg=tilt + np.degrees(angle))
        for name in link["quantities"]:
            difference = np.linalg.norm(path[name].values - exact[name].values @ back, axis=-1)
            assert (difference < (0.01 if marched else 1e-4) * np.linalg.norm(exact[name], axis=-1)).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_two_ends_can_be_exchanged(seed):
    rng, length = np.random.default_rng(seed), 1500
    edges, ends = np.append(0, np.sort(rng.uniform(0, length, 5))), rng.uniform(1, 25, 2)
    columns = {
        "forest_height_m": rng.uniform(5, 30, 6) * rng.integers(2, size=6),
        "canopy_permittivity": rng.uniform(1, 1.3, 6),
    }
    columns["ground_conductivity_ms_per_m"] = rng.choice([1.0, 10.0, 5000.0], 6)
    link = LINK | {"frequency_mhz": 5 * 2**seed, "distance_m": length, "polarization": ["vertical", "horizontal"]}
    losses = [
        quietly(**link | {"tx_height_m": tx, "rx_height_m": rx}, profile={"distance_m": starts} | table).basic_loss_db
        for (tx, rx), starts, table in (
            (ends, edges, columns),
            (ends[::-1], np.append(0, length - edges[:0:-1]), {name: column[::-1] for name, column in columns.items()}),
        )
    ]
    assert abs(losses[0].values - losses[1].values).max() < 0.02


@pytest.mark.skipif(not (SHARED / "reference").exists(), reason="NTIA's values are not here")
def test_ground_waves_over_the_curved_earth():
    assert abs(ground_wave_errors()).max() < 0.3


@pytest.mark.skipif(not HOLM.exists(), reason="the measurements are not here")
def test_a_measured_path():
    study, measured = holm_study()
    errors = at_points(quietly(**study), measured) - measured.basic_loss_db
    assert np.sqrt(np.mean(errors**2)) < 7.5


@pytest.mark.parametrize("polarization", ["vertical", "horizontal"])
def test_rough_hills_against_a_two_way_solution(polarization):
    distance, elevation = rough_ground(0, 0.12, 450)
    metal = METAL | {"frequency_mhz": 60}
    receivers = {"distance_m": np.linspace(130, 440, 12), "rx_height_m": 3}
    profile = {"distance_m": distance, "elevation_m": elevation}
    loss = quietly(**metal, **receivers, tx_height_m=10, profile=profile, polarization=polarization).basic_loss_db
    errors = abs(
        loss - conductor_loss(distance, elevation, 2 * np.pi * 60 / 299.792458, 10, *receivers.values(), polarization)
    )
    assert errors.max() < 1.5
    assert errors.median() < 0.25


@pytest.mark.parametrize("sliver", [0, 1e-15, -1e-15, 1e-9, 1e-6, 1e-4])
def test_slivers_of_air_or_forest_do_no_harm(sliver):
    link = LINK | {"distance_m": 900, "polarization": ["vertical", "horizontal"]}
    edge = {"distance_m": [0, 400], "forest_height_m": [9, 0]}
    plain = fw.compute(**link | {"rx_height_m": 2}, profile=edge).basic_loss_db
    thin = edge | {"forest_height_m": [9, abs(sliver)]}
    cube = fw.compute(**link | {"rx_height_m": [2, 9 * (1 + sliver)]}, profile=thin).basic_loss_db
    assert cube.isel(rx_height_m=0).values == pytest.approx(plain.values, abs=0.005)


def test_a_cliff_is_climbed_in_stairs():
    distance, elevation = [0, 200, 201, 500], [0, 0, 20, 20]
    metal = METAL | {"frequency_mhz": 60}
    receivers, profile = (
        {"distance_m": np.array([300, 450]), "rx_height_m": 5},
        {"distance_m": distance, "elevation_m": elevation},
    )
    with pytest.warns(fw.ForestwaveWarning, match="30%"):
        loss = fw.compute(
            **metal, **receivers, tx_height_m=10, profile=profile, polarization="horizontal"
        ).basic_loss_db
    assert (
        abs(
            loss
            - conductor_loss(distance, elevation, 2 * np.pi * 60 / 299.792458, 10, *receivers.values(), "horizontal")
        ).max()
        < 1.5
    )


@pytest.mark.parametrize("ground", [(3, 0), (80, 0), (15, 0.01), (80, 5000)])
@pytest.mark.parametrize("spacing", [0.05, 0.25, 3])
def test_thousands_of_short_stretches_neither_grow_nor_drain_the_wave(ground, spacing):
    distance = np.append(np.arange(2000) * spacing, 6000)
    forest = LINK | dict(zip(("ground_permittivity", "ground_conductivity_ms_per_m"), ground, strict=True))
    link = forest | {
        "frequency_mhz": 10,
        "distance_m": [3000, 5900],
        "polarization": ["vertical", "horizontal"],
        "tx_height_m": 30,
    }
    profile = {"distance_m": distance, "forest_height_m": 10 + 1e-5 * (np.arange(len(distance)) % 2)}
    assert abs(quietly(**link, profile=profile) - fw.compute(**link, forest_height_m=10)).basic_loss_db.max() < 0.05


def test_the_error_estimate_covers_a_far_finer_march(monkeypatch):
    from forestwave.physics.path import mesh

    distance, elevation = rough_ground(1, 0.15, 1500)
    profile = {"distance_m": distance, "elevation_m": elevation, "forest_height_m": 20 + 8 * np.sin(distance)}
    study = LINK | {"profile": profile, "distance_m": np.linspace(200, 1500, 60), "quantities": WITH_ERROR}
    usual = quietly(**study)
    monkeypatch.setattr(mesh, "LEVELS", [mesh.Fineness(7, 3, 0.5, 5.8)] * 2)
    error = abs(usual.basic_loss_db - quietly(**study).basic_loss_db)
    assert 0 < usual.error_db.median() < 0.01
    assert (error < 3 * usual.error_db + 0.01).all()


def test_radio_loss_takes_the_ground_under_each_antenna():
    link = LINK | {
        "frequency_mhz": 3,
        "rx_height_m": 2,
        "quantities": ["basic_loss_db", "radio_loss_db"],
        "distance_m": [2500, 5000],
    }

    def antennas(**more):
        cube = fw.compute(**link | more)
        return (cube.radio_loss_db - cube.basic_loss_db).values

    land, sea = (antennas(ground_conductivity_ms_per_m=value, tx_height_m=2) for value in (1, 5000))
    shore = antennas(tx_height_m=2, profile={"distance_m": [0, 3000], "ground_conductivity_ms_per_m": [1, 5000]})
    assert shore == pytest.approx([land[0], (land[1] + sea[1]) / 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"distance_m": [200, 3000], "rx_height_m": 500},
            "nearest at distance_m = 200 and rx_height_m = 500, lie more than 60°",
        ),
        ({"distance_m": [40, 9000], "frequency_mhz": 2}, "nearest at distance_m = 40 .* 20 wavelengths"),
        ({"distance_m": 500, "canopy_permittivity": 4, "canopy_conductivity_ms_per_m": 0.01}, "echoes strongly"),
    ],
)
def test_it_says_where_it_is_unsure(changes, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fw.compute(**LINK | changes, clearing_start_m=20, clearing_width_m=100)
    assert any(pd.Series([str(warning.message) for warning in caught]).str.contains(message))


def test_a_shadow_below_the_noise_is_named():
    wall = {"distance_m": [0, 300, 3000], "forest_height_m": [0, 70, 70], "canopy_conductivity_ms_per_m": [0, 500, 500]}
    with pytest.warns(fw.ForestwaveWarning, match="nearest at distance_m = 900 .* solver's noise"):
        cube = fw.compute(**LINK | {"s_over_h": "inf"}, distance_m=[200, 900], profile=wall, quantities=WITH_ERROR)
    assert (cube.error_db.sel(distance_m=900) > 0.1).all()


def test_a_path_too_large_is_refused_with_the_limit():
    profile = {"distance_m": [0, 50_000, 100_000], "elevation_m": [0, 4000, 0]}
    with pytest.raises(fw.InputError, match=r"too large to solve.* The limit is 60 s"):
        quietly(**LINK | {"frequency_mhz": 3000}, distance_m=100_000, profile=profile)


def test_the_sum_of_fractions_is_accurate_and_stable():
    tables, poles = rational.tables(rational.POWERS), rational.POLES[0] + 1j * rational.POLES[1]
    lengths = rational.LONGEST * np.linspace(0, 1, rational.NODES) ** 2
    weights = (tables[0, :, 0] + 1j * tables[0, :, 1]) * np.exp(1j * rational.CARRIER * lengths)[:, None]

    def total(k):
        return weights[:, : len(poles)] @ (1 / (k**2 - poles[:, None])) + weights[:, [len(poles)]]

    forward = np.linspace(0.6, 1, 333)
    assert abs(total(forward) - np.exp(1j * np.outer(lengths, forward))).max() < 1e-6
    outwards = np.geomspace(0.05, 1e4, 300)
    assert abs(total(1j * outwards)).max() < 1.001
    assert abs(total(1 + np.exp(1j * np.radians(24)) * outwards)).max() < 1.003
    assert abs(total(1 + np.exp(1j * np.radians(10)) * outwards))[lengths > 1].max() < 1.003


def test_a_way_out_of_an_opaque_forest_is_not_lost_in_mending_the_near_field():
    """The first stretch alone would give almost nothing, and a buried receiver always has its field mended."""
    link = LINK | {"forest_height_m": 60, "s_over_h": "inf", "canopy_conductivity_ms_per_m": 8, "distance_m": 900}
    link |= {"clearing_start_m": 2, "clearing_width_m": "inf", "polarization": "horizontal"}
    loss = quietly(**link | {"rx_height_m": [0, -1e-3]}).basic_loss_db
    assert abs(loss[0] - loss[1]) < 0.05


def test_far_above_or_below_the_source_the_loss_is_plausible_and_its_error_is_large():
    profile = {"distance_m": [0, 3, 40], "elevation_m": [0, 0.1, -0.3], "forest_height_m": [0, 0, 0]}
    link = LINK | {"frequency_mhz": 300, "tx_height_m": 1000, "rx_height_m": 25, "polarization": "horizontal"}
    cube = quietly(**link, distance_m=[6, 12, 24], profile=profile, quantities=WITH_ERROR)
    assert abs(cube.basic_loss_db - 20 * np.log10(4 * np.pi * 975)).max() < 10
    assert cube.error_db.min() > 0.1


def test_a_thin_forest_that_begins_on_a_slope_leaves_no_ripples_behind_its_edge():
    link = LINK | {"frequency_mhz": 0.5, "rx_height_m": 0.01, "distance_m": 20_000 + np.geomspace(1, 3000, 12)}
    profile = {"distance_m": [0, 20_000, 25_000], "elevation_m": [0, 3000, 3750]}
    bare, thin = (quietly(**link, profile=profile | {"forest_height_m": [0, top, top]}) for top in (0, 0.005))
    assert abs(thin - bare).basic_loss_db.max() < 0.05
    inside = quietly(**link, profile=profile | {"forest_height_m": [0, 0.5, 0.5]}).basic_loss_db
    assert np.ptp(inside.values[inside.distance_m > 20_100]) < 2


def test_a_wave_that_goes_only_through_the_ground_survives_a_march():
    link = LINK | {"frequency_mhz": 83, "tx_height_m": 0, "rx_height_m": [0, 1], "distance_m": 1400, "s_over_h": "inf"}
    link |= {"canopy_conductivity_ms_per_m": 300, "ground_conductivity_ms_per_m": 0.04, "forest_height_m": 15}
    profile = {"distance_m": [0, 0.3, 90, 1500], "ground_permittivity": 14 + 1e-7 * np.arange(4)}
    marched, exact = quietly(**link, profile=profile), fw.compute(**link, ground_permittivity=14)
    assert abs(marched - exact).basic_loss_db.max() < 0.1
