"""Cuts profiles from a site's rasters along geodesics, and refuses to guess where the rasters fail."""

import math
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forestwave.errors import InputError, located
from forestwave.parameters import MARCHED
from forestwave.physics.profile import Profile
from forestwave.study.sites.earth import destinations
from forestwave.study.sites.offline import offline, open_raster
from forestwave.study.sites.raster import POSSIBLE, Means, Raster
from forestwave.study.sites.site import Layer, Site

_CROWN_M = 20.0  # wider than most
_SOUND_STEP_M = 5.0  # A shorter one changes few losses by as much as 2 dB.
_MOST_POINTS, _MOST_UNASKED = 10_000_000, 5_000_000
_AT_ONCE = 250_000  # points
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

    def means(self, raster: Raster, side: np.ndarray) -> Means:
        cuts = [slice(first, first + _AT_ONCE) for first in range(0, len(self.path), _AT_ONCE)]
        parts = (_Points(self.paths, self.path[cut], self.distance[cut]) for cut in cuts)
        found = [raster.means(raster.cells_at(*part.positions()), side) for part in parts]
        return Means(*map(np.concatenate, zip(*found, strict=True)))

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
    means = points.means(raster, side)
    moved = (means.outside | (means.empty + means.impossible > spare)) & (fallback != points.distance)
    if moved.any():
        points = _Points(points.paths, points.path, np.where(moved, fallback, points.distance))
        means = points.means(raster, side)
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


def _steps(paths: Paths, step: float, even: bool) -> tuple[_Points, np.ndarray]:
    """The points, and each path's step.

    With whole steps a path begins alike however far it goes. With `even` ones it is the same from either end.
    """
    counts = np.maximum(np.ceil(paths.reach / step - 1e-9), 1).astype(int) + 1
    if counts.sum() > _MOST_POINTS:
        raise InputError(
            f"[site]: {len(counts):,} paths in steps of {step:g} m have {counts.sum():,} points. The limit is "
            f"{_MOST_POINTS:,}. Use fewer bearings or rows, or a longer step_m."
        )
    path = np.repeat(np.arange(len(counts)), counts)
    steps = np.where(even & (paths.reach > step), paths.reach / (counts - 1), step)
    return _Points(paths, path, steps[path] * (np.arange(len(path)) - (counts.cumsum() - counts)[path])), steps


def _sampling(cells: list[np.ndarray], paths: Paths, step: float | None, fine: bool) -> tuple[float, list[np.ndarray]]:
    """The step, and the sides in cells of the squares over which each raster is averaged."""
    if step or not fine:
        step = step or max(_CROWN_M, 10 * round(float(np.min(cells)) / 20))
        return step, [step / cell for cell in cells]
    step = _SOUND_STEP_M * math.ceil(max(paths.reach.sum(), 1) / _SOUND_STEP_M / _MOST_UNASKED)
    # Cells that show single crowns, or boulders, are averaged over more than a step.
    return step, [(max(step, _CROWN_M) if cell.min() < _CROWN_M / 2 else step) / cell for cell in cells]


def _step_advice(step: float, profiles: list[Profile]) -> list[str]:
    """For a step that was not asked for. Any step serves on a plane with an even forest."""

    def is_uneven(profile: Profile) -> bool:
        slopes = np.diff(profile.columns["elevation_m"]) / np.diff(profile.columns["distance_m"])
        return bool(np.ptp(slopes) > 0.01 or np.ptp(profile.columns.get("forest_height_m", 0)) > 0.5)

    if step <= _SOUND_STEP_M or not any(map(is_uneven, profiles)):
        return []
    return [
        f"the paths are cut in steps of {step:g} m. At VHF and above a loss can hang on that cut by several dB, and "
        f"by over 10 dB in a dense forest; error_db does not show it. Write step_m = {_SOUND_STEP_M:g} under [site], "
        f"which is slower, or step_m = {step:g} to keep these answers."
    ]


def _columns(
    terrain: Raster, canopy: Raster | None, points: _Points, steps: np.ndarray, sides: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """The columns of all the profiles."""
    reach = np.maximum(points.paths.reach, 1e-3)[points.path]
    whole = np.maximum(sides[0], 1).round()  # A mean over whole cells keeps a plane exactly.
    ground, distance = _heights(terrain, points, np.minimum(points.distance, reach), whole)
    columns = {"distance_m": distance, "elevation_m": ground.round(3)}
    if canopy:
        starts = np.flatnonzero(np.diff(points.path, append=-1) == 0)
        middles = _Points(points.paths, points.path[starts], distance[starts] + steps[points.path[starts]] / 2)
        trees = _heights(canopy, middles, np.minimum(middles.distance, reach[starts]), sides[1])[0]
        _check_canopy(canopy, trees, (ground[starts] + ground[starts + 1]) / 2)
        stretch = np.searchsorted(starts, np.arange(len(distance)), "right") - 1
        columns["forest_height_m"] = trees.clip(0).round(2)[stretch]
    return columns


def cut(site: Site, paths: Paths, models: Collection[str]) -> tuple[list[Profile], list[str]]:
    """A profile for each path, and the warnings that the rasters earn. Paths that set out alike share one.

    The model `terrain` passes over the rows that do not matter, so it can afford a finer default step.
    """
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
        rasters = [terrain, canopy] if canopy else [terrain]
        for raster in rasters:
            _check_transmitters(raster, distinct)
        cells = [raster.cell_size(distinct.latitude[0], distinct.longitude[0]) for raster in rasters]
        step, sides = _sampling(cells, distinct, site.step_m, fine="terrain" in models)
        points, steps = _steps(distinct, step, even="terrain" in models)
        columns = _columns(terrain, canopy, points, steps, sides)
    parts = {name: np.split(column, np.flatnonzero(np.diff(points.path)) + 1) for name, column in columns.items()}
    profiles = [
        Profile(f"bearing {bearing:.4g}°", {name: parts[name][way] for name in parts})
        for way, bearing in enumerate(distinct.bearing)
    ]
    advice = [] if site.step_m or set(MARCHED).isdisjoint(models) else _step_advice(step, profiles)
    return [profiles[way] for way in way_of], [note for raster in rasters for note in raster.warnings] + advice
