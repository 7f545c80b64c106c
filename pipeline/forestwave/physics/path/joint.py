"""From one stretch to the next: into a new forest, and round a bend.

The marched field is K^½ ψ, whose square, weighted by the material, is the power that flows along the path. So carrying
it across a change as it stands conserves power, is reciprocal, and is wrong only by the square of the echo.
"""

import cmath
import math

import numpy as np

from forestwave.physics.jit import leaf
from forestwave.physics.lanes import Lanes, exp, lane_sum, load, store
from forestwave.physics.path.element import DEGREE, GAUSS_NODES, GAUSS_WEIGHTS, MASS, MASS_LANES, NODES, SERIES
from forestwave.physics.path.step import (
    ALONG_WEIGHT,
    BOTTOM,
    ELEMENTS,
    PERMITTIVITY,
    SIZE,
    count_of,
    lane,
    mass_of,
    set_lane,
)


@leaf
def add_to_node(field: np.ndarray, vertex: int, node: int, value: complex) -> None:
    row, index = vertex + node // DEGREE, node % DEGREE
    set_lane(field, row, index, lane(field, row, index) + value)


@leaf
def divide_by_mass(column: np.ndarray, field: np.ndarray) -> None:
    """From a field's integrals against each node's polynomial, to its values."""
    vertex, below = 0, 0j
    for band in range(len(column)):
        mass = mass_of(column, band)
        for _ in range(count_of(column, band)):
            lightness = 1 / mass
            set_lane(field, vertex, 0, lane(field, vertex, 0) / ((mass + below) * MASS[0]) if vertex else 0j)
            for node in range(1, DEGREE):
                set_lane(field, vertex, node, lane(field, vertex, node) * lightness * (1 / MASS[node]))
            vertex, below = vertex + 1, mass
    set_lane(field, vertex, 0, 0j)


@leaf
def _add_whole(old: np.ndarray, source: int, new: np.ndarray, target: int, count: int, scale: complex) -> None:
    for index in range(count):
        weighted = load(old, (source + index, 0)) * load(MASS_LANES, (0,)) * scale
        store(new, (target + index, 0), load(new, (target + index, 0)) + weighted)
        add_to_node(new, target + index, DEGREE, lane(old, source + index + 1, 0) * scale * MASS[DEGREE])


@leaf
def _add_overlap(
    old: np.ndarray, source: int, old_places: Lanes, new: np.ndarray, target: int, new_places: Lanes, weights: Lanes
) -> None:
    """Integrate an old element against a new one, at Gauss nodes whose places in each are given."""
    previous, current, values = old_places, old_places * 0 + 1, old_places * 0
    for order in range(DEGREE + 1):
        coefficient = lane(old, source + 1, 0) * SERIES[order, DEGREE]
        for node in range(DEGREE):
            coefficient += lane(old, source, node) * SERIES[order, node]
        values = values + current * coefficient
        previous, current = current, old_places * current * 2 - previous
    values = values * weights
    previous, current = new_places * values, values
    for order in range(DEGREE + 1):
        moment = lane_sum(current)
        for node in range(DEGREE):
            set_lane(new, target, node, lane(new, target, node) + moment * SERIES[order, node])
        add_to_node(new, target, DEGREE, moment * SERIES[order, DEGREE])
        previous, current = current, new_places * current * 2 - previous


@leaf
def _add_band(
    band: np.ndarray,
    first: int,
    old: np.ndarray,
    other: np.ndarray,
    start: int,
    new: np.ndarray,
    lift: float,
    lean: float,
) -> None:
    """Add what one band of the old column, from element `first`, shares with one of the new, from element `start`."""
    size, bottom, count = band[SIZE], band[BOTTOM].real - lift, int(band[ELEMENTS].real)
    new_size, new_bottom, new_count = other[SIZE], other[BOTTOM].real, int(other[ELEMENTS].real)
    if bottom >= new_bottom + new_count * new_size.real or new_bottom >= bottom + count * size.real:
        return
    weight = cmath.sqrt(band[ALONG_WEIGHT]) * cmath.sqrt(other[ALONG_WEIGHT])
    # A forest's face is upright and a frame's is not, so a wedge of the old material reaches past the joint.
    wedge = 1j * lean * (cmath.sqrt(band[PERMITTIVITY]) - cmath.sqrt(other[PERMITTIVITY]))
    # Taking away a wedge that absorbs much would amplify what little is left there.
    wedge *= 1 / math.hypot(
        1, (wedge.real * min(bottom + count * size.real, new_bottom + new_count * new_size.real)) ** 2
    )
    if size == new_size and bottom == new_bottom and wedge == 0:
        _add_whole(old, first, new, start, min(count, new_count), weight * size * 0.5)
        return
    index = new_index = 0
    while index < count and new_index < new_count:
        low, new_low = bottom + index * size.real, new_bottom + new_index * new_size.real
        high, new_high = low + size.real, new_low + new_size.real
        half = (min(high, new_high) - max(low, new_low)) / 2
        if half > 0:
            heights = load(GAUSS_NODES, (0,)) * half + (max(low, new_low) + half)
            places, new_places = (heights - low) * (2 / size.real) - 1, (heights - new_low) * (2 / new_size.real) - 1
            weights = load(GAUSS_WEIGHTS, (0,)) * exp(heights * wedge) * (weight * half)
            _add_overlap(old, first + index, places, new, start + new_index, new_places, weights)
        index, new_index = (index + 1, new_index) if high < new_high else (index, new_index + 1)


@leaf
def transmit(before: np.ndarray, old: np.ndarray, after: np.ndarray, new: np.ndarray, lift: float, lean: float) -> None:
    """Project the field `old` onto the column `after`, whose ground lies higher by `lift`. `lean` is the mean slope."""
    new.fill(0.0)
    first = 0
    for band in range(len(before)):
        start, count = 0, count_of(before, band)
        for other in range(len(after)):
            if before[band, SIZE].imag == 0 and after[other, SIZE].imag == 0:
                _add_band(before[band], first, old, after[other], start, new, lift, lean)
            elif band == other and count == count_of(after, other):  # The ground, or an absorber, in complex height.
                scale = cmath.sqrt(mass_of(before, band)) * cmath.sqrt(mass_of(after, other))
                _add_whole(old, first, new, start, count, scale)
            start += count_of(after, other)
        first += count
    divide_by_mass(after, new)


@leaf
def screen(column: np.ndarray, field: np.ndarray, turn: float, ceiling: float, softness: float) -> None:
    """Turn every wave above the ground downwards by a small angle. With a finite `ceiling`, fade out what lies above.

    The fading is exp(−exp((height − ceiling)/softness)), so smooth that it sends nothing back down.
    """
    vertex = count_of(column, 0)
    for band in range(1, len(column)):
        size = column[band, SIZE]
        for index in range(count_of(column, band)):
            bottom = column[band, BOTTOM] + index * size
            heights = (load(NODES, (0,)) + 1) * (size * 0.5) + bottom
            exponent = heights * (-1j * turn)
            if bottom.real + size.real > ceiling - 30 * softness:
                exponent = exponent - exp((heights - ceiling) * (1 / softness)) if size.imag == 0 else heights * 0 - 999
            store(field, (vertex, 0), load(field, (vertex, 0)) * exp(exponent))
            vertex += 1
