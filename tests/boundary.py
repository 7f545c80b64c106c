"""A two-way solution for a line source over perfectly conducting hills, by the method of moments.

It shares nothing with the path model, and has echoes, so it shows what marching one way costs on rough ground.
"""

import itertools

import numpy as np
from scipy.special import j0, j1, y0, y1

_PER_WAVELENGTH = 9
_NUDGE_M = 1e-3


def _segments(corners, k):
    pieces = []
    for start, end in itertools.pairwise(corners):
        count = int(np.ceil(abs(end - start) * k / (2 * np.pi) * _PER_WAVELENGTH))
        pieces += [(start + (end - start) * (n + 0.5) / count, (end - start) / count) for n in range(count)]
    return np.array(pieces).T


def conductor_loss(distance, elevation, k, tx_height, rx_distance, rx_height, polarization):
    """Basic loss in dB. Points in the plane of the path are complex numbers."""
    ground = np.asarray(distance) + 1j * np.asarray(elevation)
    behind = ground[0] - 60 * (ground[1] - ground[0]) / distance[1]
    middles, spans = _segments([behind, *ground, ground[-1] + 30], k)
    source = ground[0] + 1j * tx_height
    receivers = rx_distance + 1j * (np.interp(rx_distance, distance, elevation) + rx_height)

    def wave(offset):
        return 0.25j * (j0(k * abs(offset)) + 1j * y0(k * abs(offset)))

    def single_layer(points):
        return wave(points[:, None] - middles) * abs(spans)

    def double_layer(points):
        offset = points[:, None] - middles
        return (
            0.25j
            * k
            * (j1(k * abs(offset)) + 1j * y1(k * abs(offset)))
            * (offset / (1j * spans)).real
            * abs(spans) ** 2
            / abs(offset)
        )

    def along(function, points):
        return (function(points + _NUDGE_M) - function(points - _NUDGE_M)) / (2 * k * _NUDGE_M)

    def dipole(points):
        return along(lambda moved: wave(moved - source), points)

    with np.errstate(all="ignore"):
        matrix = single_layer(middles) if polarization == "horizontal" else -double_layer(middles)
    if polarization == "horizontal":
        logarithm = np.log(k * abs(spans) / (4 * np.e)) + np.euler_gamma
        np.fill_diagonal(matrix, 0.25j * abs(spans) * (1 + 2j / np.pi * logarithm))
        field = wave(receivers - source) - single_layer(receivers) @ np.linalg.solve(matrix, wave(middles - source))
    else:
        np.fill_diagonal(matrix, 0.5)
        surface = np.linalg.solve(matrix, dipole(middles))
        field = along(lambda points: dipole(points) + double_layer(points) @ surface, receivers)
    return -20 * np.log10(abs(field) * np.sqrt(2 * np.pi / (k * abs(receivers - source))))


def rough_ground(seed, rms_slope, length=750):
    """A new slope every 30 m."""
    distance = np.arange(0, length + 1, 30.0)
    slopes = np.convolve(np.random.default_rng(seed).normal(size=len(distance) + 1), np.ones(3), "valid")
    return distance, np.append(0, np.cumsum(slopes / slopes.std() * rms_slope * 30))
