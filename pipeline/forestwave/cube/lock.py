"""Keeps a second run out of a store, in a way that a killed run cannot leave behind."""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import locket
import psutil

from forestwave.cube.store import LEDGER
from forestwave.disks import NO_LOCKS, in_words
from forestwave.errors import InputError, RunError

_RENEWED_S = 5
_LAPSES_S = 60
_UNSIGNED_S = 5  # A claim is made and signed in two steps, and a kill can come between them.


def in_use(path: Path, detail: str = "") -> InputError:
    return InputError(
        f"{path}: the store is in use by another run{detail}. Wait for it to end, or choose another name."
    )


def _is_running(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _holder(claim: Path) -> str | None:
    """Who holds a claim, in words; None if nobody does any longer."""
    try:
        age, text = time.time() - claim.stat().st_mtime, claim.read_text()
    except FileNotFoundError:
        return None
    try:
        host, pid = json.loads(text)
    except ValueError:
        return " that is just starting" if age < _UNSIGNED_S else None
    if age > _LAPSES_S or (host == socket.gethostname() and not _is_running(pid)):
        return None
    return f" (process {pid} on {host}; if that was killed, the store is free in {_LAPSES_S - age:.0f} s)"


@contextmanager
def _claimed(path: Path) -> Iterator[None]:
    """A file that names this process. It lapses when the process is seen to be dead, or stops renewing it."""
    claim, signature = path / LEDGER / "claim", json.dumps([socket.gethostname(), os.getpid()])
    if claim.exists():
        if holder := _holder(claim):
            raise in_use(path, holder)
        claim.unlink(missing_ok=True)
    try:
        with claim.open("x") as file:
            file.write(signature)
    except FileExistsError:
        raise in_use(path) from None
    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEWED_S):
            with suppress(OSError):
                os.utime(claim)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(OSError):
            if claim.read_text() == signature:  # It may have lapsed while this process was suspended.
                claim.unlink()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a store: by the operating system's lock, which ends with the process, or by a claim where there is none."""
    with ExitStack() as stack:
        try:
            try:
                stack.enter_context(locket.lock_file(path / LEDGER / "lock", timeout=0))
            except OSError as error:
                if error.errno not in NO_LOCKS:
                    raise
                stack.enter_context(_claimed(path))
        except locket.LockError:
            raise in_use(path) from None
        except OSError as error:
            raise RunError(f"{path}: the store cannot be written: {in_words(error)}.") from None
        yield
