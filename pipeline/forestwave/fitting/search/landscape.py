"""The global search: descend from the best dips of the scan, and hop between fringes."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from forestwave.fitting.search.descent import HOPELESS, refine
from forestwave.fitting.search.scan import Scan, Scouts, dips, grid_through, lowest
from forestwave.fitting.search.workers import Workers

_MOST_HOPS = 6
_MOST_MINIMA = 40
_REFINED = 3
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


def _starts(workers: Workers, scouts: Scouts, scan: Scan) -> np.ndarray:
    """The dips of the scan. Where its costs are only a guide, more are taken and ranked again on all the rows."""
    cell, spare = workers.misfit.cell, 1 if scan.exact else 4
    count = int(np.clip(len(scan.positions) // 160, 12, 96 * workers.plan.effort + 12))
    affordable = max(workers.trials_for("descent") // (_ROUNDS * (len(cell) + 1)), 1)
    kept = max(12, count // 2)
    if scouts.racing:
        spare, count, kept = 1, count // 2, 12
    if scan.on_grid:
        index = dips(scan.costs, spare * count)
        if len(index) > spare * affordable:
            index = index[lowest(scan.costs.ravel()[index], spare * affordable)]
        starts = scan.positions[index]
    else:
        starts = spread_out(scan.positions, scan.costs, cell, spare * min(2 * count, affordable))[0]
    return starts if scan.exact else _best(workers, starts, min(kept, affordable))


def _line_lengths(workers: Workers) -> list[int]:
    return [min(max(axis.samples + 1, 32), 20_000) for axis in workers.misfit.axes]


def _hop(workers: Workers, scouts: Scouts, around: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Scan along each axis through a minimum. Now that the other axes are tuned, the right fringe stands out."""
    starts = []
    for index, length in enumerate(_line_lengths(workers)):
        line = grid_through(around, {index: length})
        if scouts.glance is None:
            starts.append(line[dips(workers.costs(line), 4)])
        else:
            costs = scouts.second_look(line, scouts.glance.costs(line), 0.2)
            starts.append(_best(workers, line[dips(costs, 12)], 4))
    return workers.descend(np.concatenate([*starts, around[None]]), seconds, scouts.racing)


def _polish(workers: Workers, scouts: Scouts, around: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Sample finely next to a minimum. A row that lies near a null of the field splits one valley into several."""
    cell = workers.misfit.cell
    near = np.clip(around + cell * (3 * qmc.Halton(len(cell), scramble=False).random(_NEAR * len(cell)) - 1.5), 0, 1)
    if scouts.racing:
        near = _best(scouts.sample, near, len(near) // 4)
    return workers.descend(spread_out(near, workers.costs(near), cell / 5, 4)[0], seconds, scouts.racing)


def search(workers: Workers, scouts: Scouts, scan: Scan, start: np.ndarray | None) -> Landscape | None:
    """None if the model has no value anywhere. `start` is a position to try as well."""
    misfit, cell = workers.misfit, workers.misfit.cell
    if not misfit.axes:
        costs = scan.costs if scan.exact else misfit.costs(scan.positions)
        return Landscape(scan.positions, costs, scan) if np.isfinite(costs[0]) else None

    starts = _starts(workers, scouts, scan)
    if not len(starts):
        return None
    if start is not None and workers.trials_for("descent") > 2 * _ROUNDS * (len(cell) + 1):
        starts = np.vstack([starts, start])
    minima, costs = workers.descend(starts, workers.seconds_for("descent"), scouts.racing)

    explored, samples = np.empty((0, len(cell))), sum(_line_lengths(workers)) + _NEAR * len(cell)
    for _ in range(_MOST_HOPS):
        minima, costs = spread_out(minima, costs, cell / 20, 4 * _MOST_MINIMA)
        if not len(minima):
            return None
        if (np.abs(explored - minima[0]) < cell / 10).all(axis=1).any():
            break
        if workers.trials_for("hops") < samples + 40 * (len(cell) + 1):
            break
        explored, before = np.vstack([explored, minima[0]]), costs[0]
        seconds = (workers.seconds_for("hops") - samples * misfit.forward.seconds) / 3
        found = _hop(workers, scouts, minima[0], 2 * seconds), _polish(workers, scouts, minima[0], seconds)
        for more, more_costs in found:
            minima, costs = np.concatenate([minima, more]), np.concatenate([costs, more_costs])
        if costs.min() > before * (1 - 0.1 / misfit.rows):
            break

    minima, costs = spread_out(minima, costs, cell / 20, 4 * _MOST_MINIMA)
    if not workers.plan.limited:
        best = (minima[costs <= HOPELESS * costs[0]] if scouts.racing else minima)[:_REFINED]
        for index, (position, cost) in enumerate(workers.map(refine, [(position,) for position in best])):
            minima[index], costs[index] = position, cost
    elif workers.trials_for("hops") > 2 * (len(cell) + 1):  # The best may have been cut short.
        minima[:1], costs[:1] = workers.descend(minima[:1], workers.seconds_for("hops"))
    return Landscape(*spread_out(minima, costs, cell / 20, _MOST_MINIMA), scan)
