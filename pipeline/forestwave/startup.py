"""Trims the start and the end of a process that is forestwave's own: the command, or a local worker."""

import atexit
import gc


def spare_the_collector() -> None:
    """The libraries make a million objects that live for ever. Tracing them takes a third of start-up and exit."""
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)


def dask_setup(worker: object) -> None:
    """Dask calls this in a worker that preloads the module."""
    spare_the_collector()
