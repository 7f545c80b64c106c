"""Cuts profiles from a site's rasters along geodesics, and refuses to guess where the rasters fail."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forestwave.errors import InputError, located
from forestwave.physics.profile import Profile
from forestwave.study.sites.earth import destinations
from forestwave.study.sites.offline import offline, open_raster
from forestwave.study.sites.raster import POSSIBLE, Means, Raster
from forestwave.study.sites.site import Layer, Site

_LEAST_STEP_M = 20.0  # wider than most crowns
_MOST_POINTS = 10_000_000
_FINE = 9  # cells to a square, from which the mean can do without some of them
_TALLEST_FOREST_M = 70


class Paths(NamedTuple):
    """Where each begins, which way it sets out, and how far it must reach."""

    latitude: np.ndarray
    longitude: np.ndarray
    bearing: np.ndarray
    reach: np.ndarray


@dataclass(frozen=True)
class _Points:
    """The points of all the paths, one path after another."""

    paths: Paths
    path: np.ndarray
    distance: np.ndarray

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        latitude, longitude, bearing, _ = (column[self.path] for column in self.paths)
        return destinations(latitude, longitude, bearing, self.distance)

    def nearest(self, among: np.ndarray) -> tuple[int, str]:
        """The point nearest to the transmitter, and in words where it is and how many paths share its trouble."""
        point = int(np.argmin(np.where(among, self.distance, np.inf)))
        latitude, longitude = (column[point] for column in self.positions())
        count, total = len(np.unique(self.path[among])), len(self.paths.bearing)
        some = f"on {count:,} of the {total:,} paths, first " if total > 1 else ""
        way = f"{self.distance[point]:.0f} m along bearing {self.paths.bearing[self.path[point]]:.4g}°"
        return point, f"{some}at {way} (latitude {latitude:.5f}, longitude {longitude:.5f})"


def _check_transmitters(raster: Raster, paths: Paths) -> None:
    off = ~raster.holds(raster.cells_at(paths.latitude, paths.longitude))
    if off.any():
        latitude, longitude = paths.latitude[off][0], paths.longitude[off][0]
        exchanged = raster.holds(raster.cells_at(np.array([longitude]), np.array([latitude])))[0]
        hint = "Latitude and longitude seem to be exchanged." if exchanged else "South and west are negative."
        raise raster.error(
            f"the transmitter, at latitude {latitude:.5f} and longitude {longitude:.5f}, lies outside the raster, "
            f"which covers {raster.extent()}. {hint} Correct the position, or use another raster."
        )


def _impossible(raster: Raster, value: float, where: str) -> InputError:
    key, too_high = raster.layer.key, value > POSSIBLE[raster.layer.key][1]
    what = "land on Earth" if key == "elevation" else "tree"
    cause = f"it holds {value:.0f} m, the height of no {what}, {where}."
    if too_high and key == "forest_height":
        cause += " If it is a surface elevation, which includes the ground, subtract the terrain from it."
    unit = f' If it is not in metres, write {key}_unit = "ft" or "cm" under [site].' * too_high
    return raster.error(f"{cause}{unit} If that value marks an empty cell, declare it with gdal_translate -a_nodata.")


def _check_means(raster: Raster, points: _Points, means: Means, spare: float) -> None:
    """`spare` is the share of a square that its mean can do without."""
    if means.outside.any():
        raise raster.error(
            f"the path leaves the raster {points.nearest(means.outside)[1]}. The raster covers {raster.extent()}. "
            "Use a larger raster, a shorter distance_m, or other bearings."
        )
    unsound, key = means.empty + means.impossible, raster.layer.key
    if (failed := (unsound > spare) & (means.impossible > means.empty)).any():
        point, where = points.nearest(failed)
        raise _impossible(raster, float(means.stray[point]), where)
    if (failed := unsound > spare).any():
        meaning = "the sea" if key == "elevation" else "open ground"
        raise raster.error(
            f"the raster has no data {points.nearest(failed)[1]}. Fill its no-data cells, as gdal_fillnodata does. "
            f"Or, if they are {meaning}, write missing_{key}_m = 0 under [site]."
        )
    if unsound.any():
        raster.warn(
            f"some cells have no data, or an impossible height, {points.nearest(unsound > 0)[1]}. The means there are "
            f"those of the other cells, and leave out {unsound.max():.0%} at most. Fill the cells to avoid this."
        )


def _heights(raster: Raster, points: _Points, fallback: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means over squares around the points, and the distances at which they were taken.

    A whole last step may end where the raster does not serve, beyond the receiver. It then takes its `fallback`.
    """
    spare = 0.5 * (side.prod() >= _FINE)
    means = raster.means(raster.cells_at(*points.positions()), side)
    moved = (means.outside | (means.empty + means.impossible > spare)) & (fallback != points.distance)
    if moved.any():
        points = _Points(points.paths, points.path, np.where(moved, fallback, points.distance))
        means = raster.means(raster.cells_at(*points.positions()), side)
    _check_means(raster, points, means, spare)
    return means.height, points.distance


