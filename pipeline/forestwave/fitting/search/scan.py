"""The first look at the misfit: samples as fine as the fringes need, on as few rows as will show the dips.

Where the samples lie never depends on the measurements, so the held-out test can use them too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.stats import qmc

from forestwave.fitting.model.forward import Forward
from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.model.space import Axis
from forestwave.fitting.problem import Problem
from forestwave.fitting.search.workers import Workers
from forestwave.physics.media import describes_medium

_SCAN_VALUES = 1e7  # samples × rows, at effort 1
_LEAST_ROWS = 256
_GUIDING_ROWS = 48  # Enough to show the dips, which are then ranked again on all the rows.
#: A forest is tried with so many heights at once, each of which then costs about half a trial.
_REPEATS = 16
_MOST_KEPT = 4_000_000  # losses


@dataclass(frozen=True)
class Scan:
    positions: np.ndarray
    costs: np.ndarray  # shaped as a grid, where the positions are one
    on_grid: bool
    exact: bool  # whether the costs are the misfit's own, and not a guide from fewer rows or a simpler likelihood
    losses: np.ndarray | None  # [position, row], unless they would take too much room


def samples_wanted(axes: tuple[Axis, ...]) -> int:
    return math.prod(axis.samples for axis in axes)


def _cheap_axes(problem: Problem) -> np.ndarray:
    """Those along which the exact model shares most of its work, such as heights; unless all are."""
    users = ([name, *(one for one, leader in problem.leaders.items() if leader == name)] for name in problem.bounds)
    cheap = np.array([not any(map(describes_medium, names)) for names in users], bool)
    return cheap & (problem.fixed["model"] == "exact" and not cheap.all())


def samples_taken(problem: Problem, workers: Workers) -> int:
    wanted, allowed = samples_wanted(workers.misfit.axes), max(workers.plan.scan, 1)
    if wanted <= allowed or not _cheap_axes(problem).any():
        return min(wanted, allowed)
    return _REPEATS * max(allowed // (_REPEATS if problem.interpolant else 2), 1)


def subsample(problem: Problem, workers: Workers) -> list[int]:
    """The rows that the scan, the map and the folds' searches look at: all, unless the table is large."""
    count = int(_SCAN_VALUES * workers.plan.effort / samples_taken(problem, workers))
    count = max(_LEAST_ROWS + 20 * problem.gains, count)
    # A path's march serves all its rows at once, so fewer rows would save nothing.
    return problem.sample_of_rows(problem.rows if problem.marched or 2 * count > problem.rows else count)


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


def _batches(problem: Problem, misfit: Misfit, count: int) -> list[np.ndarray]:
    """Positions [forest, repeat, axis]. In a batch, every forest is repeated at the same values of the cheap axes."""
    axes, cheap = misfit.axes, _cheap_axes(problem)
    if not axes:
        return [np.empty((1, 1, 0))]
    if count == samples_wanted(axes):
        positions = grid_through(np.zeros(len(axes)), {index: axis.samples for index, axis in enumerate(axes)})[:, None]
    else:
        repeats = _REPEATS if cheap.any() else 1
        positions = qmc.Halton(len(axes), rng=0).random(count // repeats)[:, None].repeat(repeats, axis=1)
    batches = np.array_split(positions, min(-(-count // misfit.batch), len(positions)))
    others = qmc.Halton(max(cheap.sum(), 1), rng=1)
    for batch in batches if positions.shape[1] > 1 else ():
        batch[..., cheap] = others.random(_REPEATS)
    return batches


def _look(misfit: Misfit, batch: np.ndarray, subsets: np.ndarray, keep: bool) -> tuple[np.ndarray, np.ndarray]:
    """Costs [position, all the rows and then each subset], and the losses if they are to be kept."""
    (forests, repeats, _), positions = batch.shape, np.concatenate(batch)
    if repeats > 1 and isinstance(misfit.model, Forward):  # The repeats become rows, between which work is shared.
        held = {name: one.repeat(misfit.rows) for name, one in misfit.values(batch[0]).items() if np.ptp(one)}
        links = misfit.model.links.take(np.tile(np.arange(misfit.rows), repeats)).holding(held)
        losses = Forward(links).losses(misfit.values(batch[:, 0]), forests).reshape(len(positions), -1)
    else:
        losses = misfit.losses(positions)
    costs = np.column_stack([misfit.likelihood.settle(losses).costs, misfit.likelihood.plain_costs(losses, subsets)])
    return costs * misfit.penalty(positions)[:, None], losses[:, : misfit.rows * keep].astype(np.float32)


def take_scan(problem: Problem, workers: Workers, subsets: np.ndarray) -> tuple[Scan, list[Scan]]:
    """The scan of the whole table, and of each subset that the mask [subset, row] gives. Those see no other row."""
    axes, count, rows = workers.misfit.axes, samples_taken(problem, workers), subsample(problem, workers)
    if len(rows) < problem.rows and not problem.interpolant:
        rows = problem.sample_of_rows(int((_GUIDING_ROWS + 5 * problem.gains) * max(workers.plan.effort, 1)))
    on_grid, exact = count == samples_wanted(axes), len(rows) == problem.rows
    scout, keep = workers if exact else workers.on(problem.take(rows)), exact and count * len(rows) <= _MOST_KEPT
    batches = _batches(problem, scout.misfit, count)
    found = scout.spread(_look, [(scout.misfit, batch, subsets[:, rows], keep) for batch in batches])
    (costs, losses), positions = (
        map(np.concatenate, zip(*found, strict=True)),
        np.vstack([*map(np.concatenate, batches)]),
    )
    whole, *parts = (
        column.reshape(([axis.samples for axis in axes] if on_grid else [count]) or 1) for column in costs.T
    )
    plain = exact and workers.misfit.likelihood.plain
    return Scan(positions, whole, on_grid, exact, losses if keep else None), [
        Scan(positions, part, on_grid, plain, losses[:, seen] if keep and plain else None)
        for part, seen in zip(parts, subsets, strict=True)
    ]
