"""The `rays` model: the saddle-point sum [6.27] over the direct ray and its images, for antennas in one layer.

Each image lies a height Z from the receiver and is seen at the angle tan θ = ρ/Z. It contributes exp(inR)/2wR times
the term's other factors, and the reflection coefficients of all that lies above and below, at λ = n sin θ.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from forestwave.physics.jit import entry, leaf
from forestwave.physics.lanes import WIDTH, Lanes, exp, inverse, load, size, sqrt, store
from forestwave.physics.media import Media
from forestwave.physics.terms import (
    BESSEL,
    ELEMENT,
    FAR_FIELD,
    MODE,
    POWER,
    RX_SLOPE,
    TE,
    TM,
    TX_SLOPE,
    Green,
    term_factors,
    term_table,
)  # fmt: skip

_TOLERANCE = 1e-10  # on the last round of images, relative to the sum
_MOST_ROUNDS = 20_000
_EIGHTH_TURN = cmath.exp(-0.25j * cmath.pi)

Stack = tuple[np.ndarray, np.ndarray, np.ndarray]  # thickness, ε_h and ε_v by layer


@leaf
def _reflection(stack: Stack, home: int, end: int, mode: int, gamma: Lanes) -> Lanes:
    """The reflection coefficient of the layers from `home`, where γ is given, to the half-space `end`."""
    thickness, horizontal, vertical = stack
    admittance = gamma
    for layer in range(end, home, 1 if end < home else -1):
        facing = vertical[layer] if mode == TM else horizontal[layer]
        square = (gamma * gamma + (horizontal[home] - facing)) * (horizontal[layer] / facing)
        # λ is above the real axis. A half-space's root is the one continued from that axis, with its cut upwards.
        root = sqrt(square * 1j) * _EIGHTH_TURN if layer == end else sqrt(square)
        own = root * (1 / horizontal[layer] if mode == TM else 1 + 0j)
        if layer == end:
            admittance = own
        else:
            echo = exp(root * (-2 * thickness[layer]))
            admittance = (
                own * (admittance * (1 + echo) + own * (1 - echo)) * inverse(own * (1 + echo) + admittance * (1 - echo))
            )
    own = gamma * (1 / horizontal[home] if mode == TM else 1 + 0j)
    return (own - admittance) * inverse(own + admittance)


@leaf
def _power(base: Lanes, exponent: int) -> Lanes:
    result = base * 0 + 1
    while exponent:
        if exponent & 1:
            result = result * base
        base, exponent = base * base, exponent >> 1
    return result


@leaf
def _add_image(
    stack: Stack, home: int, rho: Lanes, image: tuple[float, int, int, int, int],
    terms: np.ndarray, factors: np.ndarray, sums: np.ndarray, sizes: np.ndarray,
) -> float:  # fmt: skip
    """Add an image: Z, its bounces below and above, and whether it leaves and arrives rising (1) or falling (−1)."""
    height, bounces_below, bounces_above, leaves, arrives = image
    permittivity = stack[1][home]
    index = cmath.sqrt(permittivity)
    height = max(height, 1e-9)  # At exact grazing a layer like this one would reflect 0/0.
    length = sqrt(rho * rho + height * height)
    wavenumber, gamma = rho * inverse(length) * index, inverse(length) * (-1j * index * height)
    strength = 0.0
    for mode in (TM, TE):
        w = 1 / permittivity if mode == TM else 1 + 0j
        wave = exp(length * (1j * index)) * inverse(length) * (0.5 / w)
        if bounces_below:
            wave = wave * _power(_reflection(stack, home, 0, mode, gamma), bounces_below)
        if bounces_above:
            wave = wave * _power(_reflection(stack, home, len(stack[1]) - 1, mode, gamma), bounces_above)
        strength += size(wave * inverse(load(sizes, (0,))))
        for term in range(len(terms)):
            if terms[term, MODE] == mode:
                part = wave * _power(wavenumber, terms[term, POWER]) * (factors[term] * FAR_FIELD[terms[term, BESSEL]])
                if terms[term, RX_SLOPE]:
                    part = part * gamma * (-arrives * w)
                if terms[term, TX_SLOPE]:
                    part = part * gamma * (leaves * w)
                store(sums, (terms[term, ELEMENT], 0), load(sums, (terms[term, ELEMENT], 0)) + part)
    return strength


@leaf
def _sum_images(
    stack: Stack, home: int, tx: float, rx: float, rho: Lanes,
    terms: np.ndarray, factors: np.ndarray, sums: np.ndarray, sizes: np.ndarray,
) -> bool:  # fmt: skip
    """The four families [6.25]. Heights count from the layer's floor, or from the surface in the ground."""
    gap, way, span = abs(rx - tx), 1 if rx >= tx else -1, stack[0][home]
    has_floor, has_roof = home > 0, home < len(stack[0]) - 1
    for m in range(_MOST_ROUNDS):
        z = 2 * m * span
        images = (
            (z + gap, m, m, way, way),
            (z + tx + rx, m + 1, m, -1, 1),
            (z + 2 * span - tx - rx, m, m + 1, 1, -1),
            (z + 2 * span - gap, m + 1, m + 1, -way, -way),
        )
        strength = 0.0
        for image in images:
            if (has_floor or image[1] == 0) and (has_roof or image[2] == 0):
                strength += _add_image(stack, home, rho, image, terms, factors, sums, sizes)
        if strength < _TOLERANCE or not (has_floor and has_roof):
            return True
    return False