def _check_canopy(raster: Raster, canopy: np.ndarray, ground: np.ndarray) -> None:
    """Low land hides a surface elevation among possible heights. But it never lies below the ground, and follows it."""
    remedy = "Subtract the terrain from it, so that it holds the trees' height above the ground."
    above = np.mean(canopy > ground - 2) > 0.98 and np.median(ground) > 3
    follows = np.ptp(ground) > 10 and abs(np.polyfit(ground, canopy, 1)[0] - 1) < 0.25
    if above and follows and np.std(canopy - ground) < 0.7 * np.std(canopy):
        raise raster.error(f"this is a surface elevation, since it rises and falls with the ground. {remedy}")
    if above and (follows or np.mean(np.abs(canopy - ground) < 0.25) > 0.02):
        raster.warn(f"this may be a surface elevation, since it never lies below the ground's. If so: {remedy}")
    elif canopy.any() and (usual := np.median(canopy[canopy > 0])) > _TALLEST_FOREST_M:
        raster.warn(
            f"the trees are mostly about {usual:.0f} m high, which is very tall for a forest. If the raster is in "
            f'feet, write forest_height_unit = "ft" under [site]. If it is a surface elevation: {remedy}'
        )


def _steps(paths: Paths, step: float) -> _Points:
    """Whole steps, so that a path begins alike however far it goes."""
    counts = np.maximum(np.ceil(paths.reach / step - 1e-9), 1).astype(int) + 1
    if counts.sum() > _MOST_POINTS:
        raise InputError(
            f"[site]: {len(counts):,} paths in steps of {step:g} m have {counts.sum():,} points. The limit is "
            f"{_MOST_POINTS:,}. Use fewer bearings or rows, or a longer step_m."
        )
    path = np.repeat(np.arange(len(counts)), counts)
    return _Points(paths, path, step * (np.arange(len(path)) - (counts.cumsum() - counts)[path]))


def _columns(
    terrain: Raster, canopy: Raster | None, paths: Paths, step: float | None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The path of each point, and the columns of all the profiles."""
    rasters = [terrain, canopy] if canopy else [terrain]
    for raster in rasters:
        _check_transmitters(raster, paths)
    cells = [raster.cell_size(paths.latitude[0], paths.longitude[0]) for raster in rasters]
    step = step or max(_LEAST_STEP_M, 10 * round(float(np.min(cells)) / 20))
    points = _steps(paths, step)
    reach = np.maximum(paths.reach, 1e-3)[points.path]
    whole = np.maximum(step / cells[0], 1).round()  # A mean over whole cells keeps a plane exactly.
    ground, distance = _heights(terrain, points, np.minimum(points.distance, reach), whole)
    columns = {"distance_m": distance, "elevation_m": ground.round(3)}
    if canopy:
        starts = np.flatnonzero(np.diff(points.path, append=-1) == 0)
        middles = _Points(paths, points.path[starts], distance[starts] + step / 2)
        trees = _heights(canopy, middles, np.minimum(middles.distance, reach[starts]), step / cells[1])[0]
        _check_canopy(canopy, trees, (ground[starts] + ground[starts + 1]) / 2)
        stretch = np.searchsorted(starts, np.arange(len(distance)), "right") - 1
        columns["forest_height_m"] = trees.clip(0).round(2)[stretch]
    return points.path, columns


def cut(site: Site, paths: Paths) -> tuple[list[Profile], list[str]]:
    """A profile for each path, and the warnings that the rasters earn. Paths that set out alike share one."""
    ways, way_of = np.unique([paths.latitude, paths.longitude, paths.bearing % 360], axis=1, return_inverse=True)
    reach = np.zeros(ways.shape[1])
    np.maximum.at(reach, way_of, paths.reach)
    distinct = Paths(ways[0], ways[1], ways[2], reach)
    with offline() as drivers, ExitStack() as stack:

        def opened(layer: Layer) -> Raster:
            with located(f"[site] {layer.key}"):
                dataset = stack.enter_context(open_raster(layer.path, drivers))
            return Raster(layer, dataset)

        terrain, canopy = opened(site.elevation), opened(site.forest_height) if site.forest_height else None
        path, columns = _columns(terrain, canopy, distinct, site.step_m)
    parts = {name: np.split(column, np.flatnonzero(np.diff(path)) + 1) for name, column in columns.items()}
    profiles = [
        Profile(f"bearing {bearing:.4g}°", {name: parts[name][way] for name in parts})
        for way, bearing in enumerate(distinct.bearing)
    ]
    return [profiles[way] for way in way_of], terrain.warnings + (canopy.warnings if canopy else [])
