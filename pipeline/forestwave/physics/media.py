"""Stacks of layers, and where an antenna stands in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from forestwave.parameters import role_of

LIGHT_SPEED = 299_792_458.0
IMPEDANCE = 376.730313412  # of free space, in ohms

Values = Mapping[str, np.ndarray]

_REFERENCE_MHZ = 100.0  # where a conductivity that varies with frequency has its stated value


def describes_medium(name: str) -> bool:
    """Whether a new value makes a new problem for the engine, which then shares no work."""
    return role_of(name) in ("medium", "path", "wave")


def wavenumber(frequency_mhz: np.ndarray) -> np.ndarray:
    """k₀, in radians a metre."""
    return frequency_mhz * (2e6 * np.pi / LIGHT_SPEED)


def _where_given(column: np.ndarray | None, otherwise: np.ndarray) -> np.ndarray:
    return otherwise if column is None else np.where(np.isnan(column), otherwise, column)


def _split(height: np.ndarray, s_over_h: np.ndarray) -> np.ndarray:
    """The tops of the ground, the trunks and the canopy."""
    return np.stack(np.broadcast_arrays(0.0, height / (1 + s_over_h), height), axis=-1)


def _scaled(shape: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Tops in the proportions of `shape`. Layers with no thickness at all stay so."""
    total = shape[..., -1:]
    return shape / np.where(total > 0, total, 1.0) * height[..., None]


def _tops(values: Values, layers: Sequence[str], changes: Values) -> np.ndarray:
    """Of the ground and each layer. Among the `changes`, the height scales what the thicknesses and S/H have made."""
    names = [f"{layer}_thickness_m" for layer in reversed(layers)]
    if "s_over_h" in values:
        shape, tops = _split(np.ones(()), values["s_over_h"]), _split(values["forest_height_m"], values["s_over_h"])
    else:  # A single layer needs only the forest's height.
        shape = np.stack(np.broadcast_arrays(0.0, *(values.get(name, 1.0) for name in names)), axis=-1).cumsum(axis=-1)
        tops = _scaled(shape, values["forest_height_m"]) if "forest_height_m" in values else shape
    if changes.keys() & set(names):
        own = np.moveaxis(np.diff(tops), -1, 0)
        thicknesses = (_where_given(changes.get(name), own[index]) for index, name in enumerate(names))
        tops = np.stack(np.broadcast_arrays(0.0, *thicknesses), axis=-1).cumsum(axis=-1)
        shape = np.where(tops[..., -1:] > 0, tops, shape)
    if "s_over_h" in changes:
        shape = np.where(np.isnan(changes["s_over_h"])[:, None], shape, _split(np.ones(()), changes["s_over_h"]))
        tops = _scaled(shape, tops[..., -1])
    if "forest_height_m" in changes:
        height = changes["forest_height_m"]
        tops = np.where(np.isnan(height)[:, None], tops, _scaled(shape, height))
    return tops


def _permittivities(values: Values, layer: str, changes: Values) -> list[np.ndarray]:
    """One layer's complex permittivity, horizontal and vertical."""

    def value(name: str, otherwise: np.ndarray = np.zeros(())) -> np.ndarray:  # noqa: B008
        return _where_given(changes.get(f"{layer}_{name}"), values.get(f"{layer}_{name}", otherwise))

    frequency = values["frequency_mhz"]
    loss = 1e-3j * IMPEDANCE / wavenumber(frequency) * (frequency / _REFERENCE_MHZ) ** value("conductivity_exponent")
    permittivity, conductivity = value("permittivity"), value("conductivity_ms_per_m")
    upright = value("vertical_permittivity", permittivity), value("vertical_conductivity_ms_per_m", conductivity)
    return [permittivity + loss * conductivity, upright[0] + loss * upright[1]]


def _first_rows(profiles: np.ndarray) -> Values:
    """What each of an array of profiles sets at the transmitter."""
    names = {name for profile in set(profiles) for name in profile.columns}
    return {name: np.array([profile.columns.get(name, [np.nan])[0] for profile in profiles]) for name in names}


@dataclass(frozen=True)
class Media:
    """Several forests, one a row, each at one frequency. Columns run upwards: the ground, the layers, the air.

    Where a forest changes along the way, its row is the forest at the transmitter.
    """

    wavenumber: np.ndarray
    tops: np.ndarray  # height of the top of the ground (0) and of each layer, in metres
    horizontal: np.ndarray  # complex relative permittivity
    vertical: np.ndarray
    layers: Sequence[str] = ()
    parameters: Values = field(default_factory=dict)  # those that made the rows: a value for each, or one for all

    @classmethod
    def from_parameters(cls, values: Values, layers: Sequence[str]) -> "Media":
        """One forest for each element of the medium's parameters, broadcast together and flattened."""
        values = {name: value for name, value in values.items() if describes_medium(name)}
        shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        flat = {name: (v if v.size == 1 else np.broadcast_to(v, shape)).ravel() for name, v in values.items()}
        changes = _first_rows(flat["profile"]) if "profile" in flat else {}
        return cls.changed(flat, layers, changes, np.zeros(int(np.prod(shape))))

    @classmethod
    def changed(cls, values: Values, layers: Sequence[str], changes: Values, distances: np.ndarray) -> "Media":
        """The forests just past some distances, where a profile makes `changes` (NaN for none) to the `values`."""
        permittivity = np.ones((2, len(distances), len(layers) + 2), complex)
        for column, layer in enumerate(["ground", *reversed(layers)]):
            permittivity[0, :, column], permittivity[1, :, column] = _permittivities(values, layer, changes)
        start = values.get("clearing_start_m", 0.0)
        cleared = (start <= distances) & (distances < start + values.get("clearing_width_m", 0.0))
        tops = np.where(cleared[:, None], 0.0, _tops(values, layers, changes))
        k0 = wavenumber(values["frequency_mhz"]) * np.ones(len(distances))
        return cls(k0, tops, permittivity[0], permittivity[1], layers, values)

    def __len__(self) -> int:
        return len(self.wavenumber)

    def take(self, rows: np.ndarray | list[int]) -> "Media":
        parameters = {name: value if len(value) == 1 else value[rows] for name, value in self.parameters.items()}
        stacks = {name: getattr(self, name)[rows] for name in ("wavenumber", "tops", "horizontal", "vertical")}
        return Media(**stacks, layers=self.layers, parameters=parameters)

    def locate(self, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The column that holds each height, and that height moved onto an interface it misses only by rounding.

        A point on an interface belongs to the layer below; z = 0 belongs to whatever lies on the ground.
        Both results are indexed [medium, height], and so may `heights` be.
        """
        z = heights * np.ones((len(self), 1))
        column = (z >= 0).astype(np.int64)
        for top in self.tops.T[1:, :, None]:
            z = np.where(np.abs(z - top) <= 1e-14 * top, top, z)
            column += (z > top) | ((top == 0) & (z == 0))
        return column, z
