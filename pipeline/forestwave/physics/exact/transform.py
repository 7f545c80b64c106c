"""The Hankel transforms at given distances: weights[distance, node] @ integrands[node, pair].

Where two neighbouring panels are both wide, the terms from their common end cancel but for error, so both are left
out. A wide panel between wide panels then costs nothing, and the last wide panel stands for the path to infinity.
The farther the receiver, the fewer panels remain: in the end only those at the air's branch point.
"""

import math
from typing import NamedTuple

import numpy as np

from forestwave.physics.exact.bessel import ASYMPTOTIC, far_weights, near_weights, wave_weights
from forestwave.physics.lanes import WIDTH, inverse, lane_sum, load, multiply_add, size, sqrt, store
from forestwave.physics.exact.mesh import HALF, SMOOTH, START, Mesh, panel_nodes
from forestwave.physics.exact.rule import WIDE
from forestwave.physics.jit import compiled, leaf
from forestwave.physics.terms import BESSEL, ELEMENT, J1, J1_OVER_X, J1_SLOPE

#: Waves weaker than this are dropped on the way, so no error bound is smaller. It is a loss of 440 dB.
FLOOR = 1e-22

# Further columns of `Integrands.panels`: the distances up to which the term of each end counts.
_LOWER_REACH, _UPPER_REACH = 3, 4
_RECIPROCAL, _AMPLITUDE = range(2)


class Integrands(NamedTuple):
    """A mesh with its panels listed in order of falling reach, so that any distance needs only the first ones."""

    mesh: Mesh
    order: np.ndarray  # where each panel stands in the mesh
    panels: np.ndarray
    factors: np.ndarray  # lanes [panel, what]: 1/λ, and half-width × √(2/πλ)
    terms: np.ndarray
    depth: float


@leaf
def _reach(mesh: Mesh, count: int, panel: int, neighbour: int) -> float:
    return WIDE / min(mesh.panels[panel, SMOOTH], mesh.panels[min(max(neighbour, 0), count - 1), SMOOTH])


@compiled
def arrange(mesh: Mesh, count: int, terms: np.ndarray, depth: float) -> Integrands:
    """Order the first `count` panels of a mesh by reach: a counting sort, since reaches are powers of two apart."""
    order, panels, factors = np.empty(count, np.int64), np.empty((count, 5)), np.empty((count, 2, 2, WIDTH))
    ranks, places = np.empty(count, np.int64), np.zeros(129, np.int64)
    for panel in range(count):
        reach = max(_reach(mesh, count, panel, panel - 1), _reach(mesh, count, panel, panel + 1))
        ranks[panel] = min(max(48 - math.frexp(reach)[1], 0), 127)
        places[ranks[panel] + 1] += 1
    for rank in range(128):
        places[rank + 1] += places[rank]
    for panel in range(count):
        place = places[ranks[panel]]
        places[ranks[panel]] += 1
        order[place] = panel
        for column in (START, HALF, SMOOTH):
            panels[place, column] = mesh.panels[panel, column]
        panels[place, _LOWER_REACH] = _reach(mesh, count, panel, panel - 1)
        panels[place, _UPPER_REACH] = _reach(mesh, count, panel, panel + 1)
        reciprocal = inverse(panel_nodes(panels[place, START], panels[place, HALF], depth, 0.0))
        store(factors, (place, _RECIPROCAL, 0), reciprocal)
        store(factors, (place, _AMPLITUDE, 0), sqrt(reciprocal * (2 / math.pi)) * panels[place, HALF])
    return Integrands(mesh, order, panels, factors, terms, depth)


@leaf
def _panels_needed(panels: np.ndarray, distance: float) -> int:
    count = 0
    while count < len(panels) and distance < max(panels[count, _LOWER_REACH], panels[count, _UPPER_REACH]):
        count += 1
    return count


