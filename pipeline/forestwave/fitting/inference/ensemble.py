"""Samples of the forests that the data accept, each as often as it is probable.

The method is incremental mixture importance sampling (Raftery and Bao, 2010). The scan gives draws from the prior.
More are drawn from a bell on each minimum, then from bells on whichever draws carry too much weight, and from one over
them all. Each draw is weighted by its likelihood over the density of all the draws together, so that every minimum
counts as much as it should.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import gammaln, softmax

from forestwave.fitting.inference.scatter import LEAST_SCATTER_DB, Scatter
from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.search.landscape import Landscape
from forestwave.fitting.search.workers import Workers

SAMPLES = 256
_SEED = 1982
_TAILS = 6  # the degrees of freedom of a bell, which is Student's law
_MOST_BELLS = 24  # in the first round
_MOST_ROUNDS = 8
_ENOUGH = 1.5 * SAMPLES  # independent draws
_LEAST_TRIALS = 96  # where the plan does not limit them
_NEGLIGIBLE = 20.0  # in log-likelihood


@dataclass(frozen=True)
class Ensemble:
    """Samples of equal weight. Several may share a forest, and differ only in their gains and scatter."""

    positions: np.ndarray  # of the distinct forests
    forest: np.ndarray  # for each sample, its index among those
    losses: np.ndarray  # [distinct forest, fitted row], without the free gains
    gains: np.ndarray  # [sample, group]
    spread: np.ndarray  # for each sample, the deviation of a measurement whose weight is 1
    effective: float  # the number of independent draws that they are worth

    @property
    def sampled(self) -> np.ndarray:
        return self.positions[self.forest]


class _Bell(NamedTuple):
    centre: np.ndarray
    root: np.ndarray  # L, where L Lᵀ is the precision

    @property
    def log_height(self) -> float:
        size = len(self.centre)
        constant = gammaln((_TAILS + size) / 2) - gammaln(_TAILS / 2) - size / 2 * math.log(_TAILS * math.pi)
        return float(constant + np.log(np.diag(self.root)).sum())

    def density(self, positions: np.ndarray) -> np.ndarray:
        squares = (((positions - self.centre) @ self.root) ** 2).sum(axis=1)
        return np.exp(self.log_height - (_TAILS + len(self.centre)) / 2 * np.log1p(squares / _TAILS))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        steps = rng.standard_normal((len(self.centre), count)) / np.sqrt(rng.chisquare(_TAILS, count) / _TAILS)
        return self.centre + np.linalg.solve(self.root.T, steps).T


def _bells(misfit: Misfit, centres: np.ndarray, variance: float, width: float) -> list[_Bell]:
    """The posterior near each centre, as the slopes there foretell it, times a `width`."""
    residuals = misfit.residuals(centres)
    slopes = misfit.slopes(centres, residuals)
    precision = np.einsum("pai,pbi->pab", slopes, slopes) / variance
    # Against a bound it is the slope of the cost that confines. With no data, the cube does: its variance is 1/12.
    pressure = np.einsum("pai,pi->pa", slopes, residuals) / variance * ((centres <= 0) | (centres >= 1))
    diagonal = np.einsum("paa->pa", precision)
    diagonal += 1e-10 * diagonal + pressure**2 + 12
    return list(map(_Bell, centres, np.linalg.cholesky(precision) / width))


def _bell_over(positions: np.ndarray, weights: np.ndarray) -> _Bell:
    """One as wide as the whole posterior. It serves where that has more ripples than could have a bell each."""
    covariance = np.atleast_2d(np.cov(positions.T, aweights=weights, bias=True))
    covariance += np.diag(1e-6 * np.diag(covariance) + 1e-24)
    return _Bell(weights @ positions, np.linalg.cholesky(np.linalg.inv(covariance)))


class _Draws:
    """All the draws so far."""

    def __init__(self, workers: Workers, scatter: Scatter, landscape: Landscape) -> None:
        self._workers, self._scatter, scan = workers, scatter, landscape.scan
        self._bells: list[tuple[_Bell, int]] = []
        self._from_prior = len(scan.positions) if scan.exact else 0
        fits = self.log_likelihood(scan.positions, scan.costs.ravel())
        kept = (fits > -_NEGLIGIBLE) & scan.exact
        self.positions, self._fits = scan.positions[kept], fits[kept]
        self._density = np.full(len(self._fits), float(self._from_prior))

    def log_likelihood(self, positions: np.ndarray, costs: np.ndarray) -> np.ndarray:
        return self._scatter.log_likelihood(costs / self._workers.misfit.penalty(positions))

    def add(self, bells: list[_Bell], counts: np.ndarray, rng: np.random.Generator) -> None:
        fresh = [(bell, int(count)) for bell, count in zip(bells, counts, strict=True) if count]
        self._bells += fresh
        self._density += sum(count * bell.density(self.positions) for bell, count in fresh)
        drawn = np.concatenate([bell.draw(count, rng) for bell, count in fresh])
        drawn = drawn[((drawn >= 0) & (drawn <= 1)).all(axis=1)]
        fits = self.log_likelihood(drawn, self._workers.costs(drawn))
        drawn, fits = drawn[np.isfinite(fits)], fits[np.isfinite(fits)]
        density = self._from_prior + sum(count * bell.density(drawn) for bell, count in self._bells)
        self.positions, self._fits = np.concatenate([self.positions, drawn]), np.concatenate([self._fits, fits])
        self._density = np.concatenate([self._density, density])

    @property
    def weights(self) -> np.ndarray:
        return softmax(self._fits - np.log(self._density)) if len(self._fits) else self._fits


def _effective(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights)) if len(weights) else 0.0


def _spread_evenly(weights: np.ndarray, count: int) -> np.ndarray:
    """Indices, each about as often as its weight says (systematic resampling)."""
    return np.minimum(np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count), len(weights) - 1)


def _weighted_draws(
    workers: Workers, landscape: Landscape, scatter: Scatter, trials: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    misfit, size = workers.misfit, landscape.minima.shape[1]
    draws, began = _Draws(workers, scatter, landscape), misfit.meter.spent
    fits = draws.log_likelihood(landscape.minima, landscape.costs)
    fits, centres = fits[:_MOST_BELLS], landscape.minima[fits > fits.max() - _NEGLIGIBLE / 2][:_MOST_BELLS]
    for number in range(_MOST_ROUNDS if size else 0):
        left = trials - misfit.trials_in(misfit.meter.spent - began)
        count = min(left, max(left // (_MOST_ROUNDS - number), SAMPLES))
        if count < 3 * (size + 1):
            break
        # Narrow bells follow a curved valley better, so two widths take turns.
        bells = _bells(misfit, centres[: max(count // (6 * (size + 1)), 1)], scatter.variance, 0.5 if number % 2 else 1)
        count -= len(bells) * (size + 1)
        masses = fits[: len(bells)] - [bell.log_height for bell in bells] if number == 0 else np.zeros(len(bells))
        shares = softmax(masses)
        if _effective(draws.weights) > 2 * (size + 1):
            bells, shares = [*bells, _bell_over(draws.positions, draws.weights)], np.append(0.3 * shares, 0.7)
        draws.add(bells, np.bincount(_spread_evenly(shares, count), minlength=len(bells)), rng)
        if _effective(draws.weights) >= _ENOUGH:
            break
        centres = draws.positions[np.argsort(-draws.weights, kind="stable")[:12]] if len(draws.positions) else centres
    if not size or not len(draws.positions):
        return landscape.minima[:1], np.ones(1)
    return draws.positions, draws.weights


def draw_ensemble(workers: Workers, landscape: Landscape, scatter: Scatter, most_forests: int = SAMPLES) -> Ensemble:
    misfit, likelihood, rng = workers.misfit, workers.misfit.likelihood, np.random.default_rng(_SEED)
    trials = max(workers.trials_for("samples"), 1 if workers.plan.limited else _LEAST_TRIALS)
    forests = int(np.clip(trials // 3, 1, most_forests))
    positions, weights = _weighted_draws(workers, landscape, scatter, trials - forests, rng)
    order = np.argsort(positions[:, 0], kind="stable") if positions.size else np.zeros(1, int)
    picks = order[_spread_evenly(weights[order], forests)]
    distinct, forest = np.unique(picks[np.arange(SAMPLES) * forests // SAMPLES], return_inverse=True)
    forest = rng.permutation(forest)  # So that any part of the samples stands for them all.

    losses = workers.in_batches(Misfit.losses, positions[distinct])
    outcome, spread, doubt = likelihood.settle(losses), np.ones(SAMPLES), np.ones(SAMPLES)
    if math.isfinite(scatter.evidence):  # The size of the scatter is itself uncertain.
        shares = rng.permutation((np.arange(SAMPLES) + 0.5) / SAMPLES)
        doubt = np.sqrt(scatter.evidence / stats.chi2.ppf(shares, scatter.evidence))
        spread = outcome.spread[forest] * math.sqrt(misfit.rows / max(misfit.rows - len(likelihood.labels), 1))
        spread = doubt * np.maximum(spread, LEAST_SCATTER_DB * np.sqrt(likelihood.weight.mean()))
    noise = rng.standard_normal((SAMPLES // 2, len(likelihood.labels)))
    noise = np.concatenate([noise, -noise]) * doubt[:, None] * np.sqrt(scatter.variance / outcome.stiffness[forest])
    gains = np.clip(outcome.gains[forest] + noise, *likelihood.gain_limits)
    return Ensemble(positions[distinct], forest, losses, gains, spread, min(_effective(weights), len(distinct)))
