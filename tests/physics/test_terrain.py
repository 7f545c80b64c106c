"""The model `terrain`: its parts against plain formulas, and the whole against `path`."""

import numpy as np
import pandas as pd
import pytest

import forestwave as fw
from forestwave.physics.media import Media
from forestwave.physics.path.edge import knife_edge_db, obstruction
from forestwave.physics.path.height_gain import ANGLES, height_gains
from forestwave.physics.path.route import Route
from forestwave.physics.path.scatter import roughness
from forestwave.study.presets import bundled_presets
from forestwave.study.study import make_study
from tests.boundary import rough_ground

LINK = {"preset": "temperate-mixed", "frequency_mhz": 150, "tx_height_m": 10, "rx_height_m": 2}
RIDGE = {"distance_m": [0, 500, 1200, 1500, 1800, 2500, 4000], "elevation_m": [0, 0, 190, 210, 190, 0, 0]}
BEHIND = LINK | {"profile": RIDGE, "distance_m": [2600, 3000], "model": "terrain"}
ignoring_warnings = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")


def media_of(**changes):
    study = make_study(LINK | {"distance_m": 1} | changes)
    return Media.from_parameters({name: np.array(one.values) for name, one in study.parameters.items()}, study.layers)


def hills(seed, length=3000):
    distance, elevation = rough_ground(seed, 0.1, length)
    return {"distance_m": distance, "elevation_m": elevation + 300}


@pytest.mark.parametrize("seed", range(3))
def test_the_edge_and_the_roughness_are_those_of_a_finely_sampled_profile(seed):
    profile, distances, heights = hills(seed), np.linspace(217, 2900, 12), np.array([[3.0], [60.0], [200.0]])
    route = Route.of(media_of(profile=profile, forest_height_m=0), 2900)
    found = obstruction(route, 15.0, heights + 0 * distances, distances, 1.0)
    assert (found < -1).any() and (found > 0).any()
    for (row, column), nu in np.ndenumerate(found):
        length = distances[column]
        x = np.linspace(0, length, 200_001)
        ground = np.interp(x, *profile.values())
        line = np.linspace(ground[0] + 15, ground[-1] + heights[row, 0], len(x))
        over, inner = (ground + x * (length - x) / 2 / 8495e3 - line)[1:-1], x[1:-1]
        if over.max() > 0:
            expected = np.sqrt(length * (over / inner).max() * (over / (length - inner)).max())
        else:
            expected = (over * np.sqrt(length / inner / (length - inner))).max()
        assert nu == pytest.approx(expected * np.sqrt(2 * 150 / 299.792458), abs=2e-3)
        departures = ground - np.polyval(np.polyfit(x, ground, 1), x)
        assert roughness(route, distances)[column] == pytest.approx(departures.var() / length, rel=1e-3)


def test_the_knife_edge_has_the_published_values():
    np.testing.assert_allclose(knife_edge_db(np.array([-1, 0, 1, 2.4])), [0, 6.0, 13.9, 20.5], atol=0.06)


@pytest.mark.parametrize(("polarization", "axis"), [("vertical", "z"), ("horizontal", "phi")])
@pytest.mark.parametrize("bin_", [24, 30])
def test_a_height_gain_is_the_exact_field_of_a_far_source(polarization, axis, bin_):
    forest = {"preset": "four-layer", "frequency_mhz": 20, "trunk_vertical_conductivity_ms_per_m": 0.2}
    heights, angle = np.array([-0.3, 0.5, 4.0, 12.0]), ANGLES[bin_]
    distance = min(30_000, 990 / np.tan(angle))
    link = {"tx_height_m": 10 + distance * np.tan(angle), "distance_m": distance, "earth_radius_km": "inf"}
    loss = fw.compute(**forest, **link, rx_height_m=heights, polarization=polarization).basic_loss_db
    free = 20 * np.log10(4 * np.pi * distance / np.cos(angle) * 20 / 299.792458)
    sent = 20 * np.log10(np.cos(angle)) * (axis == "z")
    gains = height_gains(media_of(**forest), heights, [axis])[axis][0, :, bin_]
    np.testing.assert_allclose(10 * np.log10(gains) + sent, free - loss, atol=0.15)


@ignoring_warnings
@pytest.mark.parametrize("seed", range(12))
def test_on_level_ground_it_is_path(seed):
    rng = np.random.default_rng(seed)
    frequency = 10 ** rng.uniform(0.5, 3)
    farthest = min(20_000, 1e6 / frequency)
    rows = np.linspace(0, farthest, 40)
    trees = rng.choice([0, 1], 40, p=[0.2, 0.8]) * rng.normal(20, rng.choice([0.05, 3]), 40)
    # A plane that slopes is level in its own frame.
    profile = {"distance_m": rows, "elevation_m": (seed % 2) * 0.07 * rows, "forest_height_m": trees}
    cube = fw.compute(
        preset=list(bundled_presets())[seed % 7],
        model=["path", "terrain"],
        frequency_mhz=frequency,
        polarization=rng.choice(["vertical", "horizontal", "inclined"]),
        tilt_deg=40,
        tx_height_m=rng.choice([1.5, 9, 30]),
        rx_height_m=[0.3, 2, 40],
        distance_m=np.geomspace(5, farthest, 60),
        **({"profile": profile} if seed % 3 else {}),
    )
    path, terrain = cube.basic_loss_db.values
    in_null = path - np.minimum(np.roll(path, 1, 1), np.roll(path, -1, 1)) > 6
    assert np.abs(terrain - path)[~in_null].max() < 0.5


