"""Spreads a fit's evaluations over a Dask cluster, or does them here. The tasks, and so the result, are the same."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.search.descent import descend
from forestwave.progress import Bar

_STARTS_IN_TASK = 32


@dataclass(frozen=True)
class Workers:
    misfit: Misfit
    bar: Bar
    client: Any = None

    def map(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        """`function(misfit, *task)` for each task, in order."""
        self.bar.resize(len(tasks))
        numbered = [(number, (self.misfit, *task)) for number, task in enumerate(tasks)]
        if self.client is None:
            finished = ((number, function(*arguments)) for number, arguments in numbered)
        else:
            from forestwave.cluster.connect import feed

            finished = ((number, future.result()) for number, future in feed(self.client, function, numbered))
        results: list[Any] = [None] * len(tasks)
        for number, result in finished:
            results[number] = result
            self.bar.advance()
        return results

    def costs(self, positions: np.ndarray) -> np.ndarray:
        parts = np.array_split(positions, -(-len(positions) // self.misfit.batch))
        return np.concatenate(self.map(Misfit.costs, [(part,) for part in parts]))

    def descend(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = np.array_split(starts, -(-len(starts) // min(_STARTS_IN_TASK, self.misfit.batch)))
        positions, costs = zip(*self.map(descend, [(part,) for part in parts]), strict=True)
        return np.concatenate(positions), np.concatenate(costs)
