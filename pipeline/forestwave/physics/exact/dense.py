"""Many distances at once: where they lie closer than the field varies, transform at a few and interpolate.

With exp(iρ) taken out, the field changes only as fast as its waves beat against each other.
"""

import math

import numpy as np

from forestwave.physics.exact.reach import Integrands
from forestwave.physics.exact.transform import transform
from forestwave.physics.jit import compiled, leaf
from forestwave.physics.lanes import WIDTH, exp, load, store

_ORDER = 32
_WORTHWHILE = 48  # fewer distances than this are transformed one by one
_TOLERANCE = 3e-7  # relative to the weakest sample of a span
_LEBESGUE = 3.2  # how much interpolation at these points can magnify an error in the samples

_angles = np.pi * (np.arange(_ORDER)[::-1] + 0.5) / _ORDER
_POINTS = np.cos(_angles)
_ANALYSIS = np.cos(np.arange(_ORDER)[:, None] * _angles) * np.where(np.arange(_ORDER), 2, 1)[:, None] / _ORDER


@leaf
def _fit_series(
    at: np.ndarray, samples: np.ndarray, errors: np.ndarray, series: np.ndarray, bounds: np.ndarray
) -> float:
    """Chebyshev series [column, order] of the samples, and their error bounds. Return the worst tail ÷ its limit."""
    for point in range(_ORDER):
        carrier = complex(math.cos(at[point]), -math.sin(at[point]))
        for column in range(len(series)):
            samples[point, column] *= carrier
    worst = 0.0
    for column in range(len(series)):
        weakest, error, tail = np.inf, 0.0, 0.0
        for order in range(_ORDER):
            real = imaginary = 0.0
            for point in range(_ORDER):
                real += _ANALYSIS[order, point] * samples[point, column].real
                imaginary += _ANALYSIS[order, point] * samples[point, column].imag
            series[column, order] = complex(real, imaginary)
            tail += abs(real) + abs(imaginary) if order >= _ORDER - 2 else 0.0
            weakest = min(weakest, abs(samples[order, column].real) + abs(samples[order, column].imag))
            error = max(error, errors[order, column])
        bounds[column] = _LEBESGUE * error + 2 * tail
        worst = max(worst, tail / max(_TOLERANCE * weakest, error))
    return worst


@leaf
def _sum_series(
    series: np.ndarray, low: float, width: float, distances: np.ndarray, values: np.ndarray, room: np.ndarray
) -> None:
    """Clenshaw's recurrence, 16 distances at a time, and exp(iρ) put back."""
    for first in range(0, len(distances), WIDTH):
        lanes = min(WIDTH, len(distances) - first)
        for lane in range(WIDTH):
            room[0, 0, lane], room[0, 1, lane] = distances[first + min(lane, lanes - 1)], 0
        rho = load(room, (0, 0))
        twice, carrier = (rho - low) * (4 / width) - 2, exp(rho * 1j)
        for column in range(len(series)):
            total = before = rho * 0
            for order in range(_ORDER - 1, 0, -1):
                total, before = twice * total + (series[column, order] - before), total
            store(room, (0, 0), (twice * total * 0.5 + (series[column, 0] - before)) * carrier)
            for lane in range(lanes):
                values[first + lane, column] = complex(room[0, 0, lane], room[0, 1, lane])


@compiled
def transform_dense(integrands: Integrands, distances: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """As `transform`. Marches outwards in spans, each as long as its series still converges."""
    columns = values.shape[1]
    at, room = np.empty(_ORDER), np.empty((1, 2, WIDTH))
    samples, sample_errors = np.empty((_ORDER, columns), np.complex128), np.empty((_ORDER, columns))
    series, bounds = np.empty((columns, _ORDER), np.complex128), np.empty(columns)
    first, width = 0, 64.0
    while first < len(distances):
        low = distances[first]
        width = min(width, low)  # The source is a singularity, so stay as far from it as the span is long.
        end = first
        while end < len(distances) and distances[end] <= low + width:
            end += 1
        if end - first < _WORTHWHILE:
            end = min(first + _WORTHWHILE + 16, len(distances))
            transform(integrands, distances[first:end], values[first:end], errors[first:end])
            first, width = end, max(1.2 * width, min(distances[end - 1], 16.0))
            continue

        span = distances[end - 1] - low
        for point in range(_ORDER):
            at[point] = low + span * (_POINTS[point] + 1) / 2
        transform(integrands, at, samples, sample_errors)
        excess = _fit_series(at, samples, sample_errors, series, bounds)
        if excess <= 1:
            _sum_series(series, low, span, distances[first:end], values[first:end], room)
            for row in range(first, end):
                for column in range(columns):
                    errors[row, column] = bounds[column]
            first = end
        # The tail grows as a high power of the span.
        width = span * min(max(0.92 * (excess + 1e-30) ** -0.05, 0.4), 2.0) if excess == excess else 0.0
