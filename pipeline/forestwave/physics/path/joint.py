"""From one stretch to the next: into a new forest, and round a bend.

The marched field is K^½ ψ, whose square, weighted by the material, is the power that flows along the path. So carrying
it across a change as it stands conserves power, is reciprocal, and is wrong only by the square of the echo.
"""

import cmath
import math

import numpy as np

from forestwave.physics.jit import leaf
from forestwave.physics.lanes import Lanes, exp, lane_sum, load, store
from forestwave.physics.path.element import DEGREE, GAUSS_NODES, GAUSS_WEIGHTS, MASS, NODES, SERIES
from forestwave.physics.path.step import ALONG_WEIGHT, BOTTOM, PERMITTIVITY, SIZE, count_of, lane, mass_of, set_lane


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
def _add_whole(old: np.ndarray, source: int, new: np.ndarray, target: int, scale: complex) -> None:
    for node in range(DEGREE + 1):
        add_to_node(new, target, node, lane(old, source + node // DEGREE, node % DEGREE) * scale * MASS[node])


@leaf
def _add_overlap(
    old: np.ndarray, source: int, old_places: Lanes, new: np.ndarray, target: int, new_places: Lanes, scale: complex
) -> None:
    """Integrate an old element against a new one, at Gauss nodes whose places in each are given."""
    previous, current, values = old_places, old_places * 0 + 1, old_places * 0
    for order in range(DEGREE + 1):
        coefficient = lane(old, source + 1, 0) * SERIES[order, DEGREE]
        for node in range(DEGREE):
            coefficient += lane(old, source, node) * SERIES[order, node]
        values = values + current * coefficient
        previous, current = current, old_places * current * 2 - previous
    values = values * load(GAUSS_WEIGHTS, (0,)) * scale
    previous, current = new_places * values, values
    for order in range(DEGREE + 1):
        moment = lane_sum(current)
        for node in range(DEGREE):
            set_lane(new, target, node, lane(new, target, node) + moment * SERIES[order, node])
        add_to_node(new, target, DEGREE, moment * SERIES[order, DEGREE])
        previous, current = current, new_places * current * 2 - previous


@leaf
def transmit(before: np.ndarray, old: np.ndarray, after: np.ndarray, new: np.ndarray, lift: float) -> None:
    """Project the field `old` onto the column `after`, whose ground lies higher by `lift`."""
    new.fill(0.0)
    gauss, first = load(GAUSS_NODES, (0,)), 0
    for band in range(len(before)):
        size, bottom, count = before[band, SIZE], before[band, BOTTOM] - lift, count_of(before, band)
        start = 0
        for other in range(len(after)):
            new_size, new_bottom, new_count = after[other, SIZE], after[other, BOTTOM], count_of(after, other)
            weight = cmath.sqrt(before[band, ALONG_WEIGHT]) * cmath.sqrt(after[other, ALONG_WEIGHT])
            absorbing = size.imag != 0 or new_size.imag != 0
            if band == other and count == new_count and (absorbing or (size == new_size and bottom == new_bottom)):
                for index in range(count):
                    _add_whole(old, first + index, new, start + index, weight * cmath.sqrt(size * new_size) * 0.5)
            elif not absorbing:
                index = new_index = 0
                while index < count and new_index < new_count:
                    low, new_low = bottom.real + index * size.real, new_bottom.real + new_index * new_size.real
                    high, new_high = low + size.real, new_low + new_size.real
                    half = (min(high, new_high) - max(low, new_low)) / 2
                    if half > 0:
                        heights = gauss * half + (max(low, new_low) + half)
                        places = (heights - low) * (2 / size.real) - 1, (heights - new_low) * (2 / new_size.real) - 1
                        _add_overlap(old, first + index, places[0], new, start + new_index, places[1], weight * half)
                    index, new_index = (index + 1, new_index) if high < new_high else (index, new_index + 1)
            start += new_count
        first += count
    divide_by_mass(after, new)


@leaf
def lean(column: np.ndarray, field: np.ndarray, slope: float, air: float) -> None:
    """Let the trees reach forward by `slope` times the height: a forest's face is upright, and a frame's is not."""
    vertex = count_of(column, 0)
    for band in range(1, len(column)):
        size, count = column[band, SIZE].real, count_of(column, band)
        excess = cmath.sqrt(column[band, PERMITTIVITY]) - air
        # Taking away a wedge that absorbs much would amplify what little is left there.
        loss = abs(excess.imag * slope) * (column[band, BOTTOM].real + count * size)
        for index in range(count if abs(excess) > 1e-12 else 0):
            heights = (load(NODES, (0,)) + (2 * index + 1)) * (size * 0.5) + column[band, BOTTOM].real
            phase = exp(heights * (1j * slope * excess / math.hypot(1, loss * loss)))
            store(field, (vertex + index, 0), load(field, (vertex + index, 0)) * phase)
        vertex += count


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
