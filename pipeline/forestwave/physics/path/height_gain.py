"""What an antenna in a flat forest picks up from waves that come down at a spread of angles."""

from collections.abc import Collection

import numpy as np

from forestwave.physics.media import Media
from forestwave.physics.terms import TE, TM

_EDGES = np.geomspace(1e-4, np.pi / 2, 41)
#: Grazing angles, each of which stands for a bin.
ANGLES = np.sqrt(_EDGES[1:] * _EDGES[:-1])


def angle_shares(typical: np.ndarray) -> np.ndarray:
    """The power in each bin [..., angle], where the share that comes in below θ is θ²/(θ² + typical²).

    The few steep waves matter, since they alone get through a canopy that absorbs.
    """
    return np.diff(_EDGES**2 / (_EDGES**2 + typical[..., None] ** 2))


def _waves(forests: Media, mode: int) -> tuple[np.ndarray, ...]:
    """For each [forest, column, angle]: the vertical wavenumber over k₀; the admittance; the wave that goes down, at
    the column's top; and the echo of that wave at its bottom. The air's top is taken to lie at the treetops."""
    horizontal, vertical = forests.horizontal[..., None], forests.vertical[..., None]
    # ε − cos²θ, in a form that keeps the digits of a grazing angle.
    speed = vertical if mode == TM else horizontal
    rate = np.sqrt((speed - 1 + np.sin(ANGLES) ** 2) * horizontal / speed)
    rate = np.where(rate.imag < 0, -rate, rate)
    admittance = rate / horizontal if mode == TM else rate
    thickness = np.pad(np.diff(forests.tops), ((0, 0), (1, 1)))[..., None]
    across = np.exp(1j * forests.wavenumber[:, None, None] * rate * thickness)
    echo, down = np.zeros_like(rate), np.ones_like(rate)
    for column in range(1, rate.shape[1]):
        here, under = admittance[:, column], admittance[:, column - 1]
        face, returned = (here - under) / (here + under), echo[:, column - 1] * across[:, column - 1] ** 2
        echo[:, column] = (face + returned) / (1 + face * returned)
        down[:, :column] *= (across[:, column] * (1 + face) / (1 + face * returned))[:, None]
    return rate, admittance, down, echo


def height_gains(forests: Media, heights: np.ndarray, axes: Collection[str]) -> dict[str, np.ndarray]:
    """The power [forest, height, angle] along each axis, over that of the plane wave that comes down."""
    column, z = forests.locate(heights)
    row, k0 = np.arange(len(forests))[:, None], forests.wavenumber[:, None, None]
    edges = np.pad(forests.tops, ((0, 0), (1, 1)), mode="edge")
    above, below = (
        np.maximum(z - edges[row, column], 0)[..., None],
        np.maximum(edges[row, column + 1] - z, 0)[..., None],
    )
    gains = {}
    for axis in axes:
        rate, admittance, down, echo = (part[row, column] for part in _waves(forests, TE if axis == "phi" else TM))
        echo = echo * np.exp(2j * k0 * rate * above) * (-1 if axis == "rho" else 1)
        # The two waves interfere only while their phases keep together across a bin.
        blur = 2 * k0 * above * np.diff(np.sin(_EDGES) ** 2) / (2 * np.abs(rate))
        pattern = np.maximum(1 + np.abs(echo) ** 2 + 2 * echo.real * np.exp(-(blur**2) / 24), 0)
        reading = {"phi": 1, "rho": admittance, "z": np.cos(ANGLES) / forests.vertical[row, column, None]}[axis]
        gains[axis] = np.abs(down * reading) ** 2 * np.exp(-2 * k0 * rate.imag * below) * pattern
    return gains
