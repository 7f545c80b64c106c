"""How Dask is set up in the clusters that forestwave starts."""

# Dask's default returns memory at every free, and the page faults then cost as much as the engine.
_ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 1 << 27, "MALLOC_MMAP_THRESHOLD_": 1 << 25}
_WORKER = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.worker.memory.pause": False,  # A worker holds no results to spill, so a paused one would stay so.
    "distributed.admin.tick.limit": "1h",  # Compiling holds up the event loop, harmlessly.
}

SETTINGS = {
    **_WORKER,
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in _ALLOCATOR.items()},
    "distributed.scheduler.allowed-failures": 10,  # A pre-empted worker is not the fault of its task.
    "distributed.scheduler.http.routes": [],
}


def worker_environment() -> dict[str, str]:
    """The same settings as variables, for workers that are no children of this process."""
    variables = {f"DASK_{key.upper().replace('.', '__')}": value for key, value in _WORKER.items()}
    return {name: str(value) for name, value in (_ALLOCATOR | variables).items()}
