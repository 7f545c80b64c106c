"""95% intervals from the profile of the misfit, over every minimum that the data cannot reject."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forestwave.fitting.inference.ensemble import Ensemble
from forestwave.fitting.inference.scatter import FIELD_SCATTER_DB, Scatter
from forestwave.fitting.model.likelihood import Z_95
from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.search.descent import descend
from forestwave.fitting.search.landscape import Landscape, spread_out
from forestwave.fitting.search.workers import Workers

_MOST_STEPS = 40
_PRECISION = 0.03  # of an interval's end, relative to its distance from the minimum
_EDGE = 1e-4
_WIDEST_GAIN_DB = 6.0
_WIDEST_SHARE = 0.4  # of a parameter's bounds
_CLOSE_BEHIND = 1.05  # A rejected minimum is listed if its misfit is within this factor of the best.
_MOST_LISTED = 12
_ALIKE = 0.03  # of an axis


@dataclass(frozen=True)
class Estimate:
    """One fitted parameter. `stderr` is the interval's half-width over 1.96, and None unless it is `determined`."""

    value: float
    stderr: float | None
    interval_95: tuple[float, float]
    determined: bool
    at_bound: bool


@dataclass(frozen=True)
class Uncertainty:
    estimates: dict[str, Estimate]
    doubts: dict[str, str]  # why a parameter is not determined: bound, degenerate, rivals, wide, or a veto
    correlation: np.ndarray
    accepted: np.ndarray  # positions that the data cannot reject
    limit: float  # the cost at which they end
    minima: list[dict[str, Any]]  # the other minima, as the result lists them
    rivals: int  # how many of those the data cannot reject
    cut_short: bool  # whether the plan ran out, so that some intervals come from the curvature of the misfit


