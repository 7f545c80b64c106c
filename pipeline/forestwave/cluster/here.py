"""Tasks done in this process, for as long as workers would not pay for starting. Nothing here loads Dask."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

Key = TypeVar("Key")

#: Work that takes less than this on one core is over before workers, which take seconds to start, could gain on it.
WORTH_WORKERS_S = 5.0


@dataclass(frozen=True)
class Outcome:
    """What a task returned or raised."""

    value: Any = None
    error: Exception | None = None

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


def begin_here(
    function: Callable[..., Any], tasks: Iterator[tuple[Key, tuple[Any, ...]]], count: int
) -> Iterator[tuple[Key, Outcome]]:
    """As `connect.feed`, for up to `count` tasks. It leaves the rest in `tasks` if they turn out to take long."""
    spent = 0.0
    for done, (key, arguments) in enumerate(tasks):
        began = time.perf_counter()
        try:
            outcome = Outcome(function(*arguments))
        except Exception as error:
            outcome = Outcome(error=error)
        spent += (time.perf_counter() - began) * (done > 0)  # The first loads or compiles the engine.
        yield key, outcome
        if done and spent / done * (count - done - 1) > WORTH_WORKERS_S:
            return
