"""The terms of a regression, and the trend along them that a forest leaves in its residuals.

No layered forest is the real one. Where the residuals are correlated, the model has an error of its own, and the part
of it that changes steadily with distance, frequency, height or polarization is likely to hold in new measurements too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from forestwave.fitting.inference.ensemble import Ensemble
from forestwave.fitting.model.likelihood import Likelihood
from forestwave.fitting.problem import Problem
from forestwave.parameters import role_of

_PRIOR_DB = 20.0  # A slope is expected to be within this, per decade, so a narrow range of values cannot make it wild.
_SEED = 7


class Term(NamedTuple):
    """Whether a parameter is a `word`; or its logarithm, after a `shift` past 0; or else its value."""

    parameter: str
    word: str | None = None
    shift: float | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)  # which keep it finite

    def __str__(self) -> str:
        if self.word is not None:
            return f"{self.parameter} is {self.word}"
        if self.shift is None:
            return self.parameter
        return f"log10({self.parameter} + {self.shift:g})" if self.shift else f"log10({self.parameter})"

    def at(self, values: Any) -> np.ndarray:
        if self.word is not None:
            return np.asarray(values).astype(str) == self.word
        values = np.clip(values, *self.limits)
        return values if self.shift is None else np.log10(values + self.shift)


def _terms(name: str, values: np.ndarray) -> list[Term]:
    if values.dtype.kind != "f":
        return [Term(name, str(word)) for word in np.unique(values)[1:]]
    if values.min() < 0 or name.endswith("_deg"):
        return [Term(name)]
    ordinary = values[np.isfinite(values) & (values > 0)]
    least, most = (float(ordinary.min()), float(ordinary.max())) if len(ordinary) else (1.0, 1.0)
    shift = least if values.min() == 0 else 0.0
    return [Term(name, None, shift, (0 if shift else least / 100, 100 * most))]


def terms_of(problem: Problem) -> list[Term]:
    """One for each parameter that varies in the rows, and for words one for each but the first."""
    varying = {name: column for name, column in problem.parameter_columns.items() if len(set(column)) > 1}
    return [term for name in varying if role_of(name) != "budget" for term in _terms(name, np.array(varying[name]))]


def design(terms: list[Term], values: Mapping[str, Any], rows: int) -> np.ndarray:
    """The terms [row, term]."""
    columns = [np.broadcast_to(term.at(values[term.parameter]), rows) for term in terms]
    return np.array(columns, float).reshape(len(terms), rows).T


@dataclass(frozen=True)
class Trend:
    """What each sample adds to its forest's loss."""

    terms: list[Term]
    slopes: np.ndarray  # [sample, term]
    constants: np.ndarray  # [sample, group]; there is one group unless each has a gain

    def first(self, count: int) -> "Trend":
        return replace(self, slopes=self.slopes[:count], constants=self.constants[:count])

    def at(self, values: Mapping[str, Any], group: np.ndarray) -> np.ndarray:
        """[sample, row], given each row's group, or −1 for one that was not fitted."""
        constants = np.column_stack([self.constants, self.constants.mean(axis=1)])
        return self.slopes @ design(self.terms, values, len(group)).T + constants[:, group]

    def coefficients(self, sign: int) -> dict[str, float]:
        """Their means, in the measured quantity."""
        means = sign * np.append(self.constants.mean(), self.slopes.mean(axis=0))
        return dict(zip(["constant", *map(str, self.terms)], means.tolist(), strict=True))


def fit_trend(problem: Problem, likelihood: Likelihood, ensemble: Ensemble, dependence: float) -> Trend:
    """Regress each forest's residuals on the terms, and draw from the uncertainty of that regression."""
    terms, errors = terms_of(problem), likelihood.settle(ensemble.losses).errors
    weight = likelihood.weight * likelihood.influence(errors.mean(axis=0)) / dependence
    matrix, totals = design(terms, problem.parameter_columns, problem.rows).T, likelihood.by_group(weight)
    centres = likelihood.by_group(matrix * weight) / totals
    centred = matrix - centres[:, likelihood.group]
    ridge = np.median(ensemble.spread) ** 2 / _PRIOR_DB**2 * np.eye(len(terms))
    covariance = np.linalg.inv((centred * weight) @ centred.T + ridge)

    noise = np.random.default_rng(_SEED).standard_normal((len(ensemble.forest), len(terms) + 1))
    noise *= ensemble.spread[:, None]
    noise -= noise.mean(axis=0)
    slopes = (-errors @ (centred * weight).T @ covariance)[ensemble.forest]
    slopes += noise[:, 1:] @ np.linalg.cholesky(covariance).T
    levels = (likelihood.by_group(-errors * weight) / totals)[ensemble.forest]
    if not likelihood.labels:  # Where gains are free, the doubt about the level is theirs.
        levels += noise[:, :1] / np.sqrt(totals)
    return Trend(terms, slopes, levels - slopes @ centres)
