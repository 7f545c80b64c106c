"""A study's grid as arrays, and its division into chunks that repeat as little of the engine's work as possible."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from forestwave.parameters import COMPONENTS, QUANTITIES, role_of

if TYPE_CHECKING:
    from forestwave.study.study import Study

_CHUNK_BYTES = 8 << 20  # Enough to outweigh what Dask and Zarr spend on each chunk.
_PIECE_BYTES = 2 << 20  # The engine works in several times the memory of its result, so it takes a chunk in pieces.
_MOST_MEDIA = 2048  # in a chunk, so that one takes seconds at most
_FIRST_DISTANCES = 4096

# How much work the positions along an axis share: all of it, the kernel, the mesh and weights, or nothing.
_POINTING, _DISTANCE, _HEIGHTS, _MEDIUM = range(4)

Region = tuple[slice, ...]


def _sharing(name: str) -> int:
    if role_of(name) == "geometry":
        return _DISTANCE if name == "distance_m" else _HEIGHTS
    return _POINTING if role_of(name) in ("antenna", "budget") else _MEDIUM


def _view(array: np.ndarray, region: Region) -> np.ndarray:
    """A region of an array that broadcasts against the cube. It is a view even of an array without axes."""
    index: list[Any] = [cut if size > 1 else slice(None) for cut, size in zip(region, array.shape, strict=False)]
    return array[(*index, ...)]


@dataclass(frozen=True)
class Grid:
    """Parameters as arrays that broadcast, one axis to a dimension. It is all that a worker needs of a study."""

    layers: tuple[str, ...]
    quantities: tuple[str, ...]
    shape: tuple[int, ...]
    roles: tuple[int, ...]
    values: dict[str, np.ndarray]

    @classmethod
    def of(cls, study: "Study") -> "Grid":
        values, roles = {}, dict.fromkeys(study.sizes, _POINTING)
        for name, setting in study.settings.items():
            shape = [-1 if dimension == setting.dimension else 1 for dimension in study.sizes]
            values[name] = np.array(setting.values).reshape(shape)
            if setting.dimension:
                roles[setting.dimension] = max(roles[setting.dimension], _sharing(name))
        return cls(study.layers, study.quantities, tuple(study.sizes.values()), tuple(roles.values()), values)

    def part(self, region: Region) -> "Grid":
        values = {name: _view(array, region) for name, array in self.values.items()}
        return Grid(self.layers, self.quantities, tuple(cut.stop - cut.start for cut in region), self.roles, values)

    def allocate(self) -> dict[str, np.ndarray]:
        """An array for each quantity. In memory the axes lie in the engine's order, so that it writes in sequence."""
        order = sorted(
            range(len(self.shape)), key=lambda axis: (_MEDIUM, _POINTING, _HEIGHTS, _DISTANCE).index(self.roles[axis])
        )
        shape, back = [self.shape[axis] for axis in order], np.argsort(order).tolist()
        return {
            name: np.empty([*shape, len(COMPONENTS)], complex).transpose(*back, len(shape))
            if QUANTITIES[name].vector
            else np.empty(shape).transpose(back)
            for name in self.quantities
        }

    def evaluate(self, out: Mapping[str, np.ndarray]) -> Counter[str]:
        """Run the engine into `out`, and count the points that deserve a warning."""
        from forestwave.physics.sweep import evaluate  # Numba loads only where there is work for it.

        # The lateral wave alone makes no arrays as large as its result.
        size = _PIECE_BYTES * (32 if (self.values["model"] == "lateral").all() else 1)
        pieces, notes = Chunking(self.shape, self.chunk_shape(size=size)), Counter[str]()
        for region in map(pieces.region, range(len(pieces))):
            values = {name: array[None] for name, array in self.part(region).values.items() if name != "preset"}
            notes += evaluate(values, self.layers, {name: _view(array, region)[None] for name, array in out.items()})
        return notes

    def chunk_shape(self, least_chunks: int = 1, size: int = _CHUNK_BYTES) -> tuple[int, ...]:
        """Keep whole the axes that share most. Media share nothing, so they are split to make `least_chunks`."""
        point_bytes = sum(QUANTITIES[name].bytes_per_point for name in self.quantities)
        chunk = [1] * len(self.shape)

        def grow(role: int, most: float = math.inf) -> None:
            axes = [axis for axis, own in enumerate(self.roles) if own == role]
            for axis in sorted(axes, key=lambda axis: (self.shape[axis], -axis)):
                others = math.prod(chunk[other] for other in axes) // chunk[axis]
                room = size // point_bytes // (math.prod(chunk) // chunk[axis])
                pieces = math.ceil(self.shape[axis] / max(1, int(min(room, most / others))))
                chunk[axis] = math.ceil(self.shape[axis] / pieces)

        grow(_POINTING)
        grow(_DISTANCE, _FIRST_DISTANCES)
        grow(_HEIGHTS)
        grow(_DISTANCE)
        media = math.prod(length for length, role in zip(self.shape, self.roles, strict=True) if role == _MEDIUM)
        grow(_MEDIUM, min(_MOST_MEDIA, media / least_chunks))
        return tuple(chunk)


@dataclass(frozen=True)
class Chunking:
    """Chunks are numbered in row-major order, and found by arithmetic: no list of them is ever made."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunk, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, number: int) -> Sequence[int]:
        position = []
        for count in reversed(self.counts):
            number, index = divmod(number, count)
            position.append(index)
        return position[::-1]

    def region(self, number: int) -> Region:
        cuts = zip(self.position(number), self.chunk, self.shape, strict=True)
        return tuple(slice(index * step, min((index + 1) * step, size)) for index, step, size in cuts)
