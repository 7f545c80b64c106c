"""Keeps a number of batch jobs alive, says what holds them up, and leaves none behind.

Dask's own scaling logs a refused job and waits for ever, and never replaces a lost job of several workers.
"""

import itertools
import logging
import os
import re
import shlex
import subprocess
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from forestwave.cluster.queues import Status, System, call
from forestwave.errors import RunError

_GRACE_S = 10  # for a job to restart a worker of its own, before it counts as lost
_LOOKS_S = (1, 30)  # The queue is shared, so it is asked less and less often while nothing changes.
_MOST_REFUSALS = 8
_LOG_LINES = 6

# Reads lists of jobs, and cancels the last list when its input closes, which happens however this process dies.
_CANCELLER = """trap '' HUP INT TERM
while read -r line; do jobs=$line; done
for job in $jobs; do "$@" "$job"; done"""

log = logging.getLogger("forestwave")


@dataclass
class _Job:
    id: str
    name: str  # with which the names of its workers begin
    in_sight: bool  # whether the queue that we can ask is the one that holds it
    seen: float | None = None  # when it last had a worker
    held_by: str = ""  # the reason for waiting that was last reported


class Jobs:
    """A thread does all the work, so that no signal can come between submitting a job and noting its id."""

    def __init__(self, cluster: Any, system: System, count: int) -> None:
        self._cluster, self._system, self._wanted = cluster, system, count
        self._sample = self._script("sample")
        self._names = (f"forestwave-{number}" for number in itertools.count())
        self._jobs: list[_Job] = []
        self._begun, self._refusals, self._changed = False, 0, time.monotonic()
        self._failure: Exception | None = None
        self._stop, self._submitting = threading.Event(), threading.Lock()

    def __enter__(self) -> "Jobs":
        self._canceller = subprocess.Popen(
            ["sh", "-c", _CANCELLER, "sh", *shlex.split(self._sample.cancel_command)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        threading.Thread(target=self._keep, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        with self._submitting:
            self._canceller.communicate()

    def check(self) -> None:
        """Raise if no worker will ever come."""
        if self._failure is not None:
            raise self._failure

    def _keep(self) -> None:
        looked = 0.0
        try:
            self._replenish()
            self._begun = True
            while not self._stop.wait(0.25):
                workers = list(self._cluster.scheduler.workers.values())
                present, now = {"-".join(str(worker.name).split("-")[:2]) for worker in workers}, time.monotonic()
                for job in self._jobs:
                    if job.name in present:
                        job.seen = now
                absent = [job for job in self._jobs if job.name not in present]
                if now - looked > min(max(_LOOKS_S[0], (now - self._changed) / 10), _LOOKS_S[1]):
                    looked = now
                    self._look_after(absent)
                    self._replenish()
        except Exception as error:
            self._failure = error

    def _script(self, name: str) -> Any:
        spec = self._cluster.new_spec
        return spec["cls"](self._cluster.scheduler_address, name=name, **spec["options"])

    def _tell_canceller(self) -> None:
        assert self._canceller.stdin is not None
        self._canceller.stdin.write(f"{' '.join(job.id for job in self._jobs)}\n".encode())

    def _submit(self) -> None:
        script = self._script(next(self._names))
        with script.job_file() as file:
            answer = call(*shlex.split(script.submit_command), file)
        found = re.search(script.job_id_regexp, answer.stdout)
        if answer.returncode or not found:
            words = (answer.stderr or answer.stdout).strip()
            raise RunError(f"{script.submit_command} refused the job. Mend the profile's [options].\n{words}")
        in_sight = " on cluster " not in answer.stdout or "SLURM_CLUSTERS" in os.environ
        self._jobs.append(_Job(found["job_id"], script.name, in_sight))
        self._tell_canceller()
        self._refusals, self._changed = 0, time.monotonic()

    def _replenish(self) -> None:
        before = len(self._jobs)
        try:
            while len(self._jobs) < self._wanted:
                with self._submitting:
                    if self._stop.is_set():
                        return
                    self._submit()
        except RunError as refusal:
            # Where it has taken such jobs already, the controller may only be busy.
            self._refusals += 1
            if not self._begun or (not self._jobs and self._refusals > _MOST_REFUSALS):
                raise
            if self._refusals == 1:
                self._report(f"Another job could not be submitted. Trying again: {str(refusal).splitlines()[-1]}")
        if new := [job.id for job in self._jobs[before:]]:
            self._report(f"Submitted {_listed(new)}, named {self._sample.job_name}.")

    def _drop(self, job: _Job) -> None:
        call(*shlex.split(self._sample.cancel_command), job.id)
        with self._submitting:
            self._jobs.remove(job)
            if not self._stop.is_set():
                self._tell_canceller()

    def _report(self, message: str) -> None:
        if not self._stop.is_set():
            log.warning("%s", message)  # A level that Python shows even where logging is not set up.

    def _look_after(self, absent: list[_Job]) -> None:
        """Deal with the jobs that have no worker at present."""
        asked = [job.id for job in absent if job.in_sight]
        statuses = self._system.statuses(asked) if asked else {}
        waiting: dict[str, list[str]] = {}
        for job in absent:
            status = statuses.get(job.id, Status("running", ""))
            # A hopeless reason counts once it has been seen twice, since some are shown in passing.
            if status.phase == "queued" or (status.phase == "hopeless" and job.held_by != status.reason):
                if job.held_by != status.reason:
                    waiting.setdefault(status.reason, []).append(job.id)
                job.seen, job.held_by = None, status.reason  # Slurm queues a pre-empted job again by itself.
            elif status.phase == "running":
                if job.seen is not None and time.monotonic() - job.seen > _GRACE_S:
                    self._replace(job, "has lost its workers")
            elif status.phase == "evicted" or (status.phase == "ended" and job.seen is not None):
                self._replace(job, f"has ended ({status.reason})")
            else:
                self._give_up(job, status)
        for reason, ids in waiting.items():
            self._report(f"In the queue ({reason}): {_listed(ids)}.")

    def _replace(self, job: _Job, event: str) -> None:
        self._report(f"Job {job.id} {event}. Submitting another.")
        self._drop(job)

    def _give_up(self, job: _Job, status: Status) -> None:
        """Another such job would fail alike. The rest may be on better nodes, so the work goes on while any is left."""
        if status.phase == "hopeless":
            what = (
                f"can never start ({status.reason}). Check walltime, cores, memory and account "
                "under the profile's [options] against the limits of the queue."
            )
        else:
            what = f"ended before any of its workers connected ({status.reason}). {self._log_of(job)}"
        self._drop(job)
        self._wanted -= 1
        if not self._wanted:
            raise RunError(f"job {job.id} {what}")
        self._report(f"Job {job.id} {what}")

    def _log_of(self, job: _Job) -> str:
        folder = Path(self._sample.log_directory or "")
        for file in (file for pattern in self._system.logs for file in folder.glob(pattern.format(id=job.id))):
            # The indented lines are the frames of tracebacks, which would crowd out the cause.
            lines = re.findall(
                r"^(?!Traceback|The above exc|During handling)\S.*", file.read_text(errors="replace"), re.M
            )
            return "\n  ".join([f"Its log, {file}, {'ends:' if lines else 'is empty.'}", *lines[-_LOG_LINES:]])
        return f"It left no log in {folder.absolute()}. Check that the nodes can write there."


def _listed(ids: list[str]) -> str:
    return f"job{'s' * (len(ids) > 1)} {', '.join(ids)}"
