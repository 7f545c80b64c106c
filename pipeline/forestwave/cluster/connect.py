"""Starts or joins a Dask cluster, checks its workers, and feeds it tasks."""

import itertools
import logging
import os
import signal
import sys
import time
import types
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, LocalCluster, as_completed

from forestwave.cluster.placement import LOCAL_HTTP, LOOPBACK, Placement
from forestwave.errors import InputError
from forestwave.version import __version__, source_digest

Key = TypeVar("Key")

_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",  # Compiling holds up the event loop, harmlessly.
    "distributed.scheduler.allowed-failures": 10,  # A pre-empted worker is not the fault of its task.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's default returns memory at every free, and the page faults then cost as much as the engine.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
}

log = logging.getLogger("forestwave")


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


def _start_local(stack: ExitStack, workers: int) -> Any:
    stack.enter_context(_main_hidden())
    stack.enter_context(_environment_restored())
    with _interrupts_held():
        cluster = LocalCluster(
            n_workers=workers, threads_per_worker=1, host=LOOPBACK, dashboard_address=LOCAL_HTTP,
            scheduler_kwargs={"dashboard": False}, memory_limit=0, silence_logs=logging.CRITICAL,
            preload=["forestwave.startup"],
        )  # fmt: skip
        return stack.enter_context(cluster)


def _check_workers(client: Client, folder: Path | None) -> None:
    """Before any work: each worker runs this same code, and can write in `folder`, which is the one that we see."""

    # Nested, so that it travels by value and runs even where forestwave is missing.
    def fault(version: str, digest: str, probe: str | None) -> str:
        import importlib
        import os
        import sys

        try:
            forestwave = importlib.import_module("forestwave")
        except ImportError:
            return f"does not have forestwave. Install version {version} there"
        theirs = getattr(forestwave, "__version__", "unknown")
        if theirs != version or getattr(sys.modules.get("forestwave.version"), "source_digest", str)() != digest:
            return f"runs another version of forestwave ({theirs}; this is {version}, {digest}). Install the same one"
        place = (probe or "").rpartition(os.sep)[0]
        if probe and not (os.access(probe, os.F_OK) and os.access(place, os.W_OK)):
            return f"cannot see or write the store's folder {place}. Put the store on a shared file system"
        return ""

    probe = folder and folder / f".forestwave-probe-{os.getpid()}-{time.time_ns()}"
    try:
        if probe:
            probe.touch()
        faults = client.run(fault, __version__, source_digest(), probe and str(probe), on_error="return")
    finally:
        if probe:
            probe.unlink(missing_ok=True)
    for address, problem in faults.items():
        if problem and not isinstance(problem, OSError):  # A worker that has just died is the scheduler's business.
            raise InputError(f"the worker at {address} {problem}.")


def local_workers(placement: Placement, tasks: int) -> int:
    return placement.workers or max(1, min(CPU_COUNT, tasks))


@contextmanager
def connect(placement: Placement, tasks: int, folder: Path | None = None) -> Iterator[Client]:
    """A client whose workers are ready for a number of tasks. What is started here is stopped on the way out."""
    profile = placement.profile
    with ExitStack() as stack:
        client = placement.client
        if client is None:
            stack.enter_context(dask.config.set(_SETTINGS))
            if placement.scheduler is not None:
                try:
                    client = stack.enter_context(Client(placement.scheduler, timeout=10, set_as_default=False))
                except (OSError, ValueError) as error:
                    raise InputError(
                        f"--scheduler: no Dask scheduler answers at {placement.scheduler} ({error}). Check the address."
                    ) from None
            elif profile is not None and profile.kind != "local":
                from forestwave.cluster.batch import batch_cluster

                cluster = stack.enter_context(batch_cluster(profile, placement.workers or 1))
                client = stack.enter_context(Client(cluster, set_as_default=False))
            else:
                cluster = _start_local(stack, local_workers(placement, tasks))
                client = stack.enter_context(Client(cluster, set_as_default=False))
        if not client.nthreads():
            log.info("Waiting for a worker to join %s", client.scheduler.address)
            client.wait_for_workers(1)
        if not isinstance(client.cluster, LocalCluster) or placement.client is not None:
            _check_workers(client, folder)
        yield client


def feed(
    client: Client, function: Callable[..., Any], tasks: Iterable[tuple[Key, tuple[Any, ...]]]
) -> Iterator[tuple[Key, Future]]:
    """Run `function` on each task's arguments, and yield keys and futures as they end.

    Only a few tasks for each worker exist at a time, so neither the client nor the scheduler grows with the job.
    """
    keys: dict[Future, Key] = {}
    waiting, running = iter(tasks), as_completed(loop=client.loop)
    window, counted = 0, 0.0
    try:
        while True:
            if time.monotonic() - counted > 5:
                window, counted = 4 * max(1, sum(client.nthreads().values())), time.monotonic()
            for key, arguments in itertools.islice(waiting, max(0, window - len(keys))):
                future = client.submit(function, *arguments, pure=False)
                keys[future] = key
                running.add(future)
            if not keys:
                return
            future = next(running)
            yield keys.pop(future), future
    finally:
        for future in keys:
            future.release()
