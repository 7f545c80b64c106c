"""The simple formulas that a forest must beat: a regression, and the empirical models with a fitted offset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from forestwave.fitting.inference.noise import Noise
from forestwave.fitting.model.floor import likelihood_of
from forestwave.fitting.model.forward import Forward, Links, budget_db
from forestwave.fitting.options import Freedom
from forestwave.fitting.plan import SAMPLES
from forestwave.fitting.prediction.forests import Mixture, with_gains
from forestwave.fitting.prediction.terms import Term, design, terms_of
from forestwave.fitting.problem import Problem
from forestwave.parameters import role_of

_AVERAGES = ("window_m", "forest_height_sd_m")


@dataclass(frozen=True)
class Rival:
    """A row's loss is that of a formula or none, less its budget, plus some terms, less an offset for its gain.

    It is held as samples of its coefficients, as the forest is.
    """

    formula: str | None
    assumed: dict[str, float]  # the middle of what is uncertain or free
    terms: list[Term]
    slopes: np.ndarray  # [sample, term]
    offsets: dict[str, np.ndarray]  # by the gain's label: [sample]
    spread: float

    def mixture(self, links: Links, labels: Sequence[str] | None, weight: np.ndarray) -> Mixture:
        means = (
            _base(self.formula, links.holding(self.assumed))
            + self.slopes @ design(self.terms, links.values, links.rows).T
        )
        return with_gains(means, self.spread**2 / weight, self.offsets, labels)

    def coefficients(self, problem: Problem) -> dict[str, float]:
        """Of the regression, in the measured quantity. A budget that is the same in every row joins the constant."""
        base = _base(None, Links.of(problem).holding(self.assumed))
        level = 0 if np.ptp(base) else base[0]
        found = {
            f"constant[{label}]" if label else "constant": level - one.mean() for label, one in self.offsets.items()
        }
        found |= dict(zip(map(str, self.terms), self.slopes.mean(axis=0), strict=True)) | (
            {"budget": -1} if np.ptp(base) else {}
        )
        return {name: float(problem.sign * value) for name, value in found.items()}


def _base(formula: str | None, links: Links) -> np.ndarray:
    measured = links.measured.replace("radio_", "basic_")
    if formula is None:
        return np.broadcast_to(-np.asarray(budget_db(measured, links.values)), links.rows)
    values: Mapping[str, Any] = {k: v for k, v in links.values.items() if role_of(k) != "path" and k not in _AVERAGES}
    return Forward(Links(links.layers, measured, links.rows, {**values, "model": formula}, {}, {})).losses({}, 1)[0]


def fit_rival(problem: Problem, formula: str | None = None, noise: Noise | None = None) -> Rival | None:
    """With the forest's own weights, loss and floor. None if the formula has no value in some row.

    Without a formula it is the regression. Given the `noise`, its samples show how unsure its coefficients are.
    """
    assumed = {name: (low + high) / 2 for name, (low, high) in problem.bounds.items()}
    assumed |= {name: value.median for name, value in problem.uncertain.items()}
    links, terms = Links.of(problem).holding(assumed), [] if formula else terms_of(problem)
    if not np.isfinite(base := _base(formula, links)).all():
        return None
    likelihood = likelihood_of(replace(problem, gain=Freedom(per=problem.gain.per if problem.gain else None)))
    matrix, weight = design(terms, links.values, links.rows), likelihood.weight
    columns, totals = np.vstack([matrix.T, likelihood.target - base]), likelihood.by_group(weight)
    centres = likelihood.by_group(columns * weight) / totals
    weighted = ((columns - centres[:, likelihood.group]) * np.sqrt(weight)).T
    # Terms that the rows cannot tell apart share a slope.
    left, sizes, right = np.linalg.svd(weighted[:, :-1], full_matrices=False)
    told = sizes > 1e-9 * np.sqrt(weight.sum())
    directions, amounts = right[told].T / sizes[told], left[:, told].T @ weighted[:, -1]

    def settle(amounts: np.ndarray) -> Any:
        return likelihood.settle((base + matrix @ directions @ amounts)[None])

    if len(amounts) and not likelihood.plain:
        amounts = least_squares(lambda amounts: settle(amounts).residuals[0], amounts).x
    best, vectors = settle(amounts), np.vstack([left[:, told].T, likelihood.gain_vectors])
    spread = float(best.spread[0]) * np.sqrt(problem.rows / max(problem.rows - len(vectors), 1)) + 1e-9
    errors = spread * noise.draw(vectors, SAMPLES, np.random.default_rng(7)) if noise else np.zeros((1, len(vectors)))
    tilts = errors[:, : len(amounts)] @ directions.T
    offsets = best.gains + tilts @ centres[:-1] + errors[:, len(amounts) :] / np.sqrt(totals)
    by_label = dict(zip(likelihood.labels, offsets.T, strict=True))
    return Rival(
        formula, assumed, terms, directions @ amounts + tilts, by_label, spread * (noise.widening if noise else 1)
    )
