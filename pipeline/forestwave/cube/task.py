"""What a worker does with one chunk."""

from dataclasses import dataclass

from forestwave.cube.store import UNREADABLE, Store
from forestwave.errors import InputError
from forestwave.study.grid import Grid
from forestwave.version import source_digest


@dataclass(frozen=True)
class Task:
    store: Store
    number: int
    grid: Grid  # the chunk's part only
    source: str  # the digest of the client's code


def _check_store(store: Store) -> None:
    try:
        same = Store.at(store.root).identity == store.identity
    except UNREADABLE:
        same = False
    if not same:
        raise InputError(
            f"a worker cannot see the store {store.root}, or it was replaced. Put it on a shared file system."
        )


def run_task(task: Task) -> dict[str, int]:
    """Compute and write a chunk, and return its counts of warnings. The checks are for workers that join late."""
    if task.source != source_digest():
        raise InputError("a worker runs another version of forestwave. Install the same one on every node.")
    _check_store(task.store)
    arrays = task.grid.allocate()
    notes = dict(task.grid.evaluate(arrays))
    _check_store(task.store)  # This may be the straggler of a killed run, whose store is now another study's.
    task.store.write(task.number, arrays, notes)
    return notes