@leaf
def _fill_weights(integrands: Integrands, distance: float, counts: np.ndarray, weights: np.ndarray, sizes: np.ndarray, row: int) -> None:
    """One distance's row of the lanes weights[term, row, panel], and its lane of sizes[term, panel]."""
    panels, terms = integrands.panels, integrands.terms
    needed = counts[row]
    growth, per_distance = math.exp(integrands.depth * distance), 1 / max(distance, 1e-100)
    envelope = math.sqrt(per_distance)
    for panel in range(needed):
        start, half = panels[panel, START], panels[panel, HALF]
        if start * distance < ASYMPTOTIC:
            x = panel_nodes(start, half, integrands.depth, 0.0) * distance
            zeroth, over_x = near_weights(x, complex(half, -integrands.depth / 2 if start == 0 else 0))
            first, boost = over_x * x, 8.0  # The series rounds more than the expansion does.
        else:
            lower_end, upper_end = distance < panels[panel, _LOWER_REACH], distance < panels[panel, _UPPER_REACH]
            wave = wave_weights(start, half, distance, lower_end, upper_end)
            reciprocal = load(integrands.factors, (panel, _RECIPROCAL, 0)) * per_distance
            zeroth, first = far_weights(reciprocal, start * distance, wave, growth)
            amplitude = load(integrands.factors, (panel, _AMPLITUDE, 0)) * envelope
            zeroth, first, boost = zeroth * amplitude, first * amplitude, 1.0
            over_x = first * reciprocal
        for term in range(len(terms)):
            bessel = terms[term, BESSEL]
            weight = zeroth
            if bessel == J1:
                weight = first
            elif bessel == J1_SLOPE:
                weight = zeroth - over_x
            elif bessel == J1_OVER_X:
                weight = over_x
            store(weights, (term, row, panel, 0), weight)
            sizes[term, panel, 0, row] = boost * size(weight)

    zero = load(integrands.factors, (0, _RECIPROCAL, 0)) * 0
    for panel in range(needed, len(panels)):
        # What a panel left out truly holds falls as exp(−κ × distance to a singularity). This power stays above that.
        half = panels[panel, HALF]
        faint = (10 * per_distance / panels[panel, SMOOTH]) ** 12 * math.sqrt(half) * envelope
        for term in range(len(terms)):
            sizes[term, panel, 0, row] = faint
            if panel < counts[max(row - 1, 0)]:  # The row before, which this one is multiplied with, goes further.
                store(weights, (term, row, panel, 0), zero)


@leaf
def _add_products(integrands: Integrands, term: int, weights: np.ndarray, needed: np.ndarray, values: np.ndarray) -> None:
    """Add one term to its element: the matrix product, two distances by two pairs at a time.

    Written out because each row stops at its own panel, and because BLAS spends as long packing matrices this small
    as multiplying them.
    """
    samples, order = integrands.mesh.samples[term], integrands.order
    pairs, rows = len(samples), len(needed)
    column = integrands.terms[term, ELEMENT] * pairs
    zero = load(integrands.factors, (0, _RECIPROCAL, 0)) * 0
    for pair in range(0, pairs - 1, 2):
        for row in range(0, rows, 2):
            other = min(row + 1, rows - 1)
            a = b = c = d = zero
            for panel in range(needed[row]):
                near, far = load(weights, (row, panel, 0)), load(weights, (other, panel, 0))
                left, right = load(samples, (pair, order[panel], 0)), load(samples, (pair + 1, order[panel], 0))
                a, b = multiply_add(a, near, left), multiply_add(b, far, left)
                c, d = multiply_add(c, near, right), multiply_add(d, far, right)
            values[row, column + pair] += lane_sum(a)
            values[row, column + pair + 1] += lane_sum(c)
            if other > row:
                values[other, column + pair] += lane_sum(b)
                values[other, column + pair + 1] += lane_sum(d)
    if pairs % 2:
        for row in range(rows):
            a = zero
            for panel in range(needed[row]):
                a = multiply_add(a, load(weights, (row, panel, 0)), load(samples, (pairs - 1, order[panel], 0)))
            values[row, column + pairs - 1] += lane_sum(a)


@leaf
def _add_bounds(integrands: Integrands, term: int, sizes: np.ndarray, errors: np.ndarray) -> None:
    """Add one term's error bound: each panel's doubt times the size of its weights, for a tile of distances at once."""
    doubts = integrands.mesh.doubts
    pairs, count = doubts.shape[2], len(integrands.order)
    column = integrands.terms[term, ELEMENT] * pairs
    for pair in range(pairs):
        bound = load(sizes, (0, 0)) * 0
        for panel in range(count):
            bound = bound + load(sizes, (panel, 0)) * doubts[integrands.order[panel], term, pair]
        store(sizes, (count, 0), bound)
        for row in range(len(errors)):
            errors[row, column + pair] += sizes[count, 0, row]


@compiled
def transform(integrands: Integrands, distances: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """Fill values and errors [distance, element × pair] for sorted distances."""
    terms, count = len(integrands.terms), len(integrands.order)
    for row in range(len(distances)):
        for column in range(values.shape[1]):
            values[row, column], errors[row, column] = 0, FLOOR
    tile = min(len(distances), max(2, min(WIDTH, 8192 // count)))
    weights, needed = np.empty((terms, tile, count, 2, WIDTH)), np.empty(tile, np.int64)
    sizes = np.zeros((terms, count + 1, 2, WIDTH))
    for first in range(0, len(distances), tile):
        rows = min(tile, len(distances) - first)
        for row in range(rows):
            needed[row] = _panels_needed(integrands.panels, distances[first + row])
            _fill_weights(integrands, distances[first + row], needed, weights, sizes, row)
        for term in range(terms):
            _add_products(integrands, term, weights[term], needed[:rows], values[first:])
            _add_bounds(integrands, term, sizes[term], errors[first : first + rows])
