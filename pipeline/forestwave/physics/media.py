"""Stacks of layers, and where an antenna stands in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forestwave.parameters import role_of

LIGHT_SPEED = 299_792_458.0
IMPEDANCE = 376.730313412  # of free space, in ohms

Values = Mapping[str, np.ndarray]


def describes_medium(name: str) -> bool:
    """Whether a new value makes a new problem for the engine, which then shares no work."""
    return role_of(name) in ("medium", "path", "wave")


def wavenumber(frequency_mhz: np.ndarray) -> np.ndarray:
    """k₀, in radians a metre."""
    return frequency_mhz * (2e6 * np.pi / LIGHT_SPEED)


@dataclass(frozen=True)
class Media:
    """Several forests, one a row, each at one frequency. Columns run upwards: the ground, the layers, the air."""

    wavenumber: np.ndarray
    tops: np.ndarray  # height of the top of the ground (0) and of each layer, in metres
    horizontal: np.ndarray  # complex relative permittivity
    vertical: np.ndarray

    @classmethod
    def from_parameters(cls, values: Values, layers: Sequence[str]) -> "Media":
        """One forest for each element of the medium's parameters, broadcast together and flattened."""
        shape = np.broadcast_shapes(*(value.shape for name, value in values.items() if describes_medium(name)))
        k0 = wavenumber(values["frequency_mhz"])
        horizontal = np.ones((*shape, len(layers) + 2), complex)
        vertical = horizontal.copy()
        for column, layer in enumerate(["ground", *reversed(layers)]):
            permittivity, conductivity = values[f"{layer}_permittivity"], values[f"{layer}_conductivity_ms_per_m"]
            horizontal[..., column] = permittivity + 1e-3j * IMPEDANCE / k0 * conductivity
            permittivity = values.get(f"{layer}_vertical_permittivity", permittivity)
            conductivity = values.get(f"{layer}_vertical_conductivity_ms_per_m", conductivity)
            vertical[..., column] = permittivity + 1e-3j * IMPEDANCE / k0 * conductivity

        tops = np.zeros((*shape, len(layers) + 1))
        if "s_over_h" in values:
            tops[..., 1] = values["forest_height_m"] / (1 + values["s_over_h"])
            tops[..., 2] = values["forest_height_m"]
        else:
            for column, layer in enumerate(reversed(layers)):
                tops[..., column + 1] = tops[..., column] + values[f"{layer}_thickness_m"]
        columns = (array.reshape(-1, array.shape[-1]) for array in (tops, horizontal, vertical))
        return cls(np.broadcast_to(k0, shape).flatten(), *columns)

    def __len__(self) -> int:
        return len(self.wavenumber)

    def locate(self, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The column that holds each height, and that height moved onto an interface it misses only by rounding.

        A point on an interface belongs to the layer below; z = 0 belongs to whatever lies on the ground.
        Both results are indexed [medium, height].
        """
        z = np.tile(heights, (len(self), 1))
        column = (z >= 0).astype(np.int64)
        for top in self.tops.T[1:, :, None]:
            z = np.where(np.abs(z - top) <= 1e-14 * top, top, z)
            column += (z > top) | ((top == 0) & (z == 0))
        return column, z