@entry
def _trace(
    stack: Stack, homes: np.ndarray, tx: np.ndarray, rx: np.ndarray, distances: np.ndarray,
    terms: np.ndarray, factors: np.ndarray, values: np.ndarray, errors: np.ndarray,
) -> None:  # fmt: skip
    """One medium. Pairs whose home is −1, and sums that do not converge, are left as they are."""
    sums, sizes, room = np.empty((len(values), 2, WIDTH)), np.zeros((2, WIDTH)), np.zeros((2, WIDTH))
    for pair, home in enumerate(homes):
        for first in range(0, len(distances) if home >= 0 else 0, WIDTH):
            for lane in range(WIDTH):
                room[0, lane] = distances[min(first + lane, len(distances) - 1)]
                direct = np.hypot(room[0, lane], rx[pair] - tx[pair])
                sizes[0, lane] = max(np.exp(-cmath.sqrt(stack[1][home]).imag * direct) / direct, 1e-120)
            sums.fill(0)
            if _sum_images(stack, home, tx[pair], rx[pair], load(room, (0,)), terms, factors[:, pair], sums, sizes):
                for element in range(len(values)):
                    for lane in range(min(WIDTH, len(distances) - first)):
                        values[element, pair, first + lane] = complex(sums[element, 0, lane], sums[element, 1, lane])
                        errors[element, pair, first + lane] = 10 * _TOLERANCE * sizes[0, lane]


def solve(media: Media, tx: np.ndarray, rx: np.ndarray, distances: np.ndarray, elements: Sequence[str]) -> Green:
    (tx_layer, tx_z), (rx_layer, rx_z) = media.locate(tx), media.locate(rx)
    rows, k0 = np.arange(len(media))[:, None], media.wavenumber[:, None]
    apart = tx_layer != rx_layer
    uniaxial = ~apart & (media.horizontal != media.vertical)[rows, tx_layer]
    homes = np.where(apart | uniaxial, -1, tx_layer)
    floor = media.tops[rows, np.maximum(tx_layer - 1, 0)]
    tx_z, rx_z = (tx_z - floor) * k0, (rx_z - floor) * k0
    thickness = np.pad(np.diff(media.tops, axis=1) * k0, ((0, 0), (1, 1)))
    terms, factors = term_table(elements), term_factors(elements, media, tx_layer, rx_layer)
    on_axis = distances == 0
    rho = np.where(on_axis, 1.0, distances) * k0

    values = np.full((len(media), len(elements), len(tx), len(distances)), np.nan, complex)
    errors = np.zeros(values.shape)
    for m in range(len(media)):
        stack = (thickness[m], media.horizontal[m], media.vertical[m])
        _trace(stack, homes[m], tx_z[m], rx_z[m], rho[m], terms, factors[m], values[m], errors[m])
    endless = np.isnan(values[:, 0]) & (homes >= 0)[..., None]
    values[..., on_axis] = np.nan
    gaps = {"rays_apart": apart[..., None], "rays_uniaxial": uniaxial[..., None], "rays_endless": endless}
    return Green.from_stacked(elements, values, errors, gaps | {"rays_on_axis": on_axis[None, None]})
