"""Workers from Slurm or PBS, through dask-jobqueue, kept at strength while jobs are pre-empted."""

import itertools
import logging
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask_jobqueue

from forestwave.cluster.placement import LOCAL_HTTP, LOOPBACK, Profile
from forestwave.errors import InputError, RunError, warn

_SYSTEMS = {"slurm": (dask_jobqueue.SLURMCluster, "sbatch"), "pbs": (dask_jobqueue.PBSCluster, "qsub")}
_GRACE_S = 10  # for a job to restart a worker of its own, before it counts as lost

log = logging.getLogger("forestwave")


class _Jobs:
    """Dask's own scaling logs a refused job and waits for ever, and never replaces a lost job of several workers."""

    def __init__(self, cluster: Any) -> None:
        self._cluster, self._numbers = cluster, itertools.count()
        self._jobs: dict[str, Any] = {}

    def submit(self) -> None:
        name, spec = f"forestwave-{next(self._numbers)}", self._cluster.new_spec

        async def start() -> None:
            job = spec["cls"](self._cluster.scheduler_address, name=name, **spec["options"])
            await job.start()
            self._jobs[name] = job

        self._cluster.sync(start)

    def cancel(self, name: str) -> None:
        self._cluster.sync(self._jobs.pop(name).close)

    def cancel_all(self) -> None:
        for name in list(self._jobs):
            self.cancel(name)

    def keep(self, stop: threading.Event) -> None:
        """Replace each job whose workers have joined and then gone. One still in the queue is left to wait."""
        seen: dict[str, float] = {}
        while not stop.wait(0.25):
            present = {
                "-".join(str(worker.name).split("-")[:2]) for worker in list(self._cluster.scheduler.workers.values())
            }
            seen |= dict.fromkeys(present & self._jobs.keys(), time.monotonic())
            for name in [name for name, last in seen.items() if time.monotonic() - last > _GRACE_S]:
                log.info("The job %s has lost its workers. Submitting another.", name)
                try:
                    self.submit()
                except (RuntimeError, ValueError) as error:
                    log.info("That was refused; trying again shortly: %s", error)
                    seen[name] = time.monotonic()
                else:
                    self.cancel(name)
                    del seen[name]


def _options(profile: Profile) -> dict[str, Any]:
    options: dict[str, Any] = {"cores": 1, "memory": "2GB", "silence_logs": "critical"} | profile.options
    options.setdefault("processes", options["cores"])  # One thread each.
    flag, value = ("interface", profile.interface) if profile.interface else ("host", LOOPBACK)
    extra = [f"--{flag}", value, "--no-dashboard", "--dashboard-address", LOCAL_HTTP]
    options["worker_extra_args"] = [*extra, *options.get("worker_extra_args", [])]
    scheduler = {flag: value, "dashboard": False, "dashboard_address": LOCAL_HTTP}
    return options | {"scheduler_options": scheduler | options.get("scheduler_options", {})}


@contextmanager
def batch_cluster(profile: Profile, workers: int) -> Iterator[Any]:
    kind, command = _SYSTEMS[profile.kind]
    if shutil.which(command) is None:
        raise InputError(f"--cluster: `{command}` is not on the PATH. Run this on a login node, or use --workers.")
    try:
        options = _options(profile)
        cluster = kind(**options)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"--cluster: dask-jobqueue refuses the profile: {error}. Mend its [options].") from None
    if not profile.interface:
        warn(
            "the scheduler listens on loopback, where workers on other nodes cannot reach it. To open it to them, "
            f"copy the profile with `forestwave init {profile.kind}` and set `interface`."
        )
    jobs, stop = _Jobs(cluster), threading.Event()
    keeper = threading.Thread(target=jobs.keep, args=(stop,), daemon=True)
    keeper.start()
    with cluster:
        try:
            try:
                for _ in range(-(-workers // options["processes"])):
                    jobs.submit()
            except (RuntimeError, ValueError) as error:
                raise RunError(f"{command} refused the job. Mend the profile's [options].\n{error}") from None
            yield cluster
        finally:
            stop.set()
            keeper.join()
            jobs.cancel_all()
