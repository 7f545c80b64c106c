"""The first look at the misfit: samples as fine as the fringes need, on as few rows as will show the dips.

Where the samples lie never depends on the measurements, so the held-out test can use them too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.stats import qmc

from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.model.space import Axis
from forestwave.fitting.problem import Problem
from forestwave.fitting.search.workers import Workers

_MOST_SAMPLES = 60_000  # at effort 1
_SCAN_POINTS = 1e7  # samples × rows, at effort 1
_LEAST_SCAN_ROWS = 256
_GLANCE_ROWS = 40
_SECOND_LOOK = 0.06  # the share of the samples that are worth more than a glance


@dataclass(frozen=True)
class Scan:
    positions: np.ndarray
    costs: np.ndarray  # shaped as a grid, where the positions are one
    on_grid: bool
    exact: bool  # whether the costs are the misfit's own, and not a guide from fewer rows or a simpler likelihood


@dataclass(frozen=True)
class Scouts:
    """Cheaper views of a large table: a sample of its rows, and a smaller one for a first glance."""

    sample: Workers
    glance: Workers | None = None

    @property
    def racing(self) -> bool:
        """Whether the table is so large that each stage passes on only what is promising."""
        return self.glance is not None

    def second_look(self, positions: np.ndarray, glanced: np.ndarray, share: float = _SECOND_LOOK) -> np.ndarray:
        """The sample's costs where a glance is promising, and infinity elsewhere."""
        costs, chosen = np.full(len(positions), np.inf), lowest(glanced, math.ceil(share * len(positions)))
        costs[chosen] = self.sample.costs(positions[chosen])
        return costs


def samples_wanted(axes: tuple[Axis, ...]) -> int:
    return math.prod(axis.samples for axis in axes)


def samples_taken(workers: Workers) -> int:
    most = min(round(_MOST_SAMPLES * workers.plan.effort), workers.trials_for("scan"))
    return max(min(samples_wanted(workers.misfit.axes), most), 1)


def grid_through(position: np.ndarray, counts: dict[int, int]) -> np.ndarray:
    """Positions on a grid over some axes, given with their counts, with the others as in `position`."""
    lines = [
        np.linspace(0, 1, counts[axis]) if axis in counts else position[axis : axis + 1]
        for axis in range(len(position))
    ]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(position))


def lowest(costs: np.ndarray, count: int, eligible: np.ndarray | bool = True) -> np.ndarray:
    index = np.flatnonzero(eligible & np.isfinite(costs))
    return index[np.argsort(costs.ravel()[index], kind="stable")[:count]]


def dips(costs: np.ndarray, count: int) -> np.ndarray:
    """The best samples that lie below all their neighbours, and the best that do so along the finest axis."""
    in_all = costs == ndimage.minimum_filter(costs, size=3, mode="nearest")
    in_finest = costs == ndimage.minimum_filter1d(costs, 3, axis=int(np.argmax(costs.shape)), mode="nearest")
    return np.union1d(lowest(costs, count, in_all), lowest(costs, count // 2, in_finest))


def _costs_by_subset(misfit: Misfit, positions: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    """[position, all the rows and then each subset]."""
    losses = misfit.losses(positions)
    costs = np.column_stack([misfit.likelihood.settle(losses).costs, misfit.likelihood.plain_costs(losses, subsets)])
    return costs * misfit.penalty(positions)[:, None]


def _glance_at_grid(glance: Workers, positions: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    """The misfit has no fringes along a conductivity, so there one sample in three stands for its neighbours."""
    axes = glance.misfit.axes
    stand_ins = [
        np.minimum(np.arange(axis.samples) // 3 * 3 + 1, axis.samples - 1)
        if axis.name.endswith("conductivity_ms_per_m")
        else np.arange(axis.samples)
        for axis in axes
    ]
    index = np.arange(len(positions)).reshape([axis.samples for axis in axes])[np.ix_(*stand_ins)]
    chosen, inverse = np.unique(index.ravel(), return_inverse=True)
    return glance.in_batches(_costs_by_subset, positions[chosen], subsets)[inverse]


def take_scan(problem: Problem, workers: Workers, subsets: np.ndarray) -> tuple[Scouts, Scan, list[Scan]]:
    """The scan of all the rows, and of each subset that the mask [subset, row] gives. Those see no other row."""
    axes, effort, taken = workers.misfit.axes, workers.plan.effort, samples_taken(workers)
    on_grid = taken == samples_wanted(axes)
    if not axes:
        positions = np.empty((1, 0))
    elif on_grid:
        positions = grid_through(np.zeros(len(axes)), {index: axis.samples for index, axis in enumerate(axes)})
    else:
        positions = qmc.Halton(len(axes), rng=0).random(taken)

    count, scouts = max(_LEAST_SCAN_ROWS, int(_SCAN_POINTS * effort / 3 / taken)), Scouts(workers)
    # A path's march serves all its rows at once, so fewer rows would save nothing.
    large = taken * workers.misfit.forward.points > _SCAN_POINTS * effort and not problem.marched
    if large and 2 * count <= problem.rows:
        rows, few = problem.sample_of_rows(count), round(_GLANCE_ROWS * max(effort, 1)) + 8 * problem.gains
        scouts = Scouts(workers.on(problem.take(rows)))
        if on_grid and 3 * few < count:
            rows = problem.sample_of_rows(few)
            scouts = Scouts(scouts.sample, workers.on(problem.take(rows)))
        subsets = subsets[:, rows]
    if scouts.glance is None:
        costs = scouts.sample.in_batches(_costs_by_subset, positions, subsets)
    else:
        costs = _glance_at_grid(scouts.glance, positions, subsets)
        costs[:, 0] = scouts.second_look(positions, costs[:, 0])

    shape, exact = [axis.samples for axis in axes] if on_grid else [taken], scouts.sample is workers
    whole, *parts = (column.reshape(shape or 1) for column in costs.T)
    parts_exact = exact and workers.misfit.likelihood.plain
    return scouts, Scan(positions, whole, on_grid, exact), [Scan(positions, c, on_grid, parts_exact) for c in parts]
