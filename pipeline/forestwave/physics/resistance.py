"""Appendix C: the input resistance of a short dipole over the bare ground, relative to free space.

With q the vertical wavenumber in the air, [9.35] and [9.36] are

    R_v/R₀ = 1 − (3/2) Re ∫ (1 − q²) R_TM exp(2iqz) dq,    R_h/R₀ = 1 − (3/4) Re ∫ (R_TE − q² R_TM) exp(2iqz) dq,

from q = 1 through 0 to i∞. No singularity lies in the first quadrant, so the path is turned onto the ray from 1 at 45°.
There the integrand decays at any height, and the trapezoid rule in log |q − 1| converges exponentially.
"""

import math

import numpy as np

from forestwave.physics.jit import entry
from forestwave.physics.lanes import WIDTH, exp, inverse, load, size, sqrt, store

_STEP = 0.125
_RAY = np.outer([math.sqrt(0.5)] * 2, np.exp(_STEP * np.arange(WIDTH)))


@entry
def _ratios(ground: np.ndarray, heights: np.ndarray, out: np.ndarray) -> None:
    sums = np.empty((2, 2, WIDTH))
    for index, z in enumerate(heights):
        if not z > 1e-12:
            continue
        permittivity, scale = ground[index], 1e-16 * min(1.0, 1 / z)
        vertical = horizontal = load(_RAY, (0,)) * 0
        magnitude = 0.0
        while scale * z < 40:
            offset = load(_RAY, (0,)) * scale
            q = offset + 1
            below = sqrt(q * q + (permittivity - 1))
            tm = (q * permittivity - below) * inverse(q * permittivity + below)
            te = inverse((q + below) * (q + below)) * (1 - permittivity)
            weight = exp(q * (2j * z)) * offset * _STEP
            part = offset * (q + 1) * tm * weight * 1.5
            vertical, horizontal = vertical + part, horizontal + (q * q * tm - te) * weight * 0.75
            magnitude += size(part)
            scale *= math.exp(_STEP * WIDTH)
        store(sums, (0, 0), vertical)
        store(sums, (1, 0), horizontal)
        for which in range(2):
            ratio = 1.0
            for lane in range(WIDTH):
                ratio += sums[which, 0, lane]
            # Just above a lossless ground the reactance is so large that its rounding drowns the resistance.
            out[which, index] = ratio if ratio > 1e-11 * magnitude else np.nan


def resistance_ratios(wavenumber: np.ndarray, ground: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """R/R₀ [vertical or horizontal, medium, height, place]. NaN at heights ≤ 0.

    The ground's permittivity is indexed [medium, place], and the heights [height] or [medium, height].
    """
    distinct, index = np.unique(heights, return_inverse=True) if heights.ndim == 1 else (heights, slice(None))
    changes = np.append(True, (ground[:, 1:] != ground[:, :-1]).any(axis=0))
    below, z = np.broadcast_arrays(ground[:, None, changes], (wavenumber[:, None] * distinct)[..., None])
    ratios = np.full((2, z.size), np.nan)
    _ratios(below.flatten(), z.flatten(), ratios)
    return ratios.reshape(2, *z.shape)[:, :, index][..., np.cumsum(changes) - 1]
