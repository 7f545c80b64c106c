"""Helpers for tests that watch real processes and the stores that they write."""

import contextlib
import os
import signal
import time

import psutil


def kill_group(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.communicate()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return outcome


def finish(process, code=0):
    out, err = process.communicate(timeout=180)
    assert process.returncode == code, err
    assert "Traceback" not in err
    return out, err


def records(store):
    return list(store.glob("_forestwave/done/*/*.json"))


def contents(store, pattern="*/c/**/*"):
    """The bytes of a store's files; by default, of its chunks."""
    return {file.relative_to(store): file.read_bytes() for file in store.glob(pattern) if file.is_file()}


def listening(*pids):
    """The addresses on which these processes and their children listen."""
    found = set()
    for pid in pids:
        for member in [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                found |= {c.laddr.ip for c in member.net_connections() if c.status == psutil.CONN_LISTEN}
    return found
