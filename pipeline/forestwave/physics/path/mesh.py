"""The columns of elements for a route: how high they reach, how fine they are, and how they end.

Lengths are in radians of the slowest wave that lasts, so that the wavenumbers of all such waves lie below 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from forestwave.physics.path import rational
from forestwave.physics.path.route import Route
from forestwave.physics.terms import TM

_STRETCH = np.exp(0.25j * np.pi)  # Along this line in complex height, every outgoing wave decays.
_OPAQUE = 300.0  # Over an element's size, it gives the nepers to which the faces of an opaque layer are resolved.
_THINNEST = 1e-7
_IN_FOREST = 0.8  # of an element's size in the air, since faces scatter steep waves
_ABSORBING = 0.7  # likewise, for the first element in complex height
_MARGIN = 4.0  # of air, over the treetops and the antennas
#: In softnesses: how far under a ceiling the field is as good as untouched, and how far over it nothing is left.
_UNTOUCHED, _FADED = 4.5, 2.8


class Fineness(NamedTuple):
    element: float  # radians of the steepest wave
    room: float  # scales the height of the air and of its absorber
    step: float  # as a share of the longest
    depth: float  # radians of the ground's own wave. In a much deeper ground that wave would not die away, but grow.
    sky: float = 0.0  # as `element`, high over hills. If it is given, a column is only as high as its stretch needs.


#: Each differs from the last in every way, so that two marches in a row share no error.
LEVELS = (Fineness(20.0, 0.7, 1.0, 4.2), Fineness(17.0, 0.95, 0.85, 5.2), Fineness(13.0, 1.6, 0.7, 5.8))
#: For real land, where scatter fills the shadows that would show the noise of a coarser march.
QUICK = Fineness(17.0, 0.7, 1.0, 5.2, sky=27.0)


def levels_for(route: Route) -> tuple[Fineness, ...]:
    return (QUICK,) if route.thinned else LEVELS


def slowest_index(route: Route) -> float:
    """The least refractive index that puts every layer's waves where the rational sum holds."""
    forests = route.forests
    present = np.diff(forests.tops) > 0
    indices = np.sqrt([forests.horizontal[:, 1:-1][present], forests.vertical[:, 1:-1][present]])
    return float(np.max(indices.real - indices.imag / np.tan(rational.EDGE), initial=1.0))


@dataclass(frozen=True)
class Mesh:
    """Bands of like elements, indexed [stretch, band] from the ground up."""

    index: float  # the unit of length is 1/(index k₀)
    sizes: np.ndarray
    counts: np.ndarray
    horizontal: np.ndarray  # permittivity
    vertical: np.ndarray
    step: float
    ceilings: np.ndarray  # [stretch]: where the field is faded out at its end; infinite if it is not
    softness: float

    def columns(self, mode: int) -> np.ndarray:
        """[stretch, band, what], as `step.py` reads them."""
        one = np.ones_like(self.horizontal)
        speed, across, along = (
            (self.vertical, 1 / self.horizontal, 1 / self.vertical)
            if mode == TM
            else (self.horizontal, one, one.copy())
        )
        # The ground's element ends too soon. Scaling it gives a grazing wave the admittance of an endless ground.
        depth = self.sizes[:, 0] * self.counts[:, 0] * np.sqrt(self.horizontal[:, 0] - 1) * (-1j / self.index)
        for weight in (across, along):
            weight[:, 0] *= np.where(np.abs(depth) > 2, np.tanh(depth), 1)
        spans = self.sizes * self.counts
        spans[:, 0] = 0
        bottoms = np.pad(np.cumsum(spans[:, :-1], axis=1), ((0, 0), (1, 0)))
        # Rounding must not make the air's elements seem to move from one stretch to the next.
        bottoms = np.where(np.abs(bottoms - bottoms[0]) < 1e-9, bottoms[0], bottoms)
        return np.stack([self.sizes, speed / self.index**2, across, along, bottoms, self.counts], axis=-1)


def _headroom(route: Route, farthest: float) -> float:
    """In metres, how far above the ground a straight line between two of its points can pass. 0 without bends."""
    if not (np.diff(route.slope).any() or route.joints[1].any()):
        return 0.0
    distance, ground = route.outline(farthest)
    return max(1e-9, min(np.ptp(ground), np.ptp(ground - ground[-1] * distance / farthest)))


def _under_string(route: Route, farthest: float) -> np.ndarray:
    """In metres, how far the ends of the stretches lie under a string that is drawn taut over the ground."""
    distance, ground = route.outline(farthest)
    lengths = np.maximum(np.diff(distance), 1e-9)
    # The string's slopes are the falling sequence that lies nearest to the ground's.
    slopes = isotonic_regression(np.diff(ground) / lengths, weights=lengths, increasing=False).x
    return np.asarray(np.append(0.0, np.cumsum(slopes * lengths)) + ground[0] - ground)


