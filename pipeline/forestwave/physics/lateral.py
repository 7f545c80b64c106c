"""The `lateral` model: the 1/ρ² wave of chapter 6, which runs along the treetops.

Near the air's branch point g = (a part that is smooth in λ) − γ_air ψ(z) ψ(z′), where ψ solves the one-dimensional
wave equation at λ = 1, decays into the ground, and has wψ′ = 1 at the top of the forest. The cut then contributes
−i ψ(z) ψ(z′) exp(iρ)/ρ² to the J₀ transform. This is the sum of the series [6.49] and [6.53], for any layers.
"""

from collections.abc import Sequence

import numpy as np

from forestwave.physics.media import Media
from forestwave.physics.terms import FAR_FIELD, TM, Green, term_factors, terms_of

_ROUNDING = 1e-11


def _rise(
    admittance: np.ndarray, gamma: np.ndarray, w: np.ndarray, height: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ψ and wψ′ at a height above a level where they are 1 and `admittance`, both divided by exp(γ height)."""
    change = np.expm1(-2 * gamma * height)
    sinh_over_gamma = np.where(gamma == 0, height, -0.5 * change / gamma)
    cosh = 1 + change / 2
    return cosh + admittance / w * sinh_over_gamma, admittance * cosh + w * gamma**2 * sinh_over_gamma


def _height_gain(media: Media, mode: int, layer: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ψ and wψ′ [medium, height]."""
    ratio = media.horizontal / media.vertical if mode == TM else 1
    gamma = np.sqrt(ratio - media.horizontal)
    gamma[:, 0] = -1j * np.sqrt(media.horizontal[:, 0] - 1)  # Even a lossless ground must carry power downwards.
    w = 1 / media.horizontal if mode == TM else np.ones_like(gamma)
    k0 = media.wavenumber[:, None]
    thickness = np.diff(media.tops, axis=1, append=media.tops[:, -1:]) * k0

    # Column j: the admittance at the top of layer j, and ψ there over ψ at the top of layer j + 1.
    admittance, shrink = np.empty((2, *media.tops.shape), complex)
    admittance[:, 0] = w[:, 0] * gamma[:, 0]
    for j in range(media.tops.shape[1] - 1):
        psi, slope = _rise(admittance[:, j], gamma[:, j + 1], w[:, j + 1], thickness[:, j])
        admittance[:, j + 1], shrink[:, j] = slope / psi, 1 / psi
    shrink[:, -1] = 1 / admittance[:, -1]
    # The exponentials are kept apart and added up, so that only their decaying product is ever formed.
    size = np.cumprod(shrink[:, ::-1], axis=1)[:, ::-1]
    exponent = np.cumsum((gamma[:, 1:] * thickness)[:, ::-1], axis=1)[:, ::-1]

    rows, floor = np.arange(len(media))[:, None], np.maximum(layer - 1, 0)
    height = (z - media.tops[rows, floor]) * k0
    psi, slope = _rise(admittance[rows, floor], gamma[rows, layer], w[rows, layer], np.maximum(height, 0))
    scale = size[rows, floor] * np.exp(gamma[rows, layer] * height - exponent[rows, floor])
    return psi * scale, slope * scale


def solve(media: Media, tx: np.ndarray, rx: np.ndarray, distances: np.ndarray, elements: Sequence[str]) -> Green:
    heights, index = np.unique(np.concatenate([tx, rx]), return_inverse=True)
    tx_index, rx_index = index.reshape(2, -1)
    layer, z = media.locate(heights)
    factors = term_factors(elements, media, layer[:, tx_index], layer[:, rx_index])
    terms = terms_of(elements)
    values = {name: np.zeros((len(media), len(tx), 1), complex) for name in elements}
    rho = (media.wavenumber[:, None] * distances)[:, None]
    with np.errstate(all="ignore"):
        gains = {mode: _height_gain(media, mode, layer, z) for mode in {term.mode for _, term in terms}}
        for column, (name, term) in enumerate(terms):
            if FAR_FIELD[term.bessel]:
                product = gains[term.mode][term.rx_slope][:, rx_index] * gains[term.mode][term.tx_slope][:, tx_index]
                values[name][..., 0] += -1j * FAR_FIELD[term.bessel] * factors[:, column] * product
        spreading = np.where(rho > 0, np.exp(1j * rho) / rho**2, np.nan)
    no_boundary = np.logical_or.reduce([~np.isfinite(value) for value in values.values()])
    for value in values.values():
        value[no_boundary] = np.nan
    errors = {name: _ROUNDING * np.abs(value) for name, value in values.items()}
    return Green(values, errors, spreading, {"lateral_on_axis": rho == 0, "lateral_no_boundary": no_boundary})
