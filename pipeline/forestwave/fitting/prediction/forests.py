"""The forests that a fit accepts, and what they predict together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from forestwave.fitting.inference.ensemble import Ensemble
from forestwave.fitting.inference.scatter import Scatter
from forestwave.fitting.model.forward import Forward, Links
from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.prediction.trend import Trend, fit_trend
from forestwave.fitting.problem import Problem

_ROWS_AT_ONCE = 4096


class Band(NamedTuple):
    """In the measured quantity: the mean, and the range that holds 95% of new measurements."""

    predicted_db: np.ndarray
    low_db: np.ndarray
    high_db: np.ndarray


class Mixture(NamedTuple):
    """A new measurement's loss is one of these normal laws [sample, row], each as likely."""

    means: np.ndarray
    deviations: np.ndarray

    def _quantile(self, share: float) -> np.ndarray:
        def excess(level: np.ndarray, row: np.ndarray) -> np.ndarray:
            return ndtr((level - self.means[:, row]) / self.deviations[:, row]).mean(axis=0) - share

        rows, found = np.flatnonzero(np.isfinite(self.means).all(axis=0)), self.means.mean(axis=0)
        means, reach = self.means[:, rows], 2 * self.deviations[:, rows]
        bracket = (means - reach).min(axis=0), (means + reach).max(axis=0)
        found[rows] = find_root(excess, bracket, args=(rows,), tolerances={"xatol": 1e-3, "fatol": 1e-5}).x
        return found

    def band(self, sign: int) -> Band:
        low, high = np.sort([sign * self._quantile(share) for share in (0.025, 0.975)], axis=0)
        return Band(sign * self.means.mean(axis=0), low, high)


@dataclass(frozen=True)
class Forests:
    """An ensemble, by name."""

    values: dict[str, np.ndarray]  # of the free and the uncertain parameters, in each distinct forest
    forest: np.ndarray  # for each sample, which of those it is
    gains: dict[str, np.ndarray]  # for each label, in each sample; one gain for all has the label ""
    spread: np.ndarray  # for each sample, the deviation of a measurement whose weight is 1
    typical_weight: float
    trend: Trend | None  # where the residuals show that the model misses something

    @classmethod
    def of(cls, problem: Problem, misfit: Misfit, ensemble: Ensemble, scatter: Scatter) -> "Forests":
        likelihood, dependence = misfit.likelihood, scatter.dependence
        gains = dict(zip(likelihood.labels, ensemble.gains.T, strict=True))
        typical = float(1 / np.mean(1 / likelihood.weight))
        trend = fit_trend(problem, likelihood, ensemble, dependence) if dependence > 1 else None
        return cls(misfit.values(ensemble.positions), ensemble.forest, gains, ensemble.spread, typical, trend)

    @property
    def distinct(self) -> int:
        return int(self.forest.max()) + 1

    def fewer(self, count: int) -> "Forests":
        """With no more than `count` distinct forests: those of the first samples, which are in random order."""
        if self.distinct <= count:
            return self
        kept, forest = np.unique(self.forest[:count], return_inverse=True)
        values = {name: column[kept] for name, column in self.values.items()}
        gains = {label: column[:count] for label, column in self.gains.items()}
        trend = self.trend and self.trend.first(count)
        return Forests(values, forest, gains, self.spread[:count], self.typical_weight, trend)

    def mixture(
        self, links: Links, losses: np.ndarray, labels: Sequence[str] | None, weight: np.ndarray | None
    ) -> Mixture:
        """From losses [distinct forest, row]. A label that was not fitted has a gain like the others, but unknown."""
        places = {label: place for place, label in enumerate(self.gains)}
        group = np.array([places.get(label, -1) for label in labels or [""] * links.rows])
        means = losses[self.forest]
        variance = self.spread[:, None] ** 2 / (np.full(links.rows, self.typical_weight) if weight is None else weight)
        if self.gains:
            known = np.column_stack(list(self.gains.values()))
            means = means - np.column_stack([known, known.mean(axis=1)])[:, group]
            if len(places) > 1:
                variance = variance + np.outer(known.var(axis=1, ddof=1) * (1 + 1 / len(places)), group < 0)
        if self.trend:
            typical = {name: self.values[leader].mean() for name, leader in links.varied.items()}
            means = means + self.trend.at(links.values | typical, group)
        return Mixture(means, np.sqrt(variance))

    def band(
        self,
        links: Links,
        sign: int,
        labels: Sequence[str] | None = None,
        weight: np.ndarray | None = None,
        notes: Counter[str] | None = None,
    ) -> Band:
        parts = []
        for first in range(0, links.rows, _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            part = links.take(rows)
            losses = Forward(part).losses(self.values, self.distinct, notes)
            mixture = self.mixture(part, losses, labels and labels[rows], None if weight is None else weight[rows])
            parts.append(mixture.band(sign))
        return Band(*map(np.concatenate, zip(*parts, strict=True)))
