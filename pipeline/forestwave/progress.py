"""A progress bar on standard error. In a log file it becomes a line now and then."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

_LOG_EVERY_S = 15


class Bar:
    def __init__(self, progress: Progress, label: str, total: int) -> None:
        self._progress, self._task = progress, progress.add_task(label, total=total)
        self._logged = time.monotonic()

    def resize(self, change: int) -> None:
        """Add work, or take away what turns out to be done already, which must not count towards the speed."""
        self._progress.update(self._task, total=(self._progress.tasks[0].total or 0) + change)

    def advance(self) -> None:
        self._progress.advance(self._task)
        console, task = self._progress.console, self._progress.tasks[0]
        live = console.is_terminal or console.is_jupyter
        if not (live or self._progress.disable) and time.monotonic() - self._logged > _LOG_EVERY_S:
            self._logged = time.monotonic()
            left = "?" if task.time_remaining is None else timedelta(seconds=round(task.time_remaining))
            console.print(f"{task.description} {task.completed:.0f}/{task.total:.0f}, {left} left", highlight=False)


@contextmanager
def progress_bar(label: str, total: int, shown: bool = True) -> Iterator[Bar]:
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "left")
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, disable=not shown, speed_estimate_period=300, redirect_stdout=False
    ) as progress:
        yield Bar(progress, label, total)
