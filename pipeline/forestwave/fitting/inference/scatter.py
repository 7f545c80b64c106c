"""What the residuals say of the noise: its size, its correlation along the path, and which misfits the data reject."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.optimize import least_squares

from forestwave.fitting.model.floor import likelihood_of
from forestwave.fitting.model.likelihood import Likelihood, Outcome
from forestwave.fitting.options import GAIN, Freedom
from forestwave.fitting.problem import Problem
from forestwave.study.compute.blocks import distinct_rows

LEAST_SCATTER_DB = 0.01  # Below this, residuals are the rounding of a table and not noise.
_MOST_LAGS = 500
_LEAST_FREEDOM = 3.0
#: Once the model is seen to miss something, its error is expected to be about this large, as if two rows had shown so.
_MODEL_ERROR_DB, _PRIOR_ROWS = 2.0, 2
#: No field campaign is cleaner than this. Detail below it is not allowed to determine anything.
FIELD_SCATTER_DB = 0.5


@dataclass(frozen=True)
class Scatter:
    variance: float  # of a weighted residual, enlarged by `dependence`
    allowance: float  # the rise in cost that the data reject at 95%
    wider_allowance: float  # the same with a second degree of freedom, for when the noise may also pick the minimum
    neighbours: float  # the correlation of residuals next to each other along a path
    dependence: float  # rows per independent one; 1 unless the correlation is significant
    excess: float | None  # scatter over the stated uncertainty, where that is significantly above 1
    evidence: float  # the independent rows that tell the scatter's size; infinite where uncertainty_db states it
    squares: float  # the sum of their squares at the best fit, times `dependence`
    best_cost: float

    def log_likelihood(self, costs: np.ndarray) -> np.ndarray:
        """Relative to the best fit, with the gains and the size of the scatter integrated out: Student's law."""
        rise = costs - self.best_cost
        if math.isinf(self.evidence):
            return -rise / (2 * self.variance)
        return -self.evidence / 2 * np.log1p(np.maximum(rise / self.squares, -0.99))


def series_of(problem: Problem) -> np.ndarray:
    """A number for each row, shared by rows that differ only in distance."""
    columns = [values for name, values in problem.parameter_columns.items() if name not in ("distance_m", GAIN)]
    return distinct_rows(map(np.array, [problem.groups or [""] * problem.rows, *columns]), problem.rows)[1]


def _dependence(residuals: np.ndarray, series: np.ndarray, distance: np.ndarray) -> tuple[float, float]:
    """The correlation of neighbours, and the sum of the autocorrelation as far as it stays positive."""
    # Rows at one distance go in a fixed pseudo-random order, since a table may well be sorted by its measurement.
    order = np.lexsort((np.random.default_rng(0).random(len(series)), distance, series))
    residuals, series = residuals[order], series[order]
    power, total, neighbours = max(residuals @ residuals, 1e-300), 1.0, 0.0
    for lag in range(1, min(_MOST_LAGS, len(series))):
        same = series[lag:] == series[:-lag]
        share = (residuals[lag:] * residuals[:-lag]) @ same / power
        if lag == 1 and same.any():
            neighbours = min(share * len(series) / same.sum(), 1.0)
            if neighbours * np.sqrt(same.sum()) < 2.5 or neighbours < 0.1:
                break
        if share <= 0:
            break
        total += 2 * share
    return float(neighbours), float(total)


