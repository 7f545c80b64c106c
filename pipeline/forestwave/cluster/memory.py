"""How much memory this process may still take. A container or a batch job has less than the machine."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# For each version of cgroups, by its controller's name: the file with the limit, and the entry of memory.stat that
# counts what cannot be given back. (The total in use also counts cached files, which can.)
_VERSIONS = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def _room_in(group: Path, limit: str, taken: str) -> int:
    room = int((group / limit).read_text())  # "max" is no number, and no limit.
    with suppress(OSError):
        room -= int(dict(map(str.split, (group / "memory.stat").read_text().splitlines())).get(taken, 0))
    return room


def _room_in_cgroups() -> Iterator[int]:
    """A job's limit is on its own group or on one above that."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []
    for _, controller, name in (line.split(":", 2) for line in lines):
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents) if controller in _VERSIONS else ():
            with suppress(OSError, ValueError):
                yield _room_in(_GROUPS / controller / group, *_VERSIONS[controller])


def _room_in_slurm_job() -> Iterator[int]:
    """Slurm can also enforce a limit without cgroups, by watching the job."""
    per_node, per_core, cores = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if mebibytes := per_node or per_core * cores:
        yield (mebibytes << 20) - psutil.Process().memory_info().rss


def available_bytes() -> int:
    return max(0, min([int(psutil.virtual_memory().available), *_room_in_cgroups(), *_room_in_slurm_job()]))
