"""The simple formulas that engineers use instead, as models to compare with.

They were read in secondary sources, not in Weissberger's report or in ITU-R P.833 itself. They know nothing of the
layers: the two for woodland take the whole distance as trees. Each gives the size of the received field, and no phase.
"""

from collections.abc import Sequence

import numpy as np

from forestwave.physics.media import Media, wavenumber
from forestwave.physics.terms import Green

_P833_MHZ = (105.9, 466.475, 949.0, 1852.2, 2117.5)
_P833_DB_PER_M = (0.04, 0.12, 0.17, 0.30, 0.34)
_P833_MOST_DB = (9.4, 18.0, 26.5, 29.0, 34.1)


def _weissberger_db(frequency_mhz: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
    return (frequency_mhz / 1000) ** 0.284 * np.where(depth_m <= 14, 0.45 * depth_m, 1.33 * depth_m**0.588)


def _p833_db(frequency_mhz: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
    """The published constants are joined by straight lines in log frequency, and held beyond their ends."""
    rate, most = (np.interp(np.log(frequency_mhz), np.log(_P833_MHZ), t) for t in (_P833_DB_PER_M, _P833_MOST_DB))
    return -most * np.expm1(-depth_m * rate / most)


def solve(
    formula: str, media: Media, tx: np.ndarray, rx: np.ndarray, distances: np.ndarray, elements: Sequence[str]
) -> Green:
    k0, tx, rx = media.wavenumber[:, None, None], np.atleast_2d(tx)[..., None], np.atleast_2d(rx)[..., None]
    frequency = np.round(k0 / wavenumber(np.ones(())), 9)
    notes = {}
    with np.errstate(all="ignore"):
        loss = 20 * np.log10(2 * k0 * np.hypot(distances, tx - rx))
        if formula in ("plane-earth", "itu-p833"):
            notes["formula_grounded"] = grounded = (tx <= 0) | (rx <= 0)
            loss = np.where(grounded, np.nan, np.maximum(loss, 20 * np.log10(distances**2 / (tx * rx))))
        if formula == "weissberger":
            loss = loss + _weissberger_db(frequency, distances)
            notes["weissberger_range"] = (frequency < 230) | (distances > 400)
        elif formula == "itu-p833":
            loss = loss + _p833_db(frequency, distances)
            notes["p833_range"] = (frequency < _P833_MHZ[0]) | (frequency > _P833_MHZ[-1])
    size = 10 ** (-loss / 20) + 0j
    values = {name: size if name in ("e_z/z", "e_phi/phi") else 0 * size for name in elements}
    return Green(values, dict.fromkeys(elements, np.zeros((1, 1, 1))), gaps=notes, phased=False)
