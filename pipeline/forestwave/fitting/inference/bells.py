"""Importance sampling in the unit cube, from a growing mixture of bells (Raftery and Bao, 2010).

Each draw is weighted by its likelihood over the density of all the draws together, so no region counts twice.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

_TAILS = 6  # the degrees of freedom of a bell, which is Student's law


class Bell(NamedTuple):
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


def bell_over(positions: np.ndarray, weights: np.ndarray) -> Bell:
    """One as wide as some weighted draws."""
    covariance = np.atleast_2d(np.cov(positions.T, aweights=weights, bias=True))
    covariance += np.diag(1e-6 * np.diag(covariance) + 1e-24)
    return Bell(weights @ positions, np.linalg.cholesky(np.linalg.inv(covariance)))


class Draws:
    """It begins with those of `from_prior` even draws that are worth keeping."""

    def __init__(
        self, log_likelihood: Callable[[np.ndarray], np.ndarray], kept: np.ndarray, fits: np.ndarray, from_prior: float
    ) -> None:
        self._log_likelihood, self._from_prior, self._bells = log_likelihood, from_prior, list[tuple[Bell, int]]()
        self.positions, self.fits, self._density = kept, fits, np.full(len(fits), float(from_prior))

    def add(self, bells: Sequence[Bell], counts: Sequence[int], rng: np.random.Generator) -> None:
        fresh = [(bell, int(count)) for bell, count in zip(bells, counts, strict=True) if count]
        self._bells += fresh
        self._density += sum(count * bell.density(self.positions) for bell, count in fresh)
        drawn = np.concatenate([bell.draw(count, rng) for bell, count in fresh])
        drawn = drawn[((drawn >= 0) & (drawn <= 1)).all(axis=1)]
        fits = self._log_likelihood(drawn)
        drawn, fits = drawn[np.isfinite(fits)], fits[np.isfinite(fits)]
        density = self._from_prior + sum(count * bell.density(drawn) for bell, count in self._bells)
        self.positions, self.fits = np.concatenate([self.positions, drawn]), np.concatenate([self.fits, fits])
        self._density = np.concatenate([self._density, density])

    def weights(self, power: float = 1.0) -> np.ndarray:
        """For the likelihood to this power."""
        return softmax(power * self.fits - np.log(self._density)) if len(self.fits) else self.fits


def effective(weights: np.ndarray) -> float:
    """How many independent draws they are worth."""
    return float(1 / (weights @ weights)) if len(weights) else 0.0


def spread_evenly(weights: np.ndarray, count: int) -> np.ndarray:
    """Indices, each about as often as its weight says (systematic resampling)."""
    return np.minimum(np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count), len(weights) - 1)
