"""What a run would take, from a few of its chunks."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numba.core.event import install_timer

from forestwave.cube.target import COMPRESSION
from forestwave.cube.template import COMPRESSORS
from forestwave.parameters import QUANTITIES
from forestwave.study.compute.grid import Chunking, Grid

_BUDGET_S = 2.0
_MOST_SAMPLES = 12
_GOLDEN = 0.6180339887


@dataclass(frozen=True)
class Estimate:
    core_seconds: float
    stored_bytes: float
    chunks_timed: int
    chunks_reckoned: int  # from the size of their marches, where timing them would take too long


def _stored_bytes(chunk: np.ndarray) -> int:
    files: dict[str, Any] = {}
    zarr.create_array(files, data=chunk.ravel(), chunks=(chunk.size,), fill_value=math.nan, compressors=COMPRESSORS)
    return len(files.get("c/0", b""))


def _timed(part: Grid) -> tuple[float, float]:
    """The seconds that a part takes, less any spent in loading or compiling the engine, and the bytes that it fills."""
    compiling: list[float] = []
    start, arrays = time.perf_counter(), part.allocate()
    with install_timer("numba:compiler_lock", compiling.append):
        part.evaluate(arrays)
    stored = sum(map(_stored_bytes, arrays.values()))
    return time.perf_counter() - start - sum(compiling), stored


def estimate(grid: Grid, chunking: Chunking) -> Estimate:
    """The samples are spread over the whole cube, since high frequencies cost more than low ones."""
    numbers = dict.fromkeys(int((0.5 + _GOLDEN * n) % 1 * len(chunking)) for n in range(_MOST_SAMPLES))
    point_bytes = sum(QUANTITIES[name].bytes_per_point for name in grid.quantities)
    costs, points, timed = [], 0, 0
    spent = {"path": 0.0, "flat": 0.0}  # apart, or a slow march would leave the other models unsampled
    for number in numbers:
        part = grid.part(chunking.region(number))
        marching = part.marches() * part.march_seconds
        kind = "path" if marching else "flat"
        if marching and spent[kind] + marching > _BUDGET_S:
            costs.append((marching, COMPRESSION * point_bytes * math.prod(part.shape)))
        elif spent[kind] > _BUDGET_S:
            break
        else:
            if not timed:
                _timed(part.part(tuple(slice(0, 1) for _ in part.shape)))  # for the imports
            costs.append(_timed(part))
            spent[kind] += costs[-1][0]
            timed += 1
        points += math.prod(part.shape)
    seconds, stored = np.sum(costs, axis=0) * (math.prod(grid.shape) / points)
    return Estimate(float(seconds), float(stored), timed, len(costs) - timed)
