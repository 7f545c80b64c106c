"""Asks Slurm and PBS what has become of jobs."""

import os
import re
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

Phase = Literal["queued", "hopeless", "running", "evicted", "ended"]

_PATIENCE_S = 20
_FILTERS = ("SQUEUE_", "SCANCEL_")  # A user's defaults for these commands could hide our jobs from them.

# Slurm accepts a job that passes one of these limits, and leaves it pending for ever.
_NEVER_STARTS = re.compile(
    r"PartitionTimeLimit|PartitionConfig|BadConstraints|DependencyNeverSatisfied|InvalidQOS|NotAllowed"
    r"|Max\w*Per(Job|Node)|MaxMemPerLimit|QOSMin|JobHoldMaxRequeue|requeued.held"
)
_SLURM_PHASES: dict[str, Phase] = {
    **dict.fromkeys(["PENDING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "RESV_DEL_HOLD"], "queued"),
    **dict.fromkeys(["PREEMPTED", "NODE_FAIL", "BOOT_FAIL"], "evicted"),
    **dict.fromkeys(["COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE"], "ended"),
}
_PBS_PHASES: dict[str, Phase] = {**dict.fromkeys("QHWT", "queued"), **dict.fromkeys("CFX", "ended")}


@dataclass(frozen=True)
class Status:
    phase: Phase
    reason: str  # in the batch system's own words


_GONE = Status("ended", "no longer in the queue")


def call(*command: str, timeout: float | None = None) -> subprocess.CompletedProcess[str]:
    """In a session of its own, so that Ctrl-C cannot end a submission before it has told its job's id."""
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        start_new_session=True,
        timeout=timeout,
        env={name: value for name, value in os.environ.items() if not name.startswith(_FILTERS)},
    )


def _ask_slurm(ids: Sequence[str]) -> dict[str, Status]:
    answer = call(
        "squeue", "--noheader", "--states=all", "--format=%i|%T|%r|%P", f"--jobs={','.join(ids)}", timeout=_PATIENCE_S
    )
    if answer.returncode and "Invalid job id" not in answer.stderr:
        return {}
    mentioned = set(re.findall(r"^\s*(\d+)", answer.stdout, re.M))
    found = {job: _GONE for job in ids if job not in mentioned}
    for job, state, reason, partitions in re.findall(r"^\s*(\d+)\|(\w+)\|([^|\n]*)\|?(.*)$", answer.stdout, re.M):
        phase = _SLURM_PHASES.get(state, "running")
        # A job that may use several partitions shows the reason of just one.
        hopeless = phase == "queued" and "," not in partitions and _NEVER_STARTS.search(reason)
        found[job] = Status("hopeless" if hopeless else phase, state if reason == "None" else f"{state}: {reason}")
    return found


def _ask_pbs(ids: Sequence[str]) -> dict[str, Status]:
    answer = call("qstat", "-f", *ids, timeout=_PATIENCE_S)
    complaints = [line for line in answer.stderr.splitlines() if re.search("Unknown Job Id|Job has finished", line)]
    found = {job: _GONE for job in ids if any(re.search(rf"\s{job}\b", line) for line in complaints)}
    for block in answer.stdout.replace("\n\t", "").split("Job Id: ")[1:]:  # A tab continues a long line.
        fields = dict(re.findall(r"^\s+(\w+) = (.*)$", block, re.M))
        state, comment = fields.get("job_state", "R"), fields.get("comment", "")
        phase = "hopeless" if "Can Never Run" in comment else _PBS_PHASES.get(state, "running")
        found[re.split(r"\D", block)[0]] = Status(phase, comment or f"state {state}")
    return found


@dataclass(frozen=True)
class System:
    cluster_class: str  # in dask-jobqueue
    logs: tuple[str, ...]  # patterns for the name of a job's error log
    _ask: Callable[[Sequence[str]], dict[str, Status]]

    def statuses(self, ids: Sequence[str]) -> dict[str, Status]:
        """A queue that does not answer says nothing of its jobs, so those are left out."""
        try:
            return self._ask(ids)
        except (OSError, subprocess.TimeoutExpired):
            return {}


SYSTEMS = {
    "slurm": System("SLURMCluster", ("*-{id}.err", "slurm-{id}.out"), _ask_slurm),
    "pbs": System("PBSCluster", ("*.e{id}", "{id}.*.ER"), _ask_pbs),
}