def _forest_bands(route: Route, unit: float, index: float, element: float) -> tuple[np.ndarray, ...]:
    """Thicknesses, counts and permittivities. Each layer is two faces, and between them a core if it is opaque."""
    forests = route.forests
    thickness = np.diff(forests.tops) * np.cos(route.angle)[:, None] * unit
    thickness[thickness < _THINNEST] = 0
    horizontal, vertical = forests.horizontal[:, 1:-1], forests.vertical[:, 1:-1]
    rate = np.maximum(np.sqrt(np.abs(horizontal)) / index, 1.0)
    face = _OPAQUE / element / np.maximum(np.minimum(np.sqrt(horizontal).imag, np.sqrt(vertical).imag) / index, 1e-30)
    parts = [thickness]
    if (opaque := thickness > 3 * face).any():
        parts = [np.where(opaque, face, thickness), opaque * (thickness - 2 * face), opaque * face]
    counts = np.ceil(np.stack(parts, axis=-1) * rate[..., None] / element)
    counts[..., 1:2] = np.minimum(counts[..., 1:2], 1)
    repeated = (np.repeat(permittivity, len(parts), axis=1) for permittivity in (horizontal, vertical))
    return np.stack(parts, axis=-1).reshape(len(rate), -1), counts.reshape(len(rate), -1), *repeated


def _uniform_bands(spans: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """The sizes and counts of elements that fill these spans."""
    counts = np.ceil(np.abs(spans) / largest)
    return spans / np.maximum(counts, 1), counts


def _ground_depth(route: Route, index: float, fineness: Fineness) -> np.ndarray:
    # Very short steps keep the ground's own wave from growing only if a shallower ground damps it more.
    short = np.count_nonzero(np.diff(route.start) * index * route.wavenumber < 1)
    rate = np.sqrt(np.abs(route.forests.horizontal[:, :1] - 1)) / index
    return fineness.depth * (0.55 if short > 8 else 1.0) / np.maximum(rate, 1e-9)


def lay_mesh(route: Route, highest: float, farthest: float, fineness: Fineness) -> Mesh:
    """For antennas up to `highest` above the ground and out to `farthest`, both in metres."""
    index = slowest_index(route)
    unit, in_air, in_sky = index * route.wavenumber, index * fineness.element, index * fineness.sky
    spans, counts, horizontal, vertical = _forest_bands(route, unit, index, _IN_FOREST * fineness.element)
    treetops = spans.sum(axis=1, keepdims=True)
    floor = treetops.max() + _MARGIN  # The air above this has the same elements all the way.
    top = highest * unit + _MARGIN if highest * unit > floor - _MARGIN / 2 else floor  # A sliver would only round.
    fresnel = fineness.room * index * np.sqrt(2 * np.pi * max(route.wavenumber * farthest, 60.0))
    rows, relief = np.ones((len(spans), 1)), _headroom(route, farthest)
    ceilings, softness, sky, sky_counts = np.full(len(spans), np.inf), 1.0, 0 * rows, 0 * rows
    # Fading the field at many bends is like fading it once, lower down.
    repeats = np.log(len(route.start))
    if relief and fineness.sky:
        # Long waves need a softer ceiling, and so does gentle land, where there is no scatter to hide its echo.
        softness = np.clip(max(in_sky, 0.3 * fresnel**2 / (relief * unit)), 0.15 * fresnel, 0.3 * fresnel)
        above = 1.2 * _under_string(route, farthest) * unit + (_UNTOUCHED + repeats) * softness
        needed = np.maximum(above[:-1], above[1:]) + _FADED * softness
        # The source's steep waves need fine elements until they have left through the top.
        is_past = np.maximum.accumulate(route.start * unit > top + needed)
        ceilings, sky = top + above[1:], np.where(is_past, in_sky, in_air)[:, None]
        sky_counts = np.ceil(needed[:, None] / sky)
    elif relief:
        softness = 0.3 * fresnel
        ceiling = top + 1.2 * relief * unit + 2.0 * fresnel + softness * repeats
        ceilings[np.flatnonzero((np.diff(route.angle) != 0) | (route.joints[1] != 0))] = ceiling
        top = ceiling + _FADED * softness
    # Each of the absorber's elements takes waves four times as shallow as the last.
    reach = 2.5 * fresnel
    absorber = _ABSORBING * in_air * 4.0 ** np.arange(12)
    absorber = rows * absorber[: np.searchsorted(absorber.cumsum(), reach) + 1] * _STRETCH

    bands = [
        _uniform_bands(np.minimum(_ground_depth(route, index, fineness), reach) * _STRETCH, _ABSORBING * in_air),
        (spans / np.maximum(counts, 1), counts),
        _uniform_bands(floor - treetops, _IN_FOREST * in_air),
        _uniform_bands(rows * (top - floor), in_air),
        (sky, sky_counts),
        (absorber, np.ones(absorber.shape)),
    ]
    sizes, counts = (np.hstack(parts) for parts in zip(*bands, strict=True))
    ground, above = route.forests.horizontal[:, :1], np.ones((len(spans), 3 + absorber.shape[1]))
    horizontal, vertical = (np.hstack([ground, layers, above]) for layers in (horizontal, vertical))
    # The Earth's curve is taken as a small bend at each step, and steps must be short against the scale that it sets.
    curve = 0.01 * index * (route.wavenumber / route.curvature) ** (2 / 3) if route.curvature else np.inf
    step = fineness.step * min(rational.LONGEST, curve)
    return Mesh(index, sizes, counts, horizontal, vertical, step, ceilings, softness)
