"""The likelihood of a receiver that loses or clips its weakest signals, and the signs that one did.

In terms of loss the floor is a ceiling c. A row whose mean is μ and whose deviation is s has z = (y − μ)/s and the
headroom a = (c − μ)/s. Where weaker signals are missing its density is φ(z) / sΦ(a). Where they are clipped it is
φ(z)/s, or 1 − Φ(a) for a row on the ceiling (Tobin's model).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from forestwave.fitting.model.likelihood import Likelihood, Outcome, cost_of
from forestwave.fitting.problem import Problem

_MOST_STEPS = 12
_LEAST_SPREAD_DB = 1e-3
_DEEPEST = 30.0  # Headroom is held above minus this many deviations in the moments, which cancel beyond.


class _Derivatives(NamedTuple):
    """Of each row's log-likelihood, along μ/s and log s: the two slopes, and the information about each and both."""

    mean: np.ndarray
    spread: np.ndarray
    mean_mean: np.ndarray
    mean_spread: np.ndarray
    spread_spread: np.ndarray


def _density(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _mills(x: np.ndarray) -> np.ndarray:
    """φ(x)/Φ(x)."""
    return np.exp(-(x**2) / 2 - log_ndtr(x)) / np.sqrt(2 * np.pi)


class FlooredLikelihood(Likelihood):
    """The cost is the sum of squares that would have the same likelihood, so that all else treats it as one."""

    def __init__(self, problem: Problem, floor_db: float) -> None:
        super().__init__(problem)
        self._ceiling, self._clipped = self.sign * floor_db, problem.options.below_floor == "clipped"
        self.target = np.minimum(self.target, self._ceiling)
        self._on_ceiling = (self.target == self._ceiling) & self._clipped

    def _derivatives(self, z: np.ndarray, a: np.ndarray) -> _Derivatives:
        if self._clipped:
            hazard, on = _mills(-a[:, self._on_ceiling]), self._on_ceiling
            slope, information = z.copy(), np.ones_like(z)
            slope[:, on], information[:, on] = hazard, hazard * (hazard - a[:, on])
            return _Derivatives(slope, slope * z - ~on, information, information * z, information * z**2 + ~on)
        z, a = z + np.maximum(-_DEEPEST - a, 0), np.maximum(a, -_DEEPEST)
        ratio = _mills(a)
        square = 1 - a * ratio  # the mean of z²
        cross, fourth = -ratio * (a**2 + 2 - square), 3 - (a**2 + 3) * (1 - square)
        return _Derivatives(z + ratio, z**2 - square, square - ratio**2, cross, fourth - square**2)

    def _standardised(self, losses: np.ndarray, gains: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, per_db = losses - gains[:, self.group] if self.labels else losses, np.sqrt(self.weight) / spread[:, None]
        return (self.target - means) * per_db, (self._ceiling - means) * per_db

    def _step(self, losses: np.ndarray, gains: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Better gains and spreads, by Newton's method. The gains meet only through the spread."""
        d, root = self._derivatives(*self._standardised(losses, gains, spread)), np.sqrt(self.weight)
        slope, curvature = d.spread.sum(axis=1), d.spread_spread.sum(axis=1)
        if not self.labels:
            return gains, spread * np.exp(np.clip(slope / curvature, -0.5, 0.5))
        pull, own = self.by_group(d.mean * root), self.by_group(d.mean_mean * self.weight) + 1e-9 * self.weight.mean()
        held = ((gains <= self.gain_limits[0]) & (pull > 0)) | ((gains >= self.gain_limits[1]) & (pull < 0))
        shared = self.by_group(d.mean_spread * root) * ~held
        widening = (slope - (shared * pull / own).sum(axis=1)) / (curvature - (shared**2 / own).sum(axis=1))
        widening = np.clip(widening, -0.5, 0.5)
        reach = 2 / np.sqrt(self.weight.mean())
        shift = np.clip((pull - shared * widening[:, None]) / own, -reach, reach) * spread[:, None]
        return np.clip(gains - shift, *self.gain_limits), spread * np.exp(widening)

    def settle(self, losses: np.ndarray) -> Outcome:
        first, least = super().settle(losses), _LEAST_SPREAD_DB * np.sqrt(self.weight.mean())
        gains, spread, rows = first.gains.copy(), np.maximum(first.spread, least), len(self.target)
        going = np.flatnonzero(np.isfinite(spread))
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                moved, wider = self._step(losses[going], gains[going], spread[going])
                wider = np.maximum(wider, least)
                change = np.abs(moved - gains[going]).sum(axis=1) + np.abs(np.log(wider / spread[going]))
                gains[going], spread[going] = moved, wider
                if not len(going := going[change > 1e-4]):
                    break
            z, a = self._standardised(losses, gains, spread)
            deviance = z**2 + 2 * np.log(spread)[:, None]
            if self._clipped:
                deviance[:, self._on_ceiling] = -2 * log_ndtr(-a[:, self._on_ceiling])
            else:
                deviance += 2 * log_ndtr(a)
            cost = rows * np.exp(deviance.mean(axis=1) - 1)
            # Pearson's residuals have the right slopes for a descent, and are scaled to add up to the cost.
            d = self._derivatives(z, a)
            residuals = -d.mean / np.sqrt(np.maximum(d.mean_mean, 1e-12))
            if self._clipped:  # Pearson's grow too fast on the ceiling, so take the root of the deviance there.
                residuals[:, self._on_ceiling] = -np.sqrt(deviance[:, self._on_ceiling])
            residuals *= np.sqrt(cost / np.maximum(cost_of(residuals), 1e-300))[:, None]

            means = losses - gains[:, self.group] if self.labels else losses
            errors = self.expected(means, spread[:, None] / np.sqrt(self.weight)) - self.target
            own, shared = self.by_group(d.mean_mean * self.weight), self.by_group(d.mean_spread * np.sqrt(self.weight))
            own = np.maximum(own - shared**2 / d.spread_spread.sum(axis=1, keepdims=True), 1e-9 * self.weight.mean())
            stiffness = own[:, : len(self.labels)] * (cost / rows / spread**2)[:, None]
        return Outcome(errors, gains, residuals, spread, stiffness)

    def expected(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        a = (self._ceiling - means) / deviations
        return means - deviations * (_density(a) - a * ndtr(-a) if self._clipped else _mills(a))

    def in_band(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        below = log_ndtr((self.target - means) / deviations)
        if not self._clipped:
            below -= log_ndtr((self._ceiling - means) / deviations)
        share = np.exp(below).mean(axis=0)
        return (share <= 0.975) & ((share >= 0.025) | self._on_ceiling)


def likelihood_of(problem: Problem) -> Likelihood:
    floor = problem.options.floor_db
    return Likelihood(problem) if floor is None else FlooredLikelihood(problem, floor)


def apparent_floor(likelihood: Likelihood, errors: np.ndarray) -> tuple[float, str] | None:
    """The level at which the measurements seem to stop, and the `below_floor` that would explain it."""
    levels, counts = np.unique(likelihood.target, return_counts=True)
    if len(levels) < 8:
        return None
    # Clipped rows pile up on one level, far beyond what rounding puts on its neighbours.
    if counts[-1] >= max(4, 0.01 * len(errors)) and counts[-1] >= 3 * counts[-4:-1].max():
        return float(likelihood.sign * levels[-1]), "clipped"
    # Missing rows leave fewer beyond the weakest levels than the scatter of their neighbours foretells.
    predicted = likelihood.target + errors
    weak = predicted >= np.quantile(predicted, 0.5)
    spread = max(float(np.median(np.abs(errors[weak]))) / 0.6745, 1e-9)
    stragglers = len(errors) // 500
    edge = np.sort(likelihood.target)[-1 - stragglers]
    beyond = edge + np.min(np.diff(levels)) / 2
    if ndtr((predicted - beyond) / spread).sum() > 6 + 3 * stragglers:
        return float(likelihood.sign * edge), "missing"
    return None
