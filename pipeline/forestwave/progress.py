"""A progress bar on standard error. In a log file it becomes a line now and then, and in a notebook plain HTML."""

import html
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, Task, TextColumn, TimeRemainingColumn

_LOG_EVERY_S = 15
_NOTEBOOK_EVERY_S = 0.2


def _in_words(task: Task) -> str:
    count = f"{task.description} {task.completed:.0f}/{task.total:.0f}"
    left = task.time_remaining
    return f"{count}, {timedelta(seconds=round(left))} left" if left else count


def _notebook_output() -> Callable[[Task], None]:
    """One output of the cell, which is replaced as the work goes on. Rich's own display would need ipywidgets."""
    from IPython.display import DisplayHandle

    handle, shown = DisplayHandle(), False

    def show(task: Task) -> None:
        nonlocal shown
        words = _in_words(task)
        bar = f'<progress value="{task.completed:.0f}" max="{task.total or 1:.0f}"></progress> {html.escape(words)}'
        (handle.update if shown else handle.display)({"text/plain": words, "text/html": bar}, raw=True)
        shown = True

    return show


class Bar:
    def __init__(
        self, progress: Progress, label: str, total: int, show: Callable[[Task], None] | None, every_s: float
    ) -> None:
        """Where the bar is not drawn live, `show` is called as it advances, but at most `every_s` seconds."""
        self._progress, self._task = progress, progress.add_task(label, total=total)
        self._show, self._every_s, self._shown = show, every_s, time.monotonic()

    def resize(self, change: int) -> None:
        """Add work, or take away what turns out to be done already, which must not count towards the speed."""
        self._progress.update(self._task, total=(self._progress.tasks[0].total or 0) + change)

    def advance(self) -> None:
        self._progress.advance(self._task)
        if self._show and time.monotonic() - self._shown > self._every_s:
            self._shown = time.monotonic()
            self._show(self._progress.tasks[0])


@contextmanager
def progress_bar(label: str, total: int, shown: bool = True) -> Iterator[Bar]:
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "left")
    console, in_notebook = Console(stderr=True, force_jupyter=False), shown and Console().is_jupyter
    progress = Progress(*columns, console=console, disable=not shown, speed_estimate_period=300, redirect_stdout=False)

    def log(task: Task) -> None:
        console.print(_in_words(task), highlight=False)

    if in_notebook:
        show = _notebook_output()
        bar = Bar(progress, label, total, show, _NOTEBOOK_EVERY_S)
        show(progress.tasks[0])
        try:
            yield bar
        finally:
            show(progress.tasks[0])
    elif shown:
        with progress:
            yield Bar(progress, label, total, None if console.is_terminal else log, _LOG_EVERY_S)
    else:
        yield Bar(progress, label, total, None, 0)
