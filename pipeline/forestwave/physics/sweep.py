"""The engine over parameters that broadcast, with each integral done once."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from forestwave.physics import engine
from forestwave.physics.media import Media, Values, describes_medium
from forestwave.physics.quantities import Link


def _axes(arrays: Iterable[np.ndarray]) -> list[int]:
    return sorted({axis for array in arrays for axis, length in enumerate(array.shape) if length > 1})


def _roles(values: Values) -> list[list[int]]:
    """The axes along which the medium, the pair of heights and the distance vary."""
    medium = _axes(value for name, value in values.items() if describes_medium(name))
    return [medium, _axes([values["tx_height_m"], values["rx_height_m"]]), _axes([values["distance_m"]])]


def _at(arrays: Values, positions: Mapping[int, int]) -> Values:
    """Views at one position along some axes, which stay, with length one."""
    if not positions:
        return arrays

    def index(array: np.ndarray) -> tuple[slice, ...]:
        cuts = (positions.get(axis) if length > 1 else None for axis, length in enumerate(array.shape))
        return tuple(slice(None) if cut is None else slice(cut, cut + 1) for cut in cuts)

    return {name: array[index(array)] for name, array in arrays.items()}


def _unfold(array: np.ndarray, roles: list[list[int]], shape: tuple[int, ...], order: np.ndarray | None) -> np.ndarray:
    """From [medium, pair, sorted distance] to the axes of the sweep."""
    if order is not None and array.shape[2] > 1:
        array = array.take(order, axis=2)
    axes = [axis for role, length in zip(roles, array.shape, strict=True) if length > 1 for axis in role]
    array = array.reshape([shape[axis] for axis in axes]).transpose(np.argsort(axes))
    return array[tuple(slice(None) if axis in axes else None for axis in range(len(shape)))]


def _evaluate_product(values: Values, layers: Sequence[str], out: Values, notes: Counter[str]) -> None:
    """One model, where media, heights and distances vary along separate axes."""
    shape = np.broadcast_shapes(*(value.shape for value in values.values()))
    tx, rx = (side.ravel() for side in np.broadcast_arrays(values["tx_height_m"], values["rx_height_m"]))
    distances, order = values["distance_m"].ravel(), None
    if np.any(distances[1:] <= distances[:-1]):
        distances, order = np.unique(distances, return_inverse=True)
    ways = {name: values.get(name, np.array("matched")) for name in ("polarization", "rx_polarization")}
    sent, received = (words.ravel().tolist() for words in ways.values())
    media = Media.from_parameters(values, layers)
    solution = engine.solve(
        values["model"].item(), media, (tx, rx), distances, sent, list(out), rx_polarizations=received
    )
    solution = solution.rearranged(partial(_unfold, roles=_roles(values), shape=shape, order=order))

    points = int(np.prod(shape)) // len(sent) // len(received)
    for (i, polarization), (j, rx_polarization) in itertools.product(enumerate(sent), enumerate(received)):
        link = Link(solution, polarization, values["tilt_deg"], values["azimuth_deg"], rx_polarization)
        positions = {axis: at for words, at in zip(ways.values(), (i, j), strict=True) for axis in _axes([words])}
        for quantity, array in _at(out, positions).items():
            link.write(quantity, array)
        for note, mask in link.notes.items():
            notes[note] += int(np.count_nonzero(mask)) * (points // mask.size)


def evaluate(values: Values, layers: Sequence[str], out: Values) -> Counter[str]:
    """Fill the arrays in `out`, named by quantity, and count the points that deserve each kind of warning.

    The parameters in `values` all have the same number of axes, one at least. The arrays in `out` have their
    broadcast shape, and fields a last axis for the component.
    """
    shape = np.broadcast_shapes(*(value.shape for value in values.values()))
    # An axis that ties two roles together, as when antennas follow the treetops, is taken a position at a time.
    uses = Counter(axis for role in _roles(values) for axis in role)
    looped = [axis for axis, count in uses.items() if count > 1] + _axes([values["model"]])
    notes: Counter[str] = Counter()
    for where in itertools.product(*(range(shape[axis]) for axis in looped)):
        positions = dict(zip(looped, where, strict=True))
        _evaluate_product(_at(values, positions), layers, _at(out, positions), notes)
    return +notes
