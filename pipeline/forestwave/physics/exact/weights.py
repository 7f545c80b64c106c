"""One distance's row of weights, over the panels that it needs."""

import math
from typing import NamedTuple

import numpy as np

from forestwave.physics.exact.bessel import ASYMPTOTIC, hankel_factors, near_weights, turns, wave_weights
from forestwave.physics.exact.mesh import HALF, SMOOTH, START, panel_nodes
from forestwave.physics.exact.reach import (
    AMPLITUDE,
    LEVEL,
    LOWER_REACH,
    RECIPROCAL,
    UPPER_REACH,
    Integrands,
)
from forestwave.physics.jit import compiled, leaf
from forestwave.physics.lanes import WIDTH, Lanes, conjugate, exp, load, size, store
from forestwave.physics.terms import BESSEL, J0, J1, J1_OVER_X, J1_SLOPE

_KEPT_WAVES = 64


class Tile(NamedTuple):
    """The weights of up to 16 neighbouring distances, and room to make them."""

    weights: np.ndarray  # lanes [term, row, panel]
    sizes: np.ndarray  # lanes [term, panel], a row to a lane: by how much a panel's doubt counts
    needed: np.ndarray  # panels, by row
    phases: np.ndarray  # exp(i(λρ − π/4)) at the centre of each panel
    waves: np.ndarray  # lanes, shared by all panels of one width and the same ends
    waves_for: np.ndarray  # the distance, and the width and ends, for which each of those was made


@compiled
def empty_tile(terms: int, rows: int, panels: int) -> Tile:
    tile = Tile(
        np.empty((terms, rows, panels, 2, WIDTH)),
        np.zeros((terms, panels + 1, 2, WIDTH)),
        np.empty(rows, np.int64),
        np.zeros((2, panels + WIDTH)),
        np.empty((_KEPT_WAVES, 2, WIDTH)),
        np.empty((_KEPT_WAVES, 2)),
    )
    for key in range(_KEPT_WAVES):
        tile.waves_for[key, 0] = -1
    return tile


@leaf
def _fill_phases(panels: np.ndarray, needed: int, distance: float, phases: np.ndarray) -> None:
    for panel in range(needed):
        angle = 2 * math.pi * (turns(panels[panel, START] + panels[panel, HALF], distance) - 0.125)
        phases[0, panel], phases[1, panel] = 0, angle
    for panel in range(needed, needed + WIDTH):
        phases[0, panel] = phases[1, panel] = 0
    for first in range(0, needed, WIDTH):
        store(phases, (first,), exp(load(phases, (first,))))


@leaf
def _store(
    tile: Tile, terms: np.ndarray, row: int, panel: int, bessels: tuple[Lanes, Lanes, Lanes], rounding: float
) -> None:
    zeroth, first, over_x = bessels
    for term in range(len(terms)):
        bessel, weight = terms[term, BESSEL], zeroth
        if bessel == J1:
            weight = first
        elif bessel == J1_SLOPE:
            weight = zeroth - over_x
        elif bessel == J1_OVER_X:
            weight = over_x
        store(tile.weights, (term, row, panel, 0), weight)
        tile.sizes[term, panel, 0, row] = rounding * size(weight)


@leaf
def fill_row(integrands: Integrands, distance: float, tile: Tile, row: int) -> None:
    panels, terms, needed = integrands.panels, integrands.terms, tile.needed[row]
    per_distance, growth = 1 / max(distance, 1e-100), math.exp(integrands.depth * distance)
    envelope, shrink = math.sqrt(per_distance), 1 / growth
    only_zeroth = len(terms) == 1 and terms[0, BESSEL] == J0
    _fill_phases(panels, needed, distance, tile.phases)
    for panel in range(needed):
        start, half = panels[panel, START], panels[panel, HALF]
        if start * distance < ASYMPTOTIC:
            x = panel_nodes(start, half, integrands.depth, 0.0) * distance
            zeroth, over_x = near_weights(x, complex(half, -integrands.depth / 2 if start == 0 else 0))
            # The series rounds more than the expansion does.
            _store(tile, terms, row, panel, (zeroth, over_x * x, over_x), 8.0)
            continue

        lower_end, upper_end = distance < panels[panel, LOWER_REACH], distance < panels[panel, UPPER_REACH]
        kind = 4 * int(panels[panel, LEVEL]) + 2 * lower_end + upper_end
        key = kind & (_KEPT_WAVES - 1)
        if tile.waves_for[key, 0] != distance or tile.waves_for[key, 1] != kind:
            store(tile.waves, (key, 0), wave_weights(half, distance, lower_end, upper_end) * (0.5 * envelope))
            tile.waves_for[key, 0], tile.waves_for[key, 1] = distance, kind
        wave = load(tile.waves, (key, 0)) * complex(tile.phases[0, panel], tile.phases[1, panel])
        amplitude = load(integrands.factors, (panel, AMPLITUDE, 0))
        outgoing, incoming = wave * growth, conjugate(wave) * shrink
        cosine, sine = (outgoing + incoming) * amplitude, (incoming - outgoing) * amplitude * 1j
        reciprocal = load(integrands.factors, (panel, RECIPROCAL, 0)) * per_distance
        p, q = hankel_factors(0, reciprocal, start * distance)
        zeroth = first = over_x = p * cosine - q * sine
        if not only_zeroth:
            p, q = hankel_factors(1, reciprocal, start * distance)
            first = p * sine + q * cosine
            over_x = first * reciprocal
        _store(tile, terms, row, panel, (zeroth, first, over_x), 1.0)

    zero = load(integrands.factors, (0, RECIPROCAL, 0)) * 0
    for panel in range(needed, len(panels)):
        # What a panel left out truly holds falls as exp(−κ × distance to a singularity). This power stays above that.
        faint = (10 * per_distance / panels[panel, SMOOTH]) ** 12 * math.sqrt(panels[panel, HALF]) * envelope
        for term in range(len(terms)):
            tile.sizes[term, panel, 0, row] = faint
            # The row before, which is multiplied beside this one, may go further.
            if panel < tile.needed[max(row - 1, 0)]:
                store(tile.weights, (term, row, panel, 0), zero)
