"""The forests that a fit accepts, and what they predict together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from forestwave.fitting.inference.ensemble import Ensemble
from forestwave.fitting.model.misfit import Misfit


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


def with_gains(
    means: np.ndarray, variance: np.ndarray, gains: Mapping[str, np.ndarray], labels: Sequence[str] | None
) -> Mixture:
    """From losses [sample, row] without their gains. A label that was not fitted has a gain like the others."""
    if gains:
        places, known = {label: place for place, label in enumerate(gains)}, np.column_stack(list(gains.values()))
        group = np.array([places.get(label, -1) for label in labels or [""] * means.shape[1]])
        means = means - np.column_stack([known, known.mean(axis=1)])[:, group]
        if len(places) > 1:
            variance = variance + np.outer(known.var(axis=1, ddof=1) * (1 + 1 / len(places)), group < 0)
    return Mixture(means, np.broadcast_to(np.sqrt(variance), means.shape))


@dataclass(frozen=True)
class Forests:
    """An ensemble, by name."""

    values: dict[str, np.ndarray]  # of the free and the uncertain parameters, in each distinct forest
    forest: np.ndarray  # for each sample, which of those it is
    gains: dict[str, np.ndarray]  # for each label, in each sample; one gain for all has the label ""
    spread: np.ndarray  # for each sample, the deviation of a measurement whose weight is 1
    typical_weight: float

    @classmethod
    def of(cls, misfit: Misfit, ensemble: Ensemble) -> "Forests":
        gains = dict(zip(misfit.likelihood.labels, ensemble.gains.T, strict=True))
        typical = float(1 / np.mean(1 / misfit.likelihood.weight))
        return cls(misfit.values(ensemble.positions), ensemble.forest, gains, ensemble.spread, typical)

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
        return Forests(values, forest, gains, self.spread[:count], self.typical_weight)

    def mixture(self, losses: np.ndarray, labels: Sequence[str] | None, weight: np.ndarray) -> Mixture:
        """From losses [distinct forest, row]."""
        return with_gains(losses[self.forest], self.spread[:, None] ** 2 / weight, self.gains, labels)
