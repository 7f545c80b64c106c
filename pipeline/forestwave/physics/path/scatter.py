"""What real land does that a profile does not show: it dims a wave that grazes it, and scatters power into shadows.

docs/terrain.md gives the formulas. `python -m tests.benchmarks.land` fits the constants to measured paths.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from forestwave.physics.media import Media, wavenumber
from forestwave.physics.path.edge import knife_edge_db, obstruction
from forestwave.physics.path.height_gain import angle_shares, height_gains
from forestwave.physics.path.route import Route, by_source
from forestwave.physics.terms import Green

_KNEE = wavenumber(np.array(300.0))  # The dimming grows as the frequency below this, and as its logarithm above.
_CLEAR = -2.0  # ν. A wave that clears the trees and the ground by two Fresnel zones is not dimmed.
_AROUND_M = 20.0  # Scattered waves come down through this much of the forest beside an antenna.


class Constants(NamedTuple):
    roughness_m: float  # from which land counts as rough
    angle: float  # the median grazing angle of the scattered waves, over rough land
    reach_m: float  # at which their power is half of that behind a knife edge
    dimming_db: float


FITTED = Constants(roughness_m=0.017, angle=0.0137, reach_m=3270.0, dimming_db=10.5)


def roughness(route: Route, distances: np.ndarray) -> np.ndarray:
    """The variance of the ground about a straight line, as far as each distance, over that distance. In metres."""

    def moments(stretch: np.ndarray, length: np.ndarray) -> np.ndarray:
        """∫z, ∫xz and ∫z² along some stretches, from their starts."""
        slope, spread = route.slope[stretch], length**2 / 12
        x, z = route.start[stretch] + length / 2, route.elevation[stretch] + slope * length / 2
        return np.asarray(length * np.array([z, x * z + slope * spread, z**2 + slope**2 * spread]))

    whole = moments(np.arange(len(route.start) - 1), np.diff(route.start))
    before, last = np.pad(whole.cumsum(axis=1), ((0, 0), (1, 0))), route.stretch_at(distances)
    length = np.maximum(distances, 1e-9)
    mean, product, square = (before[:, last] + moments(last, distances - route.start[last])) / length
    variance = square - mean**2 - 12 * (product / length - mean / 2) ** 2
    return np.asarray(np.maximum(variance - 1e-12 * square, 0) / length)


def _opacity(forests: Media) -> np.ndarray:
    """The share of the power that each forest takes from a wave that crosses it from top to bottom."""
    nepers = (np.sqrt(forests.horizontal[:, 1:-1]).imag * np.diff(forests.tops)).sum(axis=1) * forests.wavenumber
    return np.asarray(-np.expm1(-2 * nepers))


def _forests_between(route: Route, own: np.ndarray, other: np.ndarray) -> Media:
    """The forests at some distances, with their mean thicknesses from there to some others."""
    forests, knots = route.forests.take(route.stretch_at(own)), np.append(route.start, max(own.max(), other.max()) + 1)
    areas = np.pad(np.cumsum(route.forests.tops * np.diff(knots)[:, None], axis=0), ((1, 0), (0, 0)))
    between = np.column_stack([np.interp(other, knots, area) - np.interp(own, knots, area) for area in areas.T])
    apart = (other - own)[:, None]
    return replace(forests, tops=np.where(apart != 0, between / apart, forests.tops).round(6))


@dataclass(frozen=True)
class Land:
    """What the scatter depends on, between one transmitter and its receivers."""

    wavenumber: float
    distances: np.ndarray
    roughness: np.ndarray  # [distance]
    shadow_db: np.ndarray  # [receiver's height, distance]: of a knife edge that stands for the hills and the trees
    grazing: np.ndarray  # likewise: 1 where the wave meets the ground or the trees, and 0 where it passes far above
    free_space: np.ndarray  # likewise: the power, in the units of the elements
    tx_gains: dict[str, np.ndarray]  # by axis: [angle]
    rx_gains: dict[str, np.ndarray]  # [forest, receiver's height, angle]
    changes: np.ndarray  # the positions among the distances at which each further forest begins

    @classmethod
    def of(cls, route: Route, tx: float, rx: np.ndarray, distances: np.ndarray, axes: Collection[str]) -> "Land":
        ahead = _forests_between(route, np.zeros(1), np.minimum(distances[-1:], _AROUND_M))
        behind = _forests_between(route, distances, np.maximum(distances - _AROUND_M, 0))
        stacks = np.hstack([behind.tops, behind.horizontal, behind.vertical])
        is_new = np.append(True, (stacks[1:] != stacks[:-1]).any(axis=1))
        # The gains bring a wave down from the treetops, so the edge need only bring it that far.
        ends = max(tx, ahead.tops[0, -1]), np.maximum(rx[:, None], behind.tops[:, -1])
        solid, whole = (obstruction(route, *ends, distances, share) for share in (_opacity(route.forests), 1))
        rise = route.ground_at(distances) + rx[:, None] - route.elevation[0] - tx
        sent = height_gains(ahead, np.array([tx]), axes)
        return cls(
            route.wavenumber,
            distances,
            roughness(route, distances),
            knife_edge_db(solid),
            np.clip(1 - whole / _CLEAR, 0, 1),
            1 / (4 * route.wavenumber**2 * (distances**2 + rise**2)),
            {axis: gains[0, 0] for axis, gains in sent.items()},
            height_gains(behind.take(np.flatnonzero(is_new)), rx, axes),
            np.flatnonzero(is_new)[1:],
        )

    def scatter(self, elements: Sequence[str], constants: Constants = FITTED) -> dict[str, np.ndarray]:
        """`shadow_db`, `dimming_db`, and each element's scattered power before the dimming, as in `scattered_e_z/z`."""
        rough = np.sqrt(self.roughness / (self.roughness + constants.roughness_m))
        shares = angle_shares(constants.angle * rough)
        found = {
            "shadow_db": self.shadow_db,
            "dimming_db": constants.dimming_db * np.log1p(self.wavenumber / _KNEE) * rough * self.grazing,
        }
        diffuse = self.free_space * 10 ** (-self.shadow_db / 10) / (1 + self.distances / constants.reach_m)
        runs = np.split(shares, self.changes)
        for name in elements:
            axis, direction = name.removeprefix("e_").split("/")
            sent = shares @ self.tx_gains[direction]
            received = np.hstack([gains @ run.T for gains, run in zip(self.rx_gains[axis], runs, strict=True)])
            found[f"scattered_{name}"] = diffuse * np.minimum(sent, 1) * np.minimum(received, 1)
        return found


def scatter(
    routes: Sequence[Route], tx: np.ndarray, rx: np.ndarray, distances: np.ndarray, elements: Sequence[str]
) -> dict[str, np.ndarray]:
    """As `Land.scatter`, for the electric ones among some elements. Arrays are indexed [medium, pair, distance]."""
    electric = [name for name in elements if name.startswith("e_")]
    axes = {axis for name in electric for axis in name.removeprefix("e_").split("/")}

    def one(route: Route, height: float, heights: np.ndarray) -> Green:
        return Green(Land.of(route, height, heights, distances, axes).scatter(electric), {})

    with np.errstate(all="ignore"):
        return by_source(one, routes, tx, rx, len(distances)).values
