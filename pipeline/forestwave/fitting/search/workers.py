"""Spreads a fit's evaluations over a Dask cluster, or does them here. The tasks, and so the result, are the same."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.plan import Plan
from forestwave.fitting.problem import Problem
from forestwave.fitting.search.descent import descend
from forestwave.progress import Bar

_STARTS_IN_TASK = 32


def _metered(function: Callable[..., Any], misfit: Misfit, seconds: float, *task: Any) -> tuple[Any, float]:
    own = misfit.limited(seconds)
    return function(own, *task), own.meter.spent


@dataclass(frozen=True)
class Workers:
    misfit: Misfit
    plan: Plan
    bar: Bar | None = None
    client: Any = None

    def on(self, problem: Problem) -> "Workers":
        """The same workers and meter, on other rows or with other fixed values."""
        return replace(self, misfit=Misfit(problem, self.misfit.axes, self.misfit.meter))

    def seconds_for(self, stage: str) -> float:
        return self.plan.allows(stage, self.misfit.meter.spent)

    def trials_for(self, stage: str) -> int:
        return self.misfit.trials_in(self.seconds_for(stage))

    def map(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], seconds: float = math.inf
    ) -> list[Any]:
        """`function(misfit, *task)` for each task, in order. Each misfit's meter has an equal part of `seconds`."""
        numbered: list[tuple[int, tuple[Any, ...]]]
        numbered = [(number, (function, self.misfit, seconds / len(tasks), *task)) for number, task in enumerate(tasks)]
        if self.bar:
            self.bar.resize(len(tasks))
        if self.client is None:
            finished = ((number, _metered(*arguments)) for number, arguments in numbered)
        else:
            from forestwave.cluster.connect import feed

            finished = ((number, future.result()) for number, future in feed(self.client, _metered, numbered))
        results: list[Any] = [None] * len(tasks)
        for number, result in finished:
            results[number] = result
            if self.bar:
                self.bar.advance()
        self.misfit.meter.spent += sum(spent for _, spent in results)
        return [result for result, _ in results]

    def in_batches(self, function: Callable[..., np.ndarray], positions: np.ndarray, *more: Any) -> np.ndarray:
        parts = np.array_split(positions, -(-len(positions) // self.misfit.batch))
        return np.concatenate(self.map(function, [(part, *more) for part in parts]))

    def costs(self, positions: np.ndarray) -> np.ndarray:
        return self.in_batches(Misfit.costs, positions) if len(positions) else np.empty(0)

    def descend(
        self, starts: np.ndarray, seconds: float = math.inf, racing: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        parts = np.array_split(starts, -(-len(starts) // min(_STARTS_IN_TASK, self.misfit.batch)))
        positions, costs = zip(
            *self.map(partial(descend, racing=racing), [(part,) for part in parts], seconds), strict=True
        )
        return np.concatenate(positions), np.concatenate(costs)
