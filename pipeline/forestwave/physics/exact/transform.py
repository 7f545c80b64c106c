"""The Hankel transforms at given distances: weights[distance, node] @ integrands[node, pair]."""

import numpy as np

from forestwave.physics.exact.reach import RECIPROCAL, Integrands, panels_needed
from forestwave.physics.exact.weights import empty_tile, fill_row
from forestwave.physics.jit import compiled, leaf
from forestwave.physics.lanes import WIDTH, lane_sum, load, multiply_add, store
from forestwave.physics.terms import ELEMENT

#: Waves weaker than this are dropped on the way, so no error bound is smaller. It is a loss of 440 dB.
FLOOR = 1e-22


@leaf
def _add_products(
    integrands: Integrands, term: int, weights: np.ndarray, needed: np.ndarray, values: np.ndarray
) -> None:
    """Add one term to its element: the matrix product, two distances by two pairs at a time.

    Written out because each row stops at its own panel, and because BLAS spends as long packing matrices this small
    as multiplying them.
    """
    samples, order = integrands.mesh.samples[term], integrands.order
    pairs, rows = len(samples), len(needed)
    column = integrands.terms[term, ELEMENT] * pairs
    zero = load(integrands.factors, (0, RECIPROCAL, 0)) * 0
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
    most = min(len(distances), max(2, min(WIDTH, 8192 // count)))
    tile = empty_tile(terms, most, count)
    for first in range(0, len(distances), most):
        rows = min(most, len(distances) - first)
        for row in range(rows):
            tile.needed[row] = panels_needed(integrands.panels, distances[first + row])
            fill_row(integrands, distances[first + row], tile, row)
        for term in range(terms):
            _add_products(integrands, term, tile.weights[term], tile.needed[:rows], values[first:])
            _add_bounds(integrands, term, tile.sizes[term], errors[first : first + rows])
