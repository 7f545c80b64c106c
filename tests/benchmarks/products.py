"""The engine's matrix products with nothing else: the floor of its method."""

import numba
import numpy as np

from forestwave.physics.exact.kernel import cut_stack
from forestwave.physics.exact.mesh import empty_mesh, fill_mesh, path_depth
from forestwave.physics.exact.reach import arrange, panels_needed
from forestwave.physics.exact.transform import _add_products
from forestwave.physics.media import Media
from forestwave.physics.terms import term_table


@numba.njit
def _prepare(k0, tops, permittivity, heights, tx, rx, terms, distances):
    stack = cut_stack(
        k0, tops, permittivity, permittivity, heights, tx, rx, terms, np.ones((3, len(tx)), np.complex128)
    )
    mesh, depth = empty_mesh(129, 3, len(tx)), path_depth(stack, distances[-1])
    integrands = arrange(
        mesh, fill_mesh(stack, mesh, depth, distances[0], distances[-1], 1e-7), terms, depth, distances[0]
    )
    return integrands, np.array([panels_needed(integrands.panels, distance) for distance in distances])


@numba.njit
def _multiply(integrands, needed, weights, values, repeats):
    for _ in range(repeats):
        for first in range(0, len(needed), 16):
            for term in range(3):
                _add_products(integrands, term, weights[term], needed[first : first + 16], values[first:])


def product_work(grid):
    """A function that does the cube's products, with one S/H standing for all 16; and the mean number of nodes."""
    media, heights = Media.from_parameters(grid.values, grid.layers), grid.values["tx_height_m"].ravel()
    tx, rx = np.array([(low, high) for high in range(8) for low in range(high, -1, -1)]).T.copy()
    terms, distances = term_table(["e_z/z", "e_phi/phi"]), grid.values["distance_m"].ravel()
    prepared = [
        _prepare(k0, media.tops[m], media.horizontal[m], heights, tx, rx, terms, distances * k0)
        for m, k0 in list(enumerate(media.wavenumber))[8::16]
    ]
    weights, values = np.ones((3, 16, 129, 2, 16)), np.zeros((64, 72), complex)
    return (lambda: [_multiply(*pair, weights, values, 16) for pair in prepared]), 16 * np.mean(
        [n for _, n in prepared]
    )
