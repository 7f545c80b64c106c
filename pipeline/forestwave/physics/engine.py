"""The one entry to the models, for sweeps and fits alike."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from forestwave.physics import empirical, lateral, rays
from forestwave.physics.budget import GROUND_TERMS
from forestwave.physics.exact import solver
from forestwave.physics.media import Media
from forestwave.physics.path import solver as path
from forestwave.physics.resistance import resistance_ratios
from forestwave.physics.terms import ELEMENTS, Green

#: The elements that each polarization receives, and the directions along which its dipole can lie.
_RECEIVED = {
    "vertical": ["e_z/z"],
    "horizontal": ["e_phi/phi"],
    "inclined": ["e_z/z", "e_z/rho"],
    "optimal": ["e_z/z", "e_z/rho"],
}
_DIRECTIONS = {"vertical": ["z"], "horizontal": ["rho", "phi"]}

LOSSES = ("basic_loss_db", "radio_loss_db", "error_db")

Model = Callable[[Media, np.ndarray, np.ndarray, np.ndarray, Sequence[str]], Green]


@dataclass(frozen=True)
class Solution:
    """All that the quantities need and that does not depend on how the antennas point.

    Arrays are indexed [medium, pair of heights, distance], with length one where they do not vary.
    """

    green: Green
    extras: dict[str, np.ndarray]

    def rearranged(self, move: Callable[[np.ndarray], np.ndarray]) -> "Solution":
        return Solution(self.green.rearranged(move), {name: move(array) for name, array in self.extras.items()})


def elements_needed(polarizations: Collection[str], quantities: Collection[str]) -> list[str]:
    """The elements of the Green's function that a study must pay for."""
    needed = set(_RECEIVED["optimal"] if "optimal_tilt_deg" in quantities else [])
    for polarization in polarizations:
        if any(name in quantities for name in LOSSES):
            needed.update(_RECEIVED[polarization])
        for field in {"e_field", "h_field"}.intersection(quantities):
            directions = _DIRECTIONS.get(polarization, ["rho", "phi", "z"])
            needed.update(name for name in ELEMENTS if name[0] == field[0] and name.split("/")[1] in directions)
            if polarization == "optimal":
                needed.update(_RECEIVED[polarization])
    return [name for name in ELEMENTS if name in needed]


def _one_geometry(model: Model) -> Model:
    """Let a model that wants the same heights in every medium take media that have their own, one at a time."""

    def solve(media: Media, tx: np.ndarray, rx: np.ndarray, distances: np.ndarray, elements: Sequence[str]) -> Green:
        if tx.ndim == 1:
            return model(media, tx, rx, distances, elements)
        parts = [model(media.take([row]), tx[row], rx[row], distances, elements) for row in range(len(media))]
        return Green.joined(parts, [[row] for row in range(len(media))], (*tx.shape, len(distances)))

    return solve


def solve(
    model: str,
    media: Media,
    heights: tuple[np.ndarray, np.ndarray],
    distances: np.ndarray,
    polarizations: Collection[str],
    quantities: Sequence[str],
    target: float = 3e-5,
) -> Solution:
    """Solve every medium for every pair of `heights` (transmitters, receivers) at sorted, distinct `distances`.

    Heights are indexed [pair], or [medium, pair] where each medium has its own. The exact model refines its mesh until
    its estimate of the relative error is below `target`.
    """
    tx, rx = (np.array(side, float) for side in np.broadcast_arrays(*heights))
    elements, distances = elements_needed(polarizations, quantities), np.array(distances, float)
    models: dict[str, Model] = {
        "exact": partial(solver.solve, target=target),
        "path": partial(path.solve, target=target),
        "lateral": _one_geometry(lateral.solve),
        "rays": _one_geometry(rays.solve),
        **{formula: partial(empirical.solve, formula) for formula in empirical.FORMULAS},
    }
    green = models[model](media, tx, rx, distances, elements) if elements else Green({}, {})
    extras = {"wavenumber": media.wavenumber[:, None, None]}
    if not {"radio_loss_db", *GROUND_TERMS}.isdisjoint(quantities):
        ground = media.horizontal[:, :1]
        beyond = path.grounds_under(media, distances) if model == "path" else ground
        extras["tx_vertical"], extras["tx_horizontal"] = resistance_ratios(media.wavenumber, ground, tx)
        extras["rx_vertical"], extras["rx_horizontal"] = resistance_ratios(media.wavenumber, beyond, rx)
    if "half_space_tilt_deg" in quantities:
        # The √(n² − 1) of [6.65], which in a uniaxial layer is ε_v k_z/ε_h at λ = 1.
        ratio = media.vertical / media.horizontal * np.sqrt(media.horizontal * (1 - 1 / media.vertical))
        extras["tx_half_space"] = np.take_along_axis(ratio, media.locate(tx)[0], axis=1)[..., None]
    return Solution(green, extras)