def _separate_minima(workers: Workers, landscape: Landscape, allowance: float, ceiling: float) -> np.ndarray:
    """The minima under `ceiling` that a ridge parts from the best, by index."""
    others = np.flatnonzero(landscape.costs <= ceiling)[1 : 1 + workers.trials_for("intervals") // 20]
    if not len(others):
        return others
    share = np.linspace(0, 1, 7)[1:-1, None, None]
    between = landscape.minima[others] * share + landscape.minima[0] * (1 - share)
    ridge = workers.costs(between.reshape(-1, between.shape[-1])).reshape(len(share), -1).max(axis=0)
    return others[ridge > landscape.costs[others] + 0.05 * allowance]


def _march(
    misfit: Misfit, origins: np.ndarray, axes: np.ndarray, steps: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """From each origin, follow the valley along one axis until the cost passes `limit` whatever the other axes do.

    Returns the last position inside for each, all that were found inside, and whether the meter ran out first. A step
    that fails is tried again shorter, since it may only have jumped out of a narrow, curved valley.
    """
    each = np.arange(len(origins))
    inside, steps, heading = origins.copy(), steps.copy(), np.zeros(origins.shape)
    heading[each, axes] = 1
    going, grow, seen = np.ones(len(origins), bool), np.full(len(origins), 2.0), [origins]
    for _ in range(_MOST_STEPS):
        here = inside[each, axes]
        going &= np.where(steps > 0, here < 1, here > 0)
        going &= np.abs(steps) > np.maximum(_PRECISION / 2 * np.abs(here - origins[each, axes]), 1e-9)
        if not going.any():
            break
        active = np.flatnonzero(going)
        if misfit.trials_left < len(active) * (1 + 2 * (origins.shape[1] ** 2 - 1)):
            return inside, np.concatenate(seen), True
        movable = np.arange(origins.shape[1]) != axes[active, None]
        trials = np.clip(inside[active] + heading[active] * steps[active, None], 0, 1)
        found, costs = descend(misfit, trials, movable, rounds=8, enough=limit)
        good, taken = costs <= limit, active[costs <= limit]
        heading[taken] = (found[good] - inside[taken]) / (found[good, axes[taken]] - here[taken])[:, None]
        inside[taken] = found[good]
        seen.append(found[good])
        steps[active] *= np.where(good, grow[active], 0.5)
        grow[active] = np.where(good, np.minimum(2 * grow[active], 2), 0.5)
    inside[each, axes] = np.clip(inside[each, axes] + steps, 0, 1)  # The limit lies within this last short step.
    return inside, np.concatenate(seen), False


def _covariances(misfit: Misfit, positions: np.ndarray, variance: float) -> np.ndarray:
    """The linearised covariance, over `variance`. Where the data have no say it is huge, never singular."""
    slopes = misfit.slopes(positions, misfit.residuals(positions))
    # An uncertain value cannot make up for more than its range allows. A uniform position has the variance 1/12.
    ranges = np.diag([12 * variance * (axis.prior is not None) for axis in misfit.axes])
    values, vectors = np.linalg.eigh(np.einsum("pai,pbi->pab", slopes, slopes) + ranges)
    least = 1e-14 * values.max(axis=1, keepdims=True, initial=0) + 1e-12 * misfit.likelihood.weight.mean()
    return np.einsum("pak,pk,pbk->pab", vectors, 1 / np.maximum(values, least), vectors)


def _estimate(value: float, low: float, high: float, doubt: str | None) -> tuple[Estimate, str | None]:
    stderr = None if doubt else float(high - low) / (2 * Z_95)
    return Estimate(float(value), stderr, (float(low), float(high)), doubt is None, doubt == "bound"), doubt


def _central(samples: np.ndarray) -> np.ndarray:
    return np.quantile(samples, [0.025, 0.975], axis=0)


def gain_name(label: str) -> str:
    return f"link_gain_db[{label}]" if label else "link_gain_db"


def _gain_ranges(
    misfit: Misfit, accepted: np.ndarray, covariance: np.ndarray, limit: float, allowance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best gains, and their range over the accepted forests, widened by what each leaves of the allowance."""
    best, outcome = accepted[0], misfit.outcome(accepted)
    gains, slack = outcome.gains, np.maximum(limit - outcome.costs * misfit.penalty(accepted), 0)
    reach = np.sqrt(slack[:, None] / outcome.stiffness)
    low, high = (gains - reach).min(axis=0), (gains + reach).max(axis=0)
    if len(best) and np.diag(covariance).max() * allowance < 0.25**2:
        # The forests that move a gain most lie between the profiles. At a sharp minimum, its curvature finds them.
        steps = misfit.steps(best)
        slopes = (misfit.outcome(best + np.diag(steps)).gains - gains[0]) / steps[:, None]
        through_forest = np.einsum("ag,ab,bg->g", slopes, covariance, slopes)
        reach = np.sqrt(allowance * (1 / outcome.stiffness[0] + through_forest))
        low, high = np.minimum(low, gains[0] - reach), np.maximum(high, gains[0] + reach)
    return gains[0], low, high


def _profiles(
    workers: Workers, minima: np.ndarray, reach: np.ndarray, limit: float, free: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The two ends of each free axis, the positions that were accepted on the way, and whether any was cut short.

    `reach` [minimum, axis] is how far the curvature says that the limit lies.
    """
    tasks = []
    for axis in range(free):  # From the best minimum, and from the outermost ones, both ways.
        marches = {(origin, way) for way in (-1, 1) for origin in (0, int(np.argmax(way * minima[:, axis])))}
        origins, ways = np.array(sorted(marches)).T
        steps = ways * np.minimum(0.7 * reach[origins, axis], 0.05)
        tasks.append((minima[origins], np.full(len(origins), axis), steps, limit))
    results = workers.map(_march, tasks, 0.8 * workers.seconds_for("intervals"))
    accepted, ends = np.concatenate([minima, *(seen for _, seen, _ in results)]), np.empty((2, free))
    for axis, (last, _, cut_short) in enumerate(results):
        reached = [last[:, axis], accepted[:, axis]]
        if cut_short:
            reached += [np.clip(minima[:, axis] + way * reach[:, axis], 0, 1) for way in (-1, 1)]
        ends[:, axis] = np.concatenate(reached).min(), np.concatenate(reached).max()
    return ends, accepted, any(cut_short for *_, cut_short in results)


def _weigh_minima(workers: Workers, landscape: Landscape, scatter: Scatter) -> tuple[np.ndarray, Scatter]:
    """The separate minima that are worth listing, by index; and the scatter, with the allowance that they call for."""
    costs = landscape.costs
    wider_limit = costs[0] + scatter.wider_allowance
    others = _separate_minima(workers, landscape, scatter.allowance, max(wider_limit, _CLOSE_BEHIND**2 * costs[0]))
    contested = (costs[others] <= wider_limit).any()
    return others, replace(scatter, allowance=scatter.wider_allowance) if contested else scatter


def _listed(misfit: Misfit, minima: np.ndarray, costs: np.ndarray, limit: float) -> list[dict[str, Any]]:
    if any(axis.prior for axis in misfit.axes):  # They then come in families of nearly one forest. One of each will do.
        apart = np.array([1.0 if axis.prior else _ALIKE for axis in misfit.axes])
        minima, costs = spread_out(minima, costs, apart, _MOST_LISTED)
    return [
        {
            "parameters": {name: float(value) for name, value in misfit.values(minimum).items()},
            "rms_db": float(np.sqrt(np.mean(misfit.outcome(minimum[None]).errors ** 2))),
            "rejected": bool(cost > limit),
        }
        for minimum, cost in zip(minima[:_MOST_LISTED], costs, strict=False)
    ]


def measure_uncertainty(
    workers: Workers, landscape: Landscape, scatter: Scatter, ensemble: Ensemble, veto: str | None
) -> Uncertainty:
    """A `veto` is a reason for which no parameter is determined."""
    misfit, likelihood = workers.misfit, workers.misfit.likelihood
    free = [axis for axis in misfit.axes if axis.prior is None]
    others, scatter = _weigh_minima(workers, landscape, scatter)
    limit = float(landscape.costs[0] + scatter.allowance)
    minima, rejected = landscape.minima[landscape.costs <= limit], landscape.costs[others] > limit
    rivals = landscape.minima[others[~rejected]]
    listed = _listed(misfit, landscape.minima[others], landscape.costs[others], limit)

    # Judged at no less than the scatter of a real measurement, so that noiseless data cannot hide a degeneracy.
    variance = max(scatter.variance, FIELD_SCATTER_DB**2 * likelihood.weight.mean())
    affordable = max(workers.trials_for("intervals") // (4 * (len(misfit.axes) + 1)), 1)
    covariances = _covariances(misfit, minima[:affordable], variance)
    spreads = np.sqrt(np.einsum("paa->pa", covariances))
    reach = np.sqrt(scatter.allowance) * np.pad(spreads, [(0, len(minima) - len(spreads)), (0, 0)], "edge")
    ends, accepted, cut_short = _profiles(workers, minima, reach, limit, len(free))
    # Among the many values that an uncertain one can take, some flatter the best fit. The samples are not misled.
    assumed = len(free) < len(misfit.axes)
    if assumed:
        ends = np.sort(np.vstack([ends, _central(ensemble.sampled[:, : len(free)])]), axis=0)[[0, -1]]

    found = {}
    for index, (axis, best, (low, high)) in enumerate(zip(free, minima[0], ends.T, strict=False)):
        doubts = {
            "bound": min(best, 1 - best) < _EDGE,
            "degenerate": Z_95 * np.sqrt(variance) * spreads[:, index].max() > 0.5,
            "rivals": (np.abs(rivals[:, index] - best) > misfit.cell[index]).any(),
            "wide": high - low > _WIDEST_SHARE,
        }
        value, least, most = axis.value(np.array([best, low, high]))
        found[axis.name] = _estimate(value, least, most, next((name for name in doubts if doubts[name]), veto))
    if likelihood.labels:
        some = accepted[:: -(-len(accepted) // max(workers.trials_for("intervals"), 1))]
        gains, lows, highs = _gain_ranges(misfit, some, covariances[0], limit, scatter.allowance)
        if assumed:
            lows, highs = np.sort(np.vstack([lows, highs, _central(ensemble.gains)]), axis=0)[[0, -1]]
        for label, value, low, high in zip(likelihood.labels, gains, lows, highs, strict=True):
            doubt = "bound" if value in likelihood.gain_limits else "wide" if high - low > _WIDEST_GAIN_DB else veto
            least, most = np.clip([low, high], *likelihood.gain_limits)
            found[gain_name(label)] = _estimate(value, least, most, doubt)

    correlation = np.clip(covariances[0] / np.outer(spreads[0], spreads[0]), -1, 1)[: len(free), : len(free)]
    estimates = {name: estimate for name, (estimate, _) in found.items()}
    reasons = {name: doubt for name, (_, doubt) in found.items() if doubt}
    return Uncertainty(estimates, reasons, correlation, accepted, limit, listed, len(rivals), cut_short)
