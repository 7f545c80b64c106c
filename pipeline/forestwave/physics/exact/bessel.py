"""Quadrature weights that carry the Bessel functions, for one panel and one distance.

With κ = half-width × distance, the Gauss rule serves up to κ = 8. Beyond, J is split into two Hankel functions, and
exp(±iλρ) is integrated exactly against the polynomial through the other factors (Filon). That integral is a sum of
one term from each end of the panel, and either can be left out.
"""

import math

import numpy as np
from scipy.special import jv

from forestwave.physics.lanes import WIDTH, Lanes, conjugate, exp, load
from forestwave.physics.exact.rule import ANALYSIS, NODES, WEIGHTS
from forestwave.physics.jit import leaf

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
def _phase(wavenumber: float, distance: float) -> float:
    """λρ − π/4, reduced. A dyadic λ times a single-precision number is exact, so all panels agree to rounding."""
    turns = distance * (0.5 / math.pi)
    coarse = np.float64(np.float32(turns))
    whole = wavenumber * coarse
    return 2 * math.pi * ((whole - np.rint(whole)) + wavenumber * (turns - coarse) - 0.125)


@leaf
def wave_weights(start: float, half: float, distance: float, lower_end: bool, upper_end: bool) -> Lanes:
    """Weights on [−1, 1] for the factor exp(i(ρ Re λ − π/4)), with the terms of the chosen ends of the panel."""
    kappa = half * distance
    if kappa <= 8:
        return load(WEIGHTS, (0,)) * exp((load(NODES, (0,)) * kappa + _phase(start + half, distance)) * 1j)

    lower = upper = 0j
    if lower_end:
        angle = _phase(start, distance)
        lower = complex(math.cos(angle), math.sin(angle))
    if upper_end:
        angle = _phase(start + 2 * half, distance)
        upper = complex(math.cos(angle), math.sin(angle))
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
def far_weights(reciprocal: Lanes, smallest: float, wave: Lanes, growth: float) -> tuple[Lanes, Lanes]:
    """Weights times J₀(x) and J₁(x), short of their factor √(2/πx), by Hankel's expansion.

    `reciprocal` is 1/x, `smallest` the least Re x, `wave` comes from `wave_weights`, and `growth` is exp(−Im x).
    """
    order = 0
    while smallest < _ENOUGH_FROM[order]:
        order += 1
    square, zero = reciprocal * reciprocal, reciprocal * 0
    p0, q0, p1, q1 = zero + _HANKEL[order, 0], zero + _HANKEL[order, 1], zero + _HANKEL[order, 2], zero + _HANKEL[order, 3]
    for n in range(order - 1, -1, -1):
        p0, q0 = p0 * square + _HANKEL[n, 0], q0 * square + _HANKEL[n, 1]
        p1, q1 = p1 * square + _HANKEL[n, 2], q1 * square + _HANKEL[n, 3]
    outgoing, incoming = wave * (0.5 * growth), conjugate(wave) * (0.5 / growth)
    cosine, sine = outgoing + incoming, (incoming - outgoing) * 1j
    return p0 * cosine - q0 * reciprocal * sine, p1 * sine + q1 * reciprocal * cosine