def test_a_shadow_is_filled_and_path_says_so():
    x = np.linspace(0, 3000, 151)
    dome = BEHIND | {"profile": {"distance_m": x, "elevation_m": 200 * np.sin(np.pi * x / 3000)}, "tx_height_m": 30}
    terrain = fw.compute(**dome).basic_loss_db
    with pytest.warns(fw.ForestwaveWarning, match='2 of 2 points lie in a shadow.*model = "terrain"'):
        path = fw.compute(**dome | {"model": "path"}).basic_loss_db
    free = fw.compute(**LINK, distance_m=BEHIND["distance_m"], model="free-space").basic_loss_db
    assert (path - terrain > 20).all() and (terrain - free > 30).all()


def test_a_wave_is_dimmed_only_where_it_grazes_the_land():
    valley = {"distance_m": [0, 100, 1100, 2100, 2200], "elevation_m": [250, 250, 0, 250, 250]}
    link = LINK | {"frequency_mhz": 240, "profile": valley, "distance_m": 2200, "rx_height_m": "tx_height_m"}
    loss = fw.compute(**link | {"tx_height_m": [16, 80]}, model=["terrain", "path"]).basic_loss_db
    grazing, clear = (loss.sel(model="terrain") - loss.sel(model="path")).values
    assert grazing > 3 and -3 < clear < 0  # Scatter is weaker than the wave in free space, and only adds to it.


@ignoring_warnings
@pytest.mark.parametrize("polarization", ["vertical", "horizontal"])
def test_a_link_is_its_reverse(polarization):
    x, z = hills(4).values()
    trees, link = 18.0 * (np.sin(x[:-1] / 170) > -0.3), BEHIND | {"polarization": polarization, "distance_m": x[-1]}
    forth = {"distance_m": x, "elevation_m": z, "forest_height_m": np.append(trees, 0)}
    back = {"distance_m": x[-1] - x[::-1], "elevation_m": z[::-1], "forest_height_m": np.append(trees[::-1], 0)}
    there = fw.compute(**link | {"profile": forth}).basic_loss_db
    again = fw.compute(**link | {"profile": back, "tx_height_m": 2, "rx_height_m": 10}).basic_loss_db
    assert there.item() == pytest.approx(again.item(), abs=0.2)


@ignoring_warnings
def test_fields_are_the_steady_waves_and_asking_for_them_changes_no_loss():
    steady = ["e_field", "h_field", "optimal_tilt_deg"]
    both = fw.compute(**BEHIND | {"model": ["terrain", "path"]}, quantities=["basic_loss_db", "error_db", *steady])
    terrain, path = (both.sel(model=model, drop=True) for model in ("terrain", "path"))
    assert terrain[steady].equals(path[steady])
    np.testing.assert_allclose(terrain.basic_loss_db, fw.compute(**BEHIND).basic_loss_db, atol=1e-9)


@ignoring_warnings
def test_the_error_is_how_far_the_quick_march_lies_from_a_fine_one(monkeypatch):
    x = np.arange(0, 2001, 5.0)
    link = BEHIND | {"profile": {"distance_m": x, "elevation_m": 30 * np.sin(x / 150) ** 2}, "distance_m": x[40::20]}
    usual = fw.compute(**link, quantities=["basic_loss_db", "error_db"])
    monkeypatch.setattr("forestwave.physics.path.route._GROUND_LEEWAY_M", 2.0)
    coarse = fw.compute(**link, quantities=["basic_loss_db", "error_db"])
    moved = abs(coarse.basic_loss_db - usual.basic_loss_db)
    assert usual.error_db.max() < 0.5 < 1 < moved.max()
    assert (moved <= coarse.error_db + usual.error_db).all()


def test_rows_and_other_antennas_get_the_same_scatter():
    grid = fw.compute(**BEHIND, polarization=["vertical", "horizontal"]).basic_loss_db
    table = grid.to_dataframe()[["basic_loss_db"]].reset_index()
    link = {name: value for name, value in BEHIND.items() if name != "distance_m"}
    rows = pd.DataFrame(table.drop(columns="basic_loss_db"))
    for ends in ({}, {"tx_antenna": "wire", "rx_antenna": "wire", "tx_length_m": 0.05, "rx_length_m": 0.05}):
        np.testing.assert_allclose(fw.compute(**link | ends, rows=rows).basic_loss_db, table.basic_loss_db, atol=0.05)
    looped = fw.compute(**link, rows=rows, rx_antenna="small-loop").basic_loss_db
    np.testing.assert_allclose(looped, table.basic_loss_db, atol=0.3)
    turned = fw.compute(**BEHIND, polarization="horizontal", azimuth_deg=60).basic_loss_db
    np.testing.assert_allclose(turned - grid.sel(polarization="horizontal"), 6.02, atol=0.05)


def test_it_warns_only_of_what_its_scatter_does_not_cover():
    def slope(rise):
        return BEHIND | {"profile": {"distance_m": [0, 500, 600, 4000], "elevation_m": [0, 0, rise, rise]}}

    assert np.isfinite(fw.compute(**slope(60) | {"frequency_mhz": 433}).basic_loss_db).all()
    with pytest.warns(fw.ForestwaveWarning, match="slope of 150%.*'terrain' holds for slopes up to 100%"):
        fw.compute(**slope(150))
    with pytest.warns(fw.ForestwaveWarning, match="outside 2 to 2000 MHz"):
        fw.compute(**LINK | {"frequency_mhz": 2400}, distance_m=50, model="terrain")
