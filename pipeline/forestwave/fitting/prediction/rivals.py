"""The simple formulas that a forest must beat: a regression, and the empirical models with a fitted offset."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from forestwave.fitting.model.floor import likelihood_of
from forestwave.fitting.model.forward import Forward, Links, budget_db
from forestwave.fitting.model.likelihood import Likelihood, Outcome, weights_of
from forestwave.fitting.options import Freedom
from forestwave.fitting.prediction.trend import design, terms_of
from forestwave.fitting.problem import Problem
from forestwave.parameters import role_of

EMPIRICAL = ("free-space", "plane-earth", "weissberger", "itu-p833")
_AVERAGES = ("window_m", "forest_height_sd_m")


@dataclass(frozen=True)
class Rival:
    """Each row's loss is `base`, plus `terms` [row, term] times fitted slopes, less a fitted offset for each gain."""

    base: np.ndarray
    terms: np.ndarray
    names: tuple[str, ...] = ()  # of the terms

    def _fit(self, problem: Problem, rows: np.ndarray) -> tuple[Likelihood, np.ndarray, Outcome]:
        """With the forest's own weights, loss and floor. Terms that the rows cannot tell apart share a slope."""
        offsets = Freedom(per=problem.gain.per if problem.gain else None)
        likelihood = likelihood_of(replace(problem.take(rows.tolist()), gain=offsets))
        base, terms, weight = self.base[rows], self.terms[rows], likelihood.weight
        columns = np.vstack([terms.T, likelihood.target - base])
        centred = columns - (likelihood.by_group(columns * weight) / likelihood.by_group(weight))[:, likelihood.group]
        weighted = (centred * np.sqrt(weight)).T
        left, sizes, right = np.linalg.svd(weighted[:, :-1], full_matrices=False)
        told = sizes > 1e-9 * np.sqrt(weight.sum())
        directions, found = right[told].T / sizes[told], left[:, told].T @ weighted[:, -1]

        def outcome(amounts: np.ndarray) -> Outcome:
            return likelihood.settle((base + terms @ directions @ amounts)[None])

        if len(found) and not likelihood.plain:
            found = least_squares(lambda amounts: outcome(amounts).residuals[0], found).x
        return likelihood, directions @ found, outcome(found)

    def predict(self, problem: Problem, trained: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The losses that it expects to be recorded in some rows, when it is fitted to others."""
        likelihood, slopes, outcome = self._fit(problem, trained)
        gains = dict(zip(likelihood.labels, outcome.gains[0], strict=True))
        groups, unknown = problem.groups or [""] * problem.rows, outcome.gains.mean()
        means = (self.base + self.terms @ slopes)[wanted] - [gains.get(groups[row], unknown) for row in wanted]
        return likelihood.expected(means, (outcome.spread[0] + 1e-9) / np.sqrt(weights_of(problem)[wanted]))

    def coefficients(self, problem: Problem) -> dict[str, float]:
        """Fitted to all the rows, in the measured quantity. A base that is the same in every row joins the constant."""
        likelihood, slopes, outcome = self._fit(problem, np.arange(problem.rows))
        constants = (0 if np.ptp(self.base) else self.base[0]) - outcome.gains[0]
        names = [*(f"constant[{label}]" if label else "constant" for label in likelihood.labels), *self.names]
        found = dict(zip(names, (problem.sign * np.append(constants, slopes)).tolist(), strict=True))
        return found | ({"budget": -float(problem.sign)} if np.ptp(self.base) else {})


def _regression(problem: Problem, budget: np.ndarray) -> Rival:
    terms = terms_of(problem)
    matrix = design(terms, problem.parameter_columns, problem.rows)
    return Rival(np.broadcast_to(-budget, problem.rows), matrix, tuple(map(str, terms)))


def rivals_of(problem: Problem) -> dict[str, Rival]:
    """They take the middle of what is uncertain or free. A formula that has no value in some row is left out."""
    links = Links.of(problem)
    middle = {name: (low + high) / 2 for name, (low, high) in problem.bounds.items()}
    middle |= {name: value.median for name, value in problem.uncertain.items()}
    values = links.values | {name: middle[leader] for name, leader in links.varied.items()}
    values = {name: value for name, value in values.items() if role_of(name) != "path" and name not in _AVERAGES}
    measured = links.measured.replace("radio_", "basic_")
    rivals = {"regression": _regression(problem, np.asarray(budget_db(measured, values)))}
    for model in EMPIRICAL:
        base = Forward(Links(links.layers, measured, links.rows, values | {"model": model}, {}, {})).losses({}, 1)[0]
        if np.isfinite(base).all():
            rivals[model] = Rival(base, np.empty((links.rows, 0)))
    return rivals