def measure_scatter(problem: Problem, likelihood: Likelihood, best: Outcome, wary: bool = True) -> Scatter:
    """A fit hides the very errors that last longest, the more so the more values it can tune.

    So where the residuals are correlated, a `wary` measure takes them to last as long as the correlation of neighbours
    implies, up to a whole series, and it does not believe a few independent rows that say the error is tiny. Each tuned
    value then uses up one independent row.
    """
    errors, floored = best.errors[0], problem.options.floor_db is not None
    freedom, influence = max(problem.rows - problem.unknowns, 1), likelihood.influence(errors)
    pulls = best.residuals[0] if floored else errors * influence * np.sqrt(likelihood.weight)
    distance, series = np.array(problem.column("distance_m") or np.zeros(len(errors))), series_of(problem)
    neighbours, dependence = _dependence(pulls, series, distance)
    if np.abs(errors).max() < LEAST_SCATTER_DB or np.ptp(distance) == 0:
        neighbours, dependence = 0.0, 1.0
    # Huber's factor, which makes the rise of a robust cost behave like a χ². It is 1 for least squares.
    stiffness = np.mean(influence == 1 if problem.options.loss == "huber" else influence**3)
    squares, unit = pulls @ pulls / max(stiffness, 0.1), likelihood.weight.mean()

    stated = "uncertainty_db" in problem.data.columns and "weight" not in problem.data.columns and not floored
    excess = float(np.sqrt(squares / freedom)) if stated and stats.chi2.sf(squares, freedom) < 0.01 else None
    evidence, ways = (problem.rows - problem.gains) / dependence, np.array([1, 2])
    if wary and dependence > 1:
        lasting = (1 + neighbours) / max(1 - neighbours, 1e-9)
        dependence = max(dependence, min(lasting, problem.rows / (series.max() + 1)))
        evidence = (problem.rows - problem.gains) / dependence + _PRIOR_ROWS
        squares += _PRIOR_ROWS * dependence * _MODEL_ERROR_DB**2 * unit
    squares = max(squares, freedom * LEAST_SCATTER_DB**2 * unit * (not stated))
    if stated and excess is None:
        evidence, variance, quantiles = math.inf, dependence, stats.chi2.ppf(0.95, ways)
    elif wary:
        left = max(evidence - len(problem.bounds), min(freedom, _LEAST_FREEDOM))
        variance, quantiles = squares / left, ways * stats.f.ppf(0.95, ways, left)
    else:
        variance, quantiles = squares / freedom * dependence, ways * stats.f.ppf(0.95, ways, freedom)
    allowance, wider = (variance * quantiles).tolist()
    cost = float(best.costs[0])
    return Scatter(float(variance), allowance, wider, neighbours, float(dependence), excess, evidence, squares, cost)


def too_few_lines(problem: Problem, likelihood: Likelihood, errors: np.ndarray, trials: int) -> bool:
    """Whether the data are just far-range lines of 40 dB a decade, each one number, and fewer than the unknowns.

    Among thousands of `trials` some pattern of fringes always matches the noise, so the fit must beat the lines by
    more than the best of that many random patterns would.
    """
    distance, series, weight = problem.column("distance_m"), series_of(problem), likelihood.weight
    if distance is None or series.max() + 1 >= problem.unknowns:
        return False
    level = likelihood.target + np.array(problem.column(GAIN) or 0.0) - 40 * np.log10(np.maximum(distance, 1e-3))
    level -= (np.bincount(series, weight * level) / np.bincount(series, weight))[series]
    lines, fitted = (np.average(part**2, weights=weight) + FIELD_SCATTER_DB**2 for part in (level, errors))
    return bool(len(errors) * np.log(lines / fitted) < 2 * np.log(trials) + 6)


def log_distance_line(problem: Problem, likelihood: Likelihood) -> np.ndarray:
    """The measurements as a straight line in log distance predicts them: one slope, and an intercept for each gain."""
    group, measured = likelihood.group, likelihood.measured
    x = np.log10(np.maximum(problem.column("distance_m") or np.ones(problem.rows), 1e-3))
    x, y = (v - (np.bincount(group, v) / np.bincount(group))[group] for v in (x, measured))
    return measured - y + x * (x @ y) / max(float(x @ x), 1e-12)


def cost_of_line(problem: Problem) -> float:
    """Of the best such line when it is judged as the forest is, with the same weights, loss and floor."""
    likelihood = likelihood_of(replace(problem, gain=Freedom(per=problem.gain.per if problem.gain else None)))
    x = np.log10(np.maximum(problem.column("distance_m") or np.ones(problem.rows), 1e-3))
    found = least_squares(lambda slope: likelihood.settle(slope * x[None]).residuals[0], [30.0])
    return 2 * float(found.cost)
