"""The global search: sample as finely as the fringes need, descend from the best, and hop between fringes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.stats import qmc

from forestwave.fitting.model.space import Axis
from forestwave.fitting.search.descent import refine
from forestwave.fitting.search.workers import Workers

_MOST_SAMPLES = 60_000  # at effort 1
_MOST_HOPS = 6
_MOST_MINIMA = 40
_REFINED = 3


@dataclass(frozen=True)
class Landscape:
    """What the search saw. Minima are distinct, and the best comes first."""

    minima: np.ndarray
    costs: np.ndarray
    grid: np.ndarray | None  # the cost on a full grid, where one was affordable
    wanted: int  # the samples that the physics asks for
    taken: int


def samples_wanted(axes: tuple[Axis, ...]) -> int:
    return math.prod(axis.samples for axis in axes)


def samples_taken(axes: tuple[Axis, ...], effort: float) -> int:
    return min(samples_wanted(axes), round(_MOST_SAMPLES * effort))


def grid_through(position: np.ndarray, counts: dict[int, int]) -> np.ndarray:
    """Positions on a grid over some axes, given with their counts, with the others as in `position`."""
    lines = [
        np.linspace(0, 1, counts[axis]) if axis in counts else position[axis : axis + 1]
        for axis in range(len(position))
    ]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(position))


def _lowest(costs: np.ndarray, eligible: np.ndarray, count: int) -> np.ndarray:
    index = np.flatnonzero(eligible.ravel() & np.isfinite(costs.ravel()))
    return index[np.argsort(costs.ravel()[index], kind="stable")[:count]]


def _dips(costs: np.ndarray, count: int) -> np.ndarray:
    """The best samples that lie below all their neighbours, and the best that do so along the finest axis."""
    in_all = costs == ndimage.minimum_filter(costs, size=3, mode="nearest")
    in_finest = costs == ndimage.minimum_filter1d(costs, 3, axis=int(np.argmax(costs.shape)), mode="nearest")
    return np.union1d(_lowest(costs, in_all, count), _lowest(costs, in_finest, count // 2))


def _spread_out(positions: np.ndarray, costs: np.ndarray, cell: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The best positions, in order, leaving out any within `cell` of a better one."""
    kept: list[int] = []
    for index in _lowest(costs, np.ones(len(costs), bool), 50 * most):
        if len(kept) < most and (np.abs(positions[kept] - positions[index]) > cell).any(axis=1).all():
            kept.append(index)
    return positions[kept], costs[kept]


def _hop(workers: Workers, around: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scan along each axis through a minimum. Now that the other axes are tuned, the right fringe stands out."""
    starts = []
    for index, axis in enumerate(workers.misfit.axes):
        line = grid_through(around, {index: min(max(axis.samples + 1, 32), 20_000)})
        starts.append(line[_dips(workers.costs(line), 4)])
    return workers.descend(np.concatenate([*starts, around[None]]))


def _polish(workers: Workers, around: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sample finely next to a minimum. A row that lies near a null of the field splits one valley into several."""
    cell = workers.misfit.cell
    near = np.clip(around + cell * (3 * qmc.Halton(len(cell), scramble=False).random(64 * len(cell)) - 1.5), 0, 1)
    return workers.descend(_spread_out(near, workers.costs(near), cell / 5, 4)[0])


def search(workers: Workers, scout: Workers, effort: float, start: np.ndarray | None) -> Landscape | None:
    """None if the model has no value anywhere. `start` is a position to try as well.

    The first scan is made by `scout`, whose misfit may hold only a sample of the rows. Its dips are ranked on them all.
    """
    misfit = workers.misfit
    axes, cell = misfit.axes, misfit.cell
    if not axes:
        costs = misfit.costs(np.empty((1, 0)))
        return Landscape(np.empty((1, 0)), costs, None, 1, 1) if np.isfinite(costs[0]) else None

    wanted, taken = samples_wanted(axes), samples_taken(axes, effort)
    count, grid = int(np.clip(taken // 160, 12, 96 * effort + 12)), None
    spare = 1 if scout is workers else 4
    if taken == wanted:
        samples = grid_through(np.zeros(len(axes)), {index: axis.samples for index, axis in enumerate(axes)})
        grid = scout.costs(samples).reshape([axis.samples for axis in axes])
        starts = samples[_dips(grid, spare * count)]
    else:
        samples = qmc.Halton(len(axes), rng=0).random(taken)
        starts = _spread_out(samples, scout.costs(samples), cell, 2 * spare * count)[0]
    if not len(starts):
        return None
    if scout is not workers:
        starts = starts[np.argsort(workers.costs(starts), kind="stable")[: max(12, count // 2)]]
        grid = None if grid is None else grid * (misfit.weight.sum() / scout.misfit.weight.sum())
    minima, costs = workers.descend(starts if start is None else np.vstack([starts, start]))

    explored = np.empty((0, len(axes)))
    for _ in range(_MOST_HOPS):
        minima, costs = _spread_out(minima, costs, cell / 20, 4 * _MOST_MINIMA)
        if (np.abs(explored - minima[0]) < cell / 10).all(axis=1).any():
            break
        explored, before = np.vstack([explored, minima[0]]), costs[0]
        for more, more_costs in (_hop(workers, minima[0]), _polish(workers, minima[0])):
            minima, costs = np.concatenate([minima, more]), np.concatenate([costs, more_costs])
        if costs.min() > before * (1 - 0.1 / misfit.predictor.rows):
            break

    minima, costs = _spread_out(minima, costs, cell / 20, 4 * _MOST_MINIMA)
    for index, (position, cost) in enumerate(workers.map(refine, [(position,) for position in minima[:_REFINED]])):
        minima[index], costs[index] = position, cost
    return Landscape(*_spread_out(minima, costs, cell / 20, _MOST_MINIMA), grid, wanted, taken)
