"""Cuts the time to compile by a third, for functions that only compiled code calls.

Numba optimises each function and makes machine code of it, and then does both again inside every caller. Only the last
of those runs is ever used. Skipping the others needs Numba's internals, so it is done only on versions that were tried.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler, types

_TRIED = (0, 61) <= numba.version_info.short <= (0, 68)


class _LinkedOnly(codegen.JITCodeLibrary):
    """Code that is kept to be linked into its callers, and never run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None) if self._finalized else self._codegen


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def callee(function: Any, options: dict[str, Any]) -> Any:
    if not _TRIED or numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return numba.jit(**options)(function)
    dispatcher: Any = numba.jit(pipeline_class=_Compiler, **options)(function)
    resolve = dispatcher.get_call_template
    # Otherwise each whole number that is written in a call has the function compiled again.
    dispatcher.get_call_template = lambda arguments, named: resolve(tuple(map(types.unliteral, arguments)), named)
    return dispatcher
