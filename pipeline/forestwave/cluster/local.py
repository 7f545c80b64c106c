"""Workers on this machine."""

import logging
import os
import signal
import sys
import types
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import LocalCluster

from forestwave.cluster.memory import available_bytes
from forestwave.cluster.placement import LOCAL_HTTP, LOOPBACK, Placement

_WORKER_BYTES = 400 << 20


def local_workers(placement: Placement, tasks: int) -> int:
    return placement.workers or max(1, min(CPU_COUNT, tasks, available_bytes() // _WORKER_BYTES))


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, so that it needs no `if __name__ == "__main__"`."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started meanwhile never see Ctrl-C. They are shut down in order, and print no tracebacks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables, thread limits among them, in this process."""
    names = dask.config.get("distributed.nanny.pre-spawn-environ").keys() | {"PYTHONHASHSEED"}
    before = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in names:
            os.environ.pop(name, None)
        os.environ.update(before)


def start_local(stack: ExitStack, workers: int) -> Any:
    stack.enter_context(_main_hidden())
    stack.enter_context(_environment_restored())
    with _interrupts_held():
        cluster = LocalCluster(
            n_workers=workers, threads_per_worker=1, host=LOOPBACK, dashboard_address=LOCAL_HTTP,
            scheduler_kwargs={"dashboard": False}, memory_limit=0, silence_logs=logging.CRITICAL,
            preload=["forestwave.startup"],
        )  # fmt: skip
        return stack.enter_context(cluster)
