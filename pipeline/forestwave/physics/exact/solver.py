"""Runs the exact model: for each medium lay a mesh, transform it, and tighten it until the error bound is small."""

from collections.abc import Iterator, Sequence

import numpy as np

from forestwave.parameters import COINCIDENT_M
from forestwave.physics.exact.dense import transform_dense
from forestwave.physics.exact.kernel import cut_stack
from forestwave.physics.exact.mesh import empty_mesh, fill_mesh, path_depth
from forestwave.physics.exact.reach import arrange
from forestwave.physics.exact.transform import FLOOR
from forestwave.physics.jit import entry, leaf
from forestwave.physics.media import Media
from forestwave.physics.terms import RECIPROCAL, Green, term_factors, term_table

_TOLERANCES = (1e-7, 1e-10, 1e-13)  # on the kernel, tried in turn
_MOST_SAMPLES = 1 << 20  # panels × terms × pairs, 256 bytes each


@leaf
def _good_enough(values: np.ndarray, errors: np.ndarray, target: float) -> bool:
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            value = values[row, column]
            if not errors[row, column] <= target * max(abs(value.real), abs(value.imag)) + 4 * FLOOR:
                return False
    return True


@leaf
def _deliver(found: np.ndarray, bounds: np.ndarray, slots: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """Copy [distance, element × pair] to [element, slot, distance]; each row of `slots` is a pair and its slot."""
    pairs = found.shape[1] // len(values)
    for element in range(len(values)):
        for row in range(len(slots)):
            column, slot = element * pairs + slots[row, 0], slots[row, 1]
            for distance in range(len(found)):
                values[element, slot, distance] = found[distance, column]
                errors[element, slot, distance] = bounds[distance, column]


@entry
def _integrate(
    media: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    antennas: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    terms: np.ndarray,
    factors: np.ndarray,
    distances_m: np.ndarray,
    target: float,
    values: np.ndarray,
    errors: np.ndarray,
) -> None:
    wavenumbers, tops, horizontal, vertical = media
    heights, tx, rx, slots = antennas
    mesh = empty_mesh(129, len(terms), len(tx))  # An odd stride spreads the samples over the cache.
    distances = np.empty(distances_m.shape[1])
    found = np.empty((len(distances), values.shape[1] * len(tx)), np.complex128)
    bounds = np.empty(found.shape)
    for medium, k0 in enumerate(wavenumbers):
        for index in range(len(distances)):
            distances[index] = distances_m[min(medium, len(distances_m) - 1), index] * k0
        stack = cut_stack(
            k0, tops[medium], horizontal[medium], vertical[medium], heights[medium], tx, rx, terms, factors[medium]
        )
        depth = path_depth(stack, distances[-1])
        solved = False
        for tolerance in _TOLERANCES:
            count = fill_mesh(stack, mesh, depth, distances[0], distances[-1], tolerance)
            while count == 0 and 2 * mesh.doubts.size <= _MOST_SAMPLES:
                mesh = empty_mesh(2 * len(mesh.panels) - 1, len(terms), len(tx))
                count = fill_mesh(stack, mesh, depth, distances[0], distances[-1], tolerance)
            if count == 0:
                break
            transform_dense(arrange(mesh, count, terms, depth, distances[0]), distances, found, bounds)
            solved = True
            if _good_enough(found, bounds, target):
                break
        if not solved:
            found.fill(np.nan)
            bounds.fill(np.inf)
        _deliver(found, bounds, slots, values[medium], errors[medium])


def _blocks(media: Media, upper: np.ndarray, terms: int) -> Iterator[slice]:
    """Split pairs, sorted by their upper height, into blocks whose mesh stays small. High antennas need many panels."""
    panels = 100 + media.wavenumber.max() * np.maximum(upper, media.tops.max())
    most = np.clip(_MOST_SAMPLES / 16 / terms / panels, 1, 128).astype(int)
    start = 0
    while start < len(upper):
        stop = start + most[min(start + most[start], len(upper)) - 1]
        yield slice(start, stop)
        start = stop


def _solve_pairs(
    media: Media,
    levels: np.ndarray,
    tx: np.ndarray,
    rx: np.ndarray,
    distances: np.ndarray,
    elements: Sequence[str],
    target: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Values and errors [medium, element, pair, distance]. Pairs that reciprocity makes equal are solved once.

    `levels` are rising heights, which `tx` and `rx` index. They and `distances` have a row for each medium, or one.
    """
    lower, upper = np.minimum(tx, rx), np.maximum(tx, rx)
    downwards = np.zeros(len(tx), bool) if RECIPROCAL.issuperset(elements) else tx > rx
    order = np.lexsort((downwards, -lower, upper))
    keys = np.stack([lower, upper, downwards])[:, order]
    is_new = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    pair_of = np.cumsum(is_new) - 1
    lower, upper, downwards = (array[order[is_new]] for array in (lower, upper, downwards))
    tx, rx = np.where(downwards, upper, lower), np.where(downwards, lower, upper)

    terms = term_table(elements)
    values = np.empty((len(media), len(elements), len(order), distances.shape[1]), complex)
    errors = np.empty(values.shape)
    pending = list(_blocks(media, levels.max(axis=0)[upper], len(terms)))
    while pending:
        block = pending.pop()
        used, index = np.unique(np.concatenate([tx[block], rx[block]]), return_inverse=True)
        tx_index, rx_index = index.reshape(2, -1)
        layer, z = media.locate(levels[:, used])
        served = slice(*np.searchsorted(pair_of, [block.start, block.stop]))
        slots = np.stack([pair_of[served] - block.start, order[served]], axis=1)
        factors = term_factors(elements, media, layer[:, tx_index], layer[:, rx_index])
        stacks = (media.wavenumber, media.tops, media.horizontal, media.vertical)
        antennas = (np.ascontiguousarray(z), tx_index, rx_index, slots)  # Another layout would be compiled anew.
        _integrate(stacks, antennas, terms, factors, distances, target, values, errors)
        if len(tx_index) > 1 and np.isinf(errors[:, 0, slots[0, 1], 0]).any():  # Out of room: take fewer pairs.
            middle = block.start + len(tx_index) // 2
            pending += [slice(block.start, middle), slice(middle, block.stop)]
    return values, errors


def _solve_levels(
    media: Media,
    levels: np.ndarray,
    pairs: np.ndarray,
    distances: np.ndarray,
    elements: Sequence[str],
    target: float,
) -> Green:
    tx, rx = pairs
    apart = (np.abs(levels[:, tx] - levels[:, rx]) + distances[:, :1]).min(axis=0) >= COINCIDENT_M
    if apart.all():
        values, errors = _solve_pairs(media, levels, tx, rx, distances, elements, target)
    else:
        values = np.full((len(media), len(elements), len(tx), distances.shape[1]), np.nan, complex)
        errors = np.zeros(values.shape)
        split = np.searchsorted(distances[0], COINCIDENT_M)
        for some, part in ((np.flatnonzero(apart), slice(split)), (np.arange(len(tx)), slice(split, None))):
            if len(some) and distances[:, part].size:
                solved = _solve_pairs(media, levels, tx[some], rx[some], distances[:, part].copy(), elements, target)
                values[:, :, some, part], errors[:, :, some, part] = solved
    return Green.from_stacked(elements, values, errors, {"too_fine": np.isinf(errors[:, 0, :, -1:])})


def solve(
    media: Media, tx: np.ndarray, rx: np.ndarray, distances: np.ndarray, elements: Sequence[str], target: float
) -> Green:
    """The exact elements, with estimated relative errors below `target` if rounding allows. NaN where antennas meet."""
    heights = np.concatenate([tx, rx], axis=-1)
    if heights.ndim == distances.ndim == 1:
        levels, index = np.unique(heights, return_inverse=True)
        return _solve_levels(media, levels[None], index.reshape(2, -1), distances[None], elements, target)
    # Media whose antennas stand in the same order, and meet at the same points, are solved together.
    heights, distances = (np.broadcast_to(part, (len(media), part.shape[-1])) for part in (heights, distances))
    ranks, levels = heights.argsort(axis=1, kind="stable").argsort(axis=1), np.sort(heights)
    meeting = np.abs(tx - rx) + distances[:, :1] < COINCIDENT_M
    kinds = np.ascontiguousarray(np.hstack([ranks, meeting, (distances < COINCIDENT_M).sum(axis=1, keepdims=True)]))
    kind_of = np.unique(kinds.view(f"V{kinds.strides[0]}").ravel(), return_inverse=True)[1]
    groups = [np.flatnonzero(kind_of == kind) for kind in range(kind_of.max() + 1)]
    parts = [
        _solve_levels(media.take(rows), levels[rows], ranks[rows[0]].reshape(2, -1), distances[rows], elements, target)
        for rows in groups
    ]
    return Green.joined(parts, groups, (len(media), tx.shape[-1], distances.shape[1]))
