"""The global search: descend from the best dips of the scan, and hop between fringes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from forestwave.fitting.search.descent import refine
from forestwave.fitting.search.scan import Scan, dips, grid_through, lowest
from forestwave.fitting.search.workers import Workers

_MOST_HOPS = 6
_MOST_MINIMA = 40
_REFINED, _RIVAL = 3, 1.01  # So many minima are refined, if their costs are within this factor of the best.
_ROUNDS = 9  # that a descent usually takes
_NEAR = 64  # samples next to a minimum, for each axis


@dataclass(frozen=True)
class Landscape:
    """What the search saw. Minima are distinct, and the best comes first."""

    minima: np.ndarray
    costs: np.ndarray
    scan: Scan


def spread_out(positions: np.ndarray, costs: np.ndarray, cell: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The best positions, in order, leaving out any within `cell` of a better one."""
    kept: list[int] = []
    for index in lowest(costs, 50 * most):
        if len(kept) < most and (np.abs(positions[kept] - positions[index]) > cell).any(axis=1).all():
            kept.append(index)
    return positions[kept], costs[kept]


def _best(workers: Workers, positions: np.ndarray, count: int) -> np.ndarray:
    return positions[np.argsort(workers.costs(positions), kind="stable")[:count]]


def _starts(workers: Workers, scan: Scan) -> np.ndarray:
    """The dips of the scan. Where its costs are only a guide, more are taken and ranked again on all the rows."""
    cell, spare = workers.misfit.cell, 1 if scan.exact else 4
    count = int(np.clip(len(scan.positions) // 160, 12, 96 * workers.plan.effort + 12))
    affordable = max(workers.plan.descent // (_ROUNDS * (len(cell) + 1)), 1)
    if scan.on_grid:
        index = dips(scan.costs, spare * count)
        starts = scan.positions[index[lowest(scan.costs.ravel()[index], spare * affordable)]]
    else:
        starts = spread_out(scan.positions, scan.costs, cell, spare * min(2 * count, affordable))[0]
    return starts if scan.exact else _best(workers, starts, min(max(12, count // 4), affordable))


def _hop(workers: Workers, around: np.ndarray, lengths: list[int], trials: int) -> tuple[np.ndarray, np.ndarray]:
    """Scan along each axis through a minimum, where the right fringe stands out now that the other axes are tuned.

    Also sample finely next to it, since a row that lies near a null of the field splits one valley into several.
    """
    cell, lines = workers.misfit.cell, (grid_through(around, {axis: count}) for axis, count in enumerate(lengths))
    starts = [line[dips(workers.costs(line), 4)] for line in lines]
    near = np.clip(around + cell * (3 * qmc.Halton(len(cell), scramble=False).random(_NEAR * len(cell)) - 1.5), 0, 1)
    return workers.descend(np.vstack([*starts, spread_out(near, workers.costs(near), cell / 5, 4)[0], around]), trials)


def search(workers: Workers, scan: Scan, start: np.ndarray | None = None) -> Landscape | None:
    """None if the model has no value anywhere. `start` is a position to try as well."""
    misfit, cell, plan = workers.misfit, workers.misfit.cell, workers.plan
    if not misfit.axes:
        costs = misfit.costs(scan.positions)
        return Landscape(scan.positions, costs, scan) if np.isfinite(costs[0]) else None

    if not len(starts := _starts(workers, scan)):
        return None
    if start is not None and plan.descent > 2 * _ROUNDS * (len(cell) + 1):
        starts = np.vstack([starts, start])
    minima, costs = spread_out(*workers.descend(starts, plan.descent), cell / 20, 4 * _MOST_MINIMA)
    if not len(minima):
        return None

    lengths = [min(max(axis.samples + 1, 32), 20_000) for axis in misfit.axes]
    samples, descent = sum(lengths) + _NEAR * len(cell), 40 * (len(cell) + 1)
    hops = min(_MOST_HOPS, plan.hops // (samples + descent))
    for _ in range(hops):
        before, (more, more_costs) = costs[0], _hop(workers, minima[0], lengths, plan.hops // hops - samples)
        minima, costs = spread_out(np.vstack([minima, more]), np.append(costs, more_costs), cell / 20, 4 * _MOST_MINIMA)
        if costs[0] > before * (1 - 0.1 / misfit.rows):
            break
    if not hops:  # The best may have been cut short.
        minima[:1], costs[:1] = workers.descend(minima[:1], plan.hops)
    return Landscape(*spread_out(minima, costs, cell / 20, _MOST_MINIMA), scan)


def finished(landscape: Landscape, workers: Workers, true: Workers) -> Landscape:
    """With the best minima taken to full precision by lmfit, on the `true` model."""
    count = np.count_nonzero(landscape.costs[:_REFINED] < _RIVAL * landscape.costs[0]) or 1
    tasks = [
        (true.misfit, position, true.plan.finish)
        for position in landscape.minima[: count if true.plan.finish >= 40 else 1]
    ]
    refined, true_costs = map(np.array, zip(*true.spread(refine, tasks), strict=True))
    minima = np.vstack([refined[np.argsort(true_costs, kind="stable")], landscape.minima[len(tasks) :]])
    return replace(
        landscape, minima=minima, costs=np.append(workers.costs(minima[: len(tasks)]), landscape.costs[len(tasks) :])
    )
