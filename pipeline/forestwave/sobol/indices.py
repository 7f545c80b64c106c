"""Sobol indices and their intervals, by the design and the estimators of Saltelli and others (2010).

The estimates are those of `scipy.stats.sobol_indices`. Its bootstrap takes a pass over all the values for each resample
and for each sample left out, which is too slow for a cube, so here all resamples are one product of matrices.
"""

import numpy as np
from scipy.stats import qmc

_RESAMPLES = 400
_BLOCK = 1024  # outputs at a time
_ROUNDING = 1e-10  # A spread smaller than this share of the values is no spread.


def design(count: int, inputs: int, seed: int) -> np.ndarray:
    """Shares [page, sample, input]. Pages 0 and 1 are A and B, and page 2 + i is A with B's input i."""
    a, b = np.hsplit(qmc.Sobol(2 * inputs, bits=64, rng=seed).random(count), 2)
    return np.stack([a, b, *(np.where(swapped, b, a) for swapped in np.eye(inputs, dtype=bool))])


def _weighted(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Indices [order, output, input, resample], for weights [sample, resample] that sum to 1."""
    size = np.abs(values).max(axis=(1, 2), keepdims=True)
    centred = values - values[:, :2].mean(axis=(1, 2), keepdims=True)
    a, b, mixed = centred[:, :1], centred[:, 1:2], centred[:, 2:]

    def mean(terms: np.ndarray) -> np.ndarray:
        return np.tensordot(terms, weights, 1)

    centre, change = mean(a + b) / 2, mixed - a
    variance = mean(a**2 + b**2) / 2 - centre**2
    shares = np.stack([mean(b * change) - centre * mean(change), mean(change**2) / 2])
    return shares / np.where(variance > (_ROUNDING * size) ** 2, variance, np.inf)


def estimate(values: np.ndarray, seed: int) -> np.ndarray:
    """From values [output, page, sample] on a `design`, the array [order, end, output, input].

    The orders are first and total. The ends are the estimate, and the low and high ends of its 95% interval. An output
    with a value that is not finite has NaN.
    """
    outputs, pages, count = values.shape
    even = np.full(count, 1 / count)
    weights = np.vstack([even, np.random.default_rng(seed).multinomial(count, even, _RESAMPLES) / count]).T
    found = np.full((2, 3, outputs, pages - 2), np.nan)
    finite = np.flatnonzero(np.isfinite(values).all(axis=(1, 2)))
    for start in range(0, len(finite), _BLOCK):
        block = finite[start : start + _BLOCK]
        indices = _weighted(values[block], weights)
        low, high = np.quantile(indices[..., 1:], [0.025, 0.975], axis=-1)
        found[:, :, block] = np.stack([indices[..., 0], low, high], axis=1)
    return found
