"""The Hankel transforms at given distances: weights[distance, node] @ integrands[node, pair].

Where two neighbouring panels are both wide, the terms from their common end cancel but for error, so both are left
out. A wide panel between wide panels then costs nothing, and the last wide panel stands for the path to infinity.
The farther the receiver, the fewer panels remain: in the end only those at the air's branch point.
"""

import math
from typing import NamedTuple

import numpy as np

from forestwave.physics.exact.bessel import ASYMPTOTIC, far_weights, near_weights, wave_weights
from forestwave.physics.lanes import WIDTH, inverse, load, size, sqrt, store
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
    """A mesh in order of falling reach, so that any distance needs only its first panels."""

    panels: np.ndarray
    factors: np.ndarray  # lanes [panel, what]: 1/λ, and half-width × √(2/πλ)
    samples: np.ndarray  # [term, node, real parts by pair and then imaginary parts]
    doubts: np.ndarray  # [term, panel, pair]
    terms: np.ndarray
    depth: float


@leaf
def _reach(mesh: Mesh, count: int, panel: int, neighbour: int) -> float:
    return WIDE / min(mesh.panels[panel, SMOOTH], mesh.panels[min(max(neighbour, 0), count - 1), SMOOTH])


@leaf
def _copy_panel(mesh: Mesh, panel: int, to: Integrands, place: int) -> None:
    pairs = mesh.samples.shape[2]
    for term in range(len(to.terms)):
        for node in range(WIDTH):
            for pair in range(pairs):
                to.samples[term, place * WIDTH + node, pair] = mesh.samples[panel, term, pair, 0, node]
                to.samples[term, place * WIDTH + node, pairs + pair] = mesh.samples[panel, term, pair, 1, node]
        for pair in range(pairs):
            to.doubts[term, place, pair] = mesh.doubts[panel, term, pair]
    start, half = mesh.panels[panel, START], mesh.panels[panel, HALF]
    to.panels[place, START], to.panels[place, HALF] = start, half
    to.panels[place, SMOOTH] = mesh.panels[panel, SMOOTH]
    reciprocal = inverse(panel_nodes(start, half, to.depth, 0.0))
    store(to.factors, (place, _RECIPROCAL, 0), reciprocal)
    store(to.factors, (place, _AMPLITUDE, 0), sqrt(reciprocal * (2 / math.pi)) * half)


@compiled
def arrange(mesh: Mesh, count: int, terms: np.ndarray, depth: float) -> Integrands:
    """Order the first `count` panels of a mesh by reach: a counting sort, since reaches are powers of two apart."""
    pairs = mesh.samples.shape[2]
    result = Integrands(
        np.empty((count, 5)),
        np.empty((count, 2, 2, WIDTH)),
        np.empty((len(terms), count * WIDTH, 2 * pairs)),
        np.empty((len(terms), count, pairs)),
        terms,
        depth,
    )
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
        _copy_panel(mesh, panel, result, place)
        result.panels[place, _LOWER_REACH] = _reach(mesh, count, panel, panel - 1)
        result.panels[place, _UPPER_REACH] = _reach(mesh, count, panel, panel + 1)
    return result


@leaf
def _panels_needed(panels: np.ndarray, distance: float) -> int:
    count = 0
    while count < len(panels) and distance < max(panels[count, _LOWER_REACH], panels[count, _UPPER_REACH]):
        count += 1
    return count


@leaf
def _fill_weights(integrands: Integrands, distance: float, weights: np.ndarray, sizes: np.ndarray, row: int) -> None:
    """One distance's row of weights[term, row] and of sizes[term, row, panel], by which a panel's doubt counts."""
    panels, terms = integrands.panels, integrands.terms
    needed = _panels_needed(panels, distance)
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
            store(weights, (term, row, panel * WIDTH), weight)
            sizes[term, row, panel] = boost * size(weight)

    zero = load(integrands.factors, (0, _RECIPROCAL, 0)) * 0
    for panel in range(needed, len(panels)):
        # What a panel left out truly holds falls as exp(−κ × distance to a singularity). This power stays above that.
        half = panels[panel, HALF]
        faint = (10 * per_distance / panels[panel, SMOOTH]) ** 12 * math.sqrt(half) * envelope
        for term in range(len(terms)):
            sizes[term, row, panel] = faint
            if panel * WIDTH < weights.shape[3]:
                store(weights, (term, row, panel * WIDTH), zero)


@leaf
def _accumulate(products: np.ndarray, bounds: np.ndarray, column: int, values: np.ndarray, errors: np.ndarray) -> None:
    """Add one term to its element. `products` holds the four real products that make each complex one."""
    rows, pairs = bounds.shape
    for row in range(rows):
        for pair in range(pairs):
            real = products[2 * row, pair] - products[2 * row + 1, pairs + pair]
            imaginary = products[2 * row, pairs + pair] + products[2 * row + 1, pair]
            values[row, column + pair] += complex(real, imaginary)
            errors[row, column + pair] += bounds[row, pair]


@compiled
def transform(integrands: Integrands, distances: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """Fill values and errors [distance, element × pair] for sorted distances."""
    terms, count, pairs = integrands.doubts.shape
    for row in range(len(distances)):
        for column in range(values.shape[1]):
            values[row, column], errors[row, column] = 0, FLOOR
    tile = min(len(distances), max(1, min(16, 8192 // count)))
    room = np.empty(terms * tile * 2 * count * WIDTH)
    for first in range(0, len(distances), tile):
        rows = min(tile, len(distances) - first)
        nodes = WIDTH * max(1, _panels_needed(integrands.panels, distances[first]))
        weights = room[: terms * rows * 2 * nodes].reshape((terms, rows, 2, nodes))
        sizes = np.empty((terms, rows, count))
        for row in range(rows):
            _fill_weights(integrands, distances[first + row], weights, sizes, row)
        for term in range(terms):
            products = np.dot(weights[term].reshape((2 * rows, nodes)), integrands.samples[term, :nodes])
            bounds = np.dot(sizes[term], integrands.doubts[term])
            _accumulate(products, bounds, integrands.terms[term, ELEMENT] * pairs, values[first:], errors[first:])
