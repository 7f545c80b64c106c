"""How well predicted losses suit the measurements, once the link gains are the best for them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from forestwave.fitting.problem import Problem

_REWEIGHTINGS = 12
Z_95 = 1.96


class Outcome(NamedTuple):
    """The first axis of each array is the trial."""

    errors: np.ndarray  # for each row, the loss that is expected less the one that was measured, in dB
    gains: np.ndarray  # for each group
    residuals: np.ndarray  # whose squares add up to the cost; NaN where the model has no value
    spread: np.ndarray  # the standard deviation of a measurement whose weight is 1
    stiffness: np.ndarray  # for each group, the rise in cost when its gain is 1 dB off

    @property
    def costs(self) -> np.ndarray:
        return cost_of(self.residuals)


def rms_of(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def cost_of(residuals: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.einsum("ij,ij->i", residuals, residuals), nan=np.inf, posinf=np.inf)


def weights_of(problem: Problem) -> np.ndarray:
    columns = problem.data.columns
    weight = np.array(columns.get("weight", 1.0)) / np.array(columns.get("uncertainty_db", 1.0)) ** 2
    return np.broadcast_to(weight, problem.rows)


class Likelihood:
    """Weighted least squares, or a robust loss. Whatever was measured is turned into a loss by its sign."""

    def __init__(self, problem: Problem) -> None:
        self.sign, self.measured = problem.sign, np.array(problem.data.columns[problem.data.measured])
        self.target, self.weight = self.sign * self.measured, weights_of(problem)
        labels, self.group = np.unique(problem.groups or [""] * problem.rows, return_inverse=True)
        self.labels: list[str] = labels.tolist() if problem.gain else []
        self._order = np.argsort(self.group, kind="stable")
        self._starts = np.searchsorted(self.group[self._order], np.arange(len(labels)))
        limited = problem.gain is not None and problem.gain.min is not None
        self.gain_limits = (problem.gain.min, problem.gain.max) if problem.gain and limited else (-np.inf, np.inf)
        self._loss, self._scale = problem.options.loss, problem.options.loss_scale_db
        #: Whether the cost is the plain weighted sum of squares.
        self.plain = self._loss == "linear" and problem.options.floor_db is None

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """Sums along the last axis."""
        return np.add.reduceat(values[..., self._order], self._starts, axis=-1)

    @property
    def gain_vectors(self) -> np.ndarray:
        """The way [group, row] in which each gain moves the weighted residuals, with length 1."""
        own = self.group == np.arange(len(self.labels))[:, None]
        return np.asarray(own * np.sqrt(self.weight / self.by_group(self.weight)[self.group]))

    def influence(self, errors: np.ndarray) -> np.ndarray:
        """The weight, from 0 to 1, that the robust loss leaves to each error."""
        size = np.abs(errors) / self._scale
        if self._loss == "linear":
            return np.ones_like(size)
        return 1 / np.maximum(size, 1) if self._loss == "huber" else 1 / np.sqrt(1 + size**2)

    def settle(self, losses: np.ndarray) -> Outcome:
        """For losses [trial, row] that leave the free gains out."""
        excess = np.where(np.isfinite(losses), losses, np.nan) - self.target
        gains, errors, weight = np.empty((len(losses), 0)), excess, self.weight
        for _ in range(0 if not self.labels else 1 if self._loss == "linear" else _REWEIGHTINGS):
            gains = np.clip(self.by_group(weight * excess) / self.by_group(weight), *self.gain_limits)
            errors = excess - gains[:, self.group]
            weight = self.weight if self._loss == "linear" else self.weight * self.influence(errors)
        residuals = errors * np.sqrt(self.weight)
        if self._loss == "linear":
            spread = np.sqrt(cost_of(residuals) / len(self.target))
        else:  # Outliers are expected, so the spread is that of the normal law with the same 95% range.
            spread, share = np.quantile(np.abs(residuals), 0.95, axis=1) / Z_95, self.influence(errors)
            residuals = residuals * np.sqrt(share * (2 - share) if self._loss == "huber" else 2 * share / (1 + share))
        stiffness = np.broadcast_to(self.by_group(self.weight)[: len(self.labels)], gains.shape)
        return Outcome(errors, gains, residuals, spread, stiffness)

    def plain_costs(self, losses: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Least-squares costs [trial, subset], where `used` [subset, row] masks the rows of each, at its own gains."""
        subset, row = np.nonzero(used)
        groups, excess = len(self._starts), (losses - self.target).T
        shape = (len(used) * groups, len(self.target))
        sums = sparse.csr_array((self.weight[row], (subset * groups + self.group[row], row)), shape=shape)
        with np.errstate(invalid="ignore"):
            costs = sums @ excess**2
            if self.labels:
                weight, total = sums.sum(axis=1)[:, None], sums @ excess
                gains = np.clip(total / np.maximum(weight, 1e-300), *self.gain_limits)
                costs += gains * (gains * weight - 2 * total)
            return np.nan_to_num(costs.reshape(len(used), groups, len(losses)).sum(axis=1).T, nan=np.inf, posinf=np.inf)

    def expected(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """The mean of the loss that is recorded, where the true one is normal."""
        return means

    def in_band(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Whether each measurement is in the central 95% of a mixture of normal laws [sample, row]."""
        return np.abs(ndtr((self.target - means) / deviations).mean(axis=0) - 0.5) <= 0.475
