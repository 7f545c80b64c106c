"""95% intervals from the profile of the misfit, over every minimum that the data cannot reject."""

from dataclasses import dataclass

import numpy as np

from forestwave.fitting.inference.scatter import FIELD_SCATTER_DB, Scatter
from forestwave.fitting.model.misfit import Misfit, cost_of
from forestwave.fitting.search.descent import descend
from forestwave.fitting.search.scan import Landscape
from forestwave.fitting.search.workers import Workers

_MOST_STEPS = 40
_PRECISION = 0.03  # of an interval's end, relative to its distance from the minimum
_EDGE = 1e-4
_WIDEST_GAIN_DB = 6.0
_Z = 1.96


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


def separate_minima(workers: Workers, landscape: Landscape, allowance: float, ceiling: float) -> np.ndarray:
    """The minima under `ceiling` that a ridge parts from the best, by index."""
    others = np.flatnonzero(landscape.costs <= ceiling)[1:]
    if not len(others):
        return others
    share = np.linspace(0, 1, 7)[1:-1, None, None]
    between = landscape.minima[others] * share + landscape.minima[0] * (1 - share)
    ridge = workers.costs(between.reshape(-1, between.shape[-1])).reshape(len(share), -1).max(axis=0)
    return others[ridge > landscape.costs[others] + 0.05 * allowance]


def _march(
    misfit: Misfit, origins: np.ndarray, axes: np.ndarray, steps: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """From each origin, follow the valley along one axis until the cost passes `limit` whatever the other axes do.

    Returns the last position inside for each, and all that were found inside. A step that fails is tried again shorter,
    since it may only have jumped out of a narrow, curved valley.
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
    return inside, np.concatenate(seen)


def _covariances(misfit: Misfit, positions: np.ndarray) -> np.ndarray:
    """The linearised covariance at unit variance. Where the data have no say it is huge, never singular."""
    slopes = misfit.slopes(positions, misfit.residuals(positions))
    values, vectors = np.linalg.eigh(np.einsum("pai,pbi->pab", slopes, slopes))
    values = np.maximum(values, 1e-14 * values.max(axis=1, keepdims=True, initial=0) + 1e-12 * misfit.weight.mean())
    return np.einsum("pak,pk,pbk->pab", vectors, 1 / values, vectors)


def _estimate(value: float, low: float, high: float, doubt: str | None) -> Estimate:
    stderr = None if doubt else float(high - low) / (2 * _Z)
    return Estimate(float(value), stderr, (float(low), float(high)), doubt is None, doubt == "bound")


def _gain_estimates(
    misfit: Misfit, accepted: np.ndarray, covariance: np.ndarray, limit: float, scatter: Scatter, veto: str | None
) -> dict[str, tuple[Estimate, str | None]]:
    """Each gain's range over the accepted forests, widened by what each leaves of the allowance."""
    best = accepted[0]
    errors, gains = misfit.errors_at(accepted)
    slack = np.maximum(limit - cost_of(misfit.weighted(errors)), 0)
    weight = np.bincount(misfit.group, misfit.weight)
    reach = np.sqrt(slack[:, None] / weight)
    low, high = (gains - reach).min(axis=0), (gains + reach).max(axis=0)
    if len(best) and np.diag(covariance).max() * scatter.allowance < 0.25**2:
        # The forests that move a gain most lie between the profiles. At a sharp minimum, its curvature finds them.
        steps = misfit.steps(best)
        slopes = (misfit.errors_at(best + np.diag(steps))[1] - gains[0]) / steps[:, None]
        reach = np.sqrt(scatter.allowance * (1 / weight + np.einsum("ag,ab,bg->g", slopes, covariance, slopes)))
        low, high = np.minimum(low, gains[0] - reach), np.maximum(high, gains[0] + reach)
    found = {}
    for label, value, *ends in zip(misfit.labels, gains[0], low, high, strict=True):
        doubt = "bound" if value in misfit.gain_limits else "wide" if ends[1] - ends[0] > _WIDEST_GAIN_DB else veto
        least, most = np.clip(ends, *misfit.gain_limits)
        found[f"link_gain_db[{label}]" if label else "link_gain_db"] = _estimate(value, least, most, doubt), doubt
    return found


def measure_uncertainty(
    workers: Workers, minima: np.ndarray, rivals: np.ndarray, limit: float, scatter: Scatter, veto: str | None
) -> Uncertainty:
    """`minima` are those with a cost under `limit`, the best first; `rivals` those of them that a ridge parts from it.

    A `veto` is a reason for which no parameter is determined.
    """
    misfit, size = workers.misfit, minima.shape[1]
    covariances = _covariances(misfit, minima)
    spreads = np.sqrt(np.einsum("paa->pa", covariances))
    # From the best minimum, and from the outermost ones, along each axis both ways.
    marches = {
        (origin, axis, way)
        for axis in range(size)
        for way in (-1, 1)
        for origin in (0, int(np.argmax(way * minima[:, axis])))
    }
    origins, axes, ways = np.array(sorted(marches), int).reshape(-1, 3).T
    steps = ways * np.minimum(0.7 * spreads[origins, axes] * np.sqrt(scatter.allowance), 0.05)
    tasks = [(minima[origins[axes == axis]], axes[axes == axis], steps[axes == axis], limit) for axis in range(size)]
    results = workers.map(_march, tasks)
    accepted = np.concatenate([minima, *(seen for _, seen in results)])

    # Judged at no less than the scatter of a real measurement, so that noiseless data cannot hide a degeneracy.
    noise = np.sqrt(max(scatter.variance, FIELD_SCATTER_DB**2 * misfit.weight.mean()))
    found: dict[str, tuple[Estimate, str | None]] = {}
    for index, (axis, (ends, _)) in enumerate(zip(misfit.axes, results, strict=True)):
        best = minima[0, index]
        reached = np.concatenate([ends[:, index], accepted[:, index]])
        low, high = reached.min(), reached.max()
        doubts = {
            "bound": min(best, 1 - best) < _EDGE,
            "degenerate": _Z * noise * spreads[:, index].max() > 0.5,
            "rivals": (np.abs(rivals[:, index] - best) > misfit.cell[index]).any(),
            "wide": high - low > 0.4,
        }
        doubt = next((name for name, holds in doubts.items() if holds), veto)
        value, least, most = axis.value(np.array([best, low, high]))
        found[axis.name] = _estimate(value, least, most, doubt), doubt
    if misfit.labels:
        found |= _gain_estimates(misfit, accepted, covariances[0], limit, scatter, veto if size else None)
    correlation = np.clip(covariances[0] / np.outer(spreads[0], spreads[0]), -1, 1)
    reasons = {name: doubt for name, (_, doubt) in found.items() if doubt}
    return Uncertainty({name: estimate for name, (estimate, _) in found.items()}, reasons, correlation, accepted)
