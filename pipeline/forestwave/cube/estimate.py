"""What a run would take, from timing a few of its chunks."""

import time
from dataclasses import dataclass

import numpy as np
from numcodecs import Blosc

from forestwave.study.grid import Chunking, Grid

_BUDGET_S = 2.0
_MOST_SAMPLES = 12
_GOLDEN = 0.6180339887


@dataclass(frozen=True)
class Estimate:
    core_seconds: float
    stored_bytes: float
    chunks_timed: int


def estimate(grid: Grid, chunking: Chunking) -> Estimate:
    """The samples are spread over the whole cube, since high frequencies cost more than low ones."""
    point = grid.part(tuple(slice(0, 1) for _ in grid.shape))
    point.evaluate(point.allocate())  # Loads or compiles the engine, which is not to be timed.
    numbers = dict.fromkeys(int((0.5 + _GOLDEN * n) % 1 * len(chunking)) for n in range(_MOST_SAMPLES))
    seconds = points = stored = timed = 0.0
    for number in numbers:
        part, start = grid.part(chunking.region(number)), time.perf_counter()
        arrays = part.allocate()
        part.evaluate(arrays)
        stored += sum(len(Blosc("lz4", 1).encode(np.ascontiguousarray(array))) for array in arrays.values())
        seconds, points, timed = (
            seconds + time.perf_counter() - start,
            points + np.prod(part.shape, dtype=float),
            timed + 1,
        )
        if seconds > _BUDGET_S:
            break
    scale = np.prod(grid.shape, dtype=float) / points
    return Estimate(float(seconds * scale), float(stored * scale), int(timed))
