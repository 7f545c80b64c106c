"""Numba compilation, cached in a folder that is safe to share between runs, workers and nodes."""

import gc
import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import locket
import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from forestwave.physics.callees import callee

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LEAF: dict[str, Any] = _INTERNAL | {"_nrt": False}
_LONGEST_WAIT_S = 300  # for another process to compile; it may have been suspended


@cache
def _imported(module: str) -> list[str]:
    source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    lines = re.findall(r"^from (forestwave\.physics[\w.]*) import (\([^)]*|.*)", source, re.M)
    names = [(owner, name) for owner, listed in lines for name in re.findall(r"\w+", listed)]
    return [f"{owner}.{name}" if f"{owner}.{name}" in sys.modules else owner for owner, name in names]


def _fingerprint(module: str) -> str:
    """Name all that a module's machine code depends on: the processor, and the physics that it imports.

    Numba misses an edit to a callee in another file. With one folder per source and processor that does not matter,
    and processes that race where there are no locks write the same thing.
    """
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {binding.get_host_cpu_name()}".encode())
    digest.update(f"{numba.core.codegen.get_host_cpu_features()} {os.environ.get('NUMBA_CPU_NAME')}".encode())
    modules = [module]
    for name in modules:
        modules += [other for other in dict.fromkeys(_imported(name)) if other not in modules]
        digest.update(Path(sys.modules[name].__file__ or "").read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path | None:
    """The first place with room for machine code, or None, and then every process compiles for itself."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (there may be no home)
    user = os.getuid() if hasattr(os, "getuid") else 0
    roots = [Path(root, "forestwave") for root in (os.environ.get("NUMBA_CACHE_DIR"), home) if root and root[0] != "~"]
    for root in [*roots, Path(tempfile.gettempdir(), f"forestwave-{user}")]:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.stat().st_uid != user:  # Another user's folder could hold any code.
                continue
            with tempfile.TemporaryFile(dir=root) as trial:
                trial.write(b"room")
        except OSError:
            continue
        return root
    return None


_CACHE = _cache_folder()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and tracing them again and again takes a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@cache
def _announce(part: str) -> None:
    logging.getLogger("forestwave.compiling").warning(
        "Compiling the %s code for this machine. It can take half a minute, and is kept for later runs.", part
    )


class _SharedCache(FunctionCache):
    """Numba's cache, made so that one process compiles while the others wait, and so that its faults fail no run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._lock = locket.lock_file(Path(self.cache_path, f"{function.__name__}.lock"), timeout=_LONGEST_WAIT_S)
        self._part = function.__module__.split(".")[-2 if function.__module__.count(".") > 2 else -1]
        self.turn = ExitStack()  # Holds the lock from a miss until the compilation ends.

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A power cut leaves files empty or cut short, and unpickling those can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (code := self._load(signature, context)) is not None:
            return code
        with suppress(OSError, locket.LockError):
            self.turn.enter_context(self._lock)
        if (code := self._load(signature, context)) is None:
            _announce(self._part)
            self.turn.enter_context(_collector_paused())
        return code

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except OSError as error:
            logging.getLogger("forestwave").warning(
                "The compiled engine could not be kept in %s (%s), so the next run will compile it again. "
                "Make room there, or set NUMBA_CACHE_DIR.",
                _CACHE,
                error.strerror,
            )


def _cache_for(function: Callable[..., Any]) -> _SharedCache | None:
    if _CACHE is None:
        return None
    folder = _CACHE / _fingerprint(function.__module__)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        shared = _SharedCache(function)
    except RuntimeError:  # Numba found no folder that it could write.
        return None
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
    # Numba falls back on folders of its own, in which stale code would go unnoticed.
    return shared if Path(shared.cache_path).is_relative_to(folder) else None


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it with all its callees."""
    dispatcher: Any = numba.jit(**_OPTIONS)(function)
    if dispatcher is not function and (shared := _cache_for(function)):  # NUMBA_DISABLE_JIT leaves it as it is.
        compile_ = dispatcher.compile

        def compile_in_turn(signature: Any) -> Any:
            with global_compiler_lock, shared.turn:
                return compile_(signature)

        dispatcher._cache, dispatcher.compile = shared, compile_in_turn
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, callee(function, _INTERNAL))


def leaf(function: Function) -> Function:
    """As `compiled`, for an inner loop that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, callee(function, _LEAF))
