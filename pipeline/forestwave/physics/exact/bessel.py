"""Quadrature weights that carry the Bessel functions, for one panel and one distance.

With κ = half-width × distance, the Gauss rule serves up to κ = 8. Beyond, J is split into two Hankel functions, and
exp(±iλρ) is integrated exactly against the polynomial through the other factors (Filon). That integral is a sum of
one term from each end of the panel, and either can be left out.
"""

import math

import numpy as np
from scipy.special import jv

from forestwave.physics.exact.rule import ANALYSIS, NODES, WEIGHTS
from forestwave.physics.jit import leaf
from forestwave.physics.lanes import WIDTH, Lanes, exp, load

#: Hankel's expansion is good to rounding from this argument on.
ASYMPTOTIC = 16.0
_SERIES_RANGE = 36.0


def _chebyshev_series() -> np.ndarray:
    """Coefficients of J₀(x) and J₁(x)/x = (J₀ + J₂)/2 in T₂ₙ(x/36), from Neumann's product formula."""
    n, middle = np.arange(40), _SERIES_RANGE / 2
    zeroth, second = (np.where(n, 2, 1) * jv(order + n, middle) * jv(order - n, middle) for order in (0, 1))
    return np.stack([zeroth, (zeroth + second) / 2], axis=1)


def _hankel_series() -> np.ndarray:
    """Coefficients of P₀, xQ₀, P₁ and xQ₁ in powers of 1/x²."""
    k = np.arange(1, 32)
    a = [np.cumprod([1.0, *((4 * order**2 - (2 * k - 1) ** 2) / (8 * k))]) for order in (0, 1)]
    return np.stack([a[0][::2], a[0][1::2], a[1][::2], a[1][1::2]], axis=1) * (-1.0) ** np.arange(16)[:, None]


_CHEBYSHEV = _chebyshev_series()
_HANKEL = _hankel_series()
#: The argument from which the first n + 1 rows of `_HANKEL` are enough.
_ENOUGH_FROM = np.append((np.abs(_HANKEL[1:, 2]) / 2e-16) ** (0.5 / np.arange(1, 16)), 0)


@leaf
def near_weights(x: Lanes, step: complex) -> tuple[Lanes, Lanes]:
    """Gauss weights times J₀(x) and J₁(x)/x, for |x| up to 33, by Clenshaw's recurrence. `step` is dλ/dt."""
    twice = x * x * (4 / _SERIES_RANGE**2) - 2
    zeroth = zeroth_before = first = first_before = x * 0
    for n in range(len(_CHEBYSHEV) - 1, 0, -1):
        zeroth, zeroth_before = twice * zeroth + (_CHEBYSHEV[n, 0] - zeroth_before), zeroth
        first, first_before = twice * first + (_CHEBYSHEV[n, 1] - first_before), first
    weights = load(WEIGHTS, (0,)) * step
    return (
        weights * (twice * zeroth * 0.5 + (_CHEBYSHEV[0, 0] - zeroth_before)),
        weights * (twice * first * 0.5 + (_CHEBYSHEV[0, 1] - first_before)),
    )


@leaf
def turns(wavenumber: float, distance: float) -> float:
    """λρ/2π less its whole part. A dyadic λ times a single-precision number is exact, so all panels agree."""
    per_wavenumber = distance * (0.5 / math.pi)
    coarse = np.float64(np.float32(per_wavenumber))
    whole = wavenumber * coarse
    return (whole - np.rint(whole)) + wavenumber * (per_wavenumber - coarse)


@leaf
def wave_weights(half: float, distance: float, lower_end: bool, upper_end: bool) -> Lanes:
    """Weights on [−1, 1] for the factor exp(iκt), with the terms of the chosen ends of the panel."""
    kappa = half * distance
    if kappa <= 8:
        return load(WEIGHTS, (0,)) * exp(load(NODES, (0,)) * (1j * kappa))

    angle = 2 * math.pi * turns(half, distance)
    upper = complex(math.cos(angle), math.sin(angle))
    lower, upper = upper.conjugate() * lower_end, upper * upper_end
    # ∫ Pₙ(t) exp(iκt) dt = iⁿ (hₙ⁽¹⁾(κ) + hₙ⁽²⁾(κ)). `hankel` is hₙ⁽¹⁾ without its exp(iκ).
    step = 1 / kappa
    before, hankel = complex(step, 0), complex(0, -step)
    weights = load(NODES, (0,)) * 0
    for n in range(WIDTH):
        weights = weights + load(ANALYSIS, (n, 0)) * (upper * hankel + lower * hankel.conjugate())
        before, hankel = hankel, (2 * n + 1) * step * hankel - before
        lower, upper = complex(-lower.imag, lower.real), complex(-upper.imag, upper.real)
    return weights


@leaf
def hankel_factors(order: int, reciprocal: Lanes, smallest: float) -> tuple[Lanes, Lanes]:
    """P and Q of Hankel's expansion of J₀ or J₁. `reciprocal` is 1/x, and `smallest` the least Re x."""
    last = 1
    while smallest < _ENOUGH_FROM[last]:
        last += 1
    square, column = reciprocal * reciprocal, 2 * order
    p = square * _HANKEL[last, column] + _HANKEL[last - 1, column]
    q = square * _HANKEL[last, column + 1] + _HANKEL[last - 1, column + 1]
    for n in range(last - 2, -1, -1):
        p, q = p * square + _HANKEL[n, column], q * square + _HANKEL[n, column + 1]
    return p, q * reciprocal
