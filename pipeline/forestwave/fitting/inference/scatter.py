"""What the residuals say of the noise: its size, its correlation along the path, and which misfits the data reject."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.predictor import distinct_rows
from forestwave.fitting.problem import Problem
from forestwave.parameters import parameters_for

_LEAST_SCATTER_DB = 0.01  # Below this, residuals are the rounding of a table and not noise.
_MOST_LAGS = 500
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


def series_of(problem: Problem, misfit: Misfit) -> np.ndarray:
    """A number for each row, shared by rows that differ only in distance."""
    names = [name for name in problem.data.columns if name in parameters_for(problem.layers) and name != "distance_m"]
    columns = [misfit.group, *(np.array(problem.data.columns[name]) for name in names)]
    return distinct_rows(columns, len(misfit.group))[1]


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


def measure_scatter(problem: Problem, misfit: Misfit, errors: np.ndarray, series: np.ndarray) -> Scatter:
    freedom, influence = len(errors) - problem.unknowns, misfit.influence(errors)
    pulls = errors * influence * np.sqrt(misfit.weight)
    # Huber's factor, which makes the rise of a robust cost behave like a χ². It is 1 for least squares.
    stiffness = np.mean(influence == 1 if problem.options.loss == "huber" else influence**3)
    variance = pulls @ pulls / freedom / max(stiffness, 0.1)
    ways = np.array([1, 2])
    quantiles, excess = ways * stats.f.ppf(0.95, ways, freedom), None
    if "uncertainty_db" in problem.data.columns and "weight" not in problem.data.columns:
        if stats.chi2.sf(variance * freedom, freedom) < 0.01:
            excess = float(np.sqrt(variance))
        else:
            variance, quantiles = 1.0, stats.chi2.ppf(0.95, ways)
    else:
        variance = max(variance, _LEAST_SCATTER_DB**2 * misfit.weight.mean())
    distance = np.array(problem.column("distance_m") or np.zeros(len(errors)))
    neighbours, dependence = _dependence(pulls, series, distance)
    if np.abs(errors).max() < _LEAST_SCATTER_DB or np.ptp(distance) == 0:
        neighbours, dependence = 0.0, 1.0
    allowance, wider = (variance * dependence * quantiles).tolist()
    return Scatter(float(variance * dependence), allowance, wider, neighbours, dependence, excess)


def too_few_lines(problem: Problem, misfit: Misfit, errors: np.ndarray, series: np.ndarray, trials: int) -> bool:
    """Whether the data are just far-range lines of 40 dB a decade, each one number, and fewer than the unknowns.

    Among thousands of `trials` some pattern of fringes always matches the noise, so the fit must beat the lines by
    more than the best of that many random patterns would.
    """
    distance = problem.column("distance_m")
    if distance is None or series.max() + 1 >= problem.unknowns:
        return False
    level = misfit.target - 40 * np.log10(np.maximum(distance, 1e-3))
    level -= (np.bincount(series, misfit.weight * level) / np.bincount(series, misfit.weight))[series]
    lines, fitted = (np.average(part**2, weights=misfit.weight) + FIELD_SCATTER_DB**2 for part in (level, errors))
    return bool(len(errors) * np.log(lines / fitted) < 2 * np.log(trials) + 6)


def log_distance_line(problem: Problem, misfit: Misfit) -> np.ndarray:
    """The measurements as a straight line in log distance predicts them: one slope, and an intercept for each gain."""
    x = np.log10(np.maximum(problem.column("distance_m") or np.ones(len(misfit.group)), 1e-3))
    x, y = (v - (np.bincount(misfit.group, v) / np.bincount(misfit.group))[misfit.group] for v in (x, misfit.measured))
    return misfit.measured - y + x * (x @ y) / max(float(x @ x), 1e-12)
