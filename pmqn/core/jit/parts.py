"""Kernels as other kernels call them.

Numba optimises a function and makes its machine code, and then does both again inside each of its callers,
and theirs. A part stops at LLVM's intermediate code, so that only the outermost kernel does that work.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numba
from numba.core import codegen, compiler
from numba.core.registry import CPUDispatcher

CAN_DEFER = (0, 65) <= numba.version_info.short <= (0, 68)
"""The methods below are private to Numba. Other versions compile in their own way, which is only slower."""


class _Codegen:
    """Numba's, except that a function without machine code has no environment to set."""

    def __init__(self, own: object) -> None:
        self._own = own

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def set_env(self, *_: object) -> None:
        pass


class _Library(codegen.JITCodeLibrary):
    @property
    def codegen(self) -> _Codegen:
        return _Codegen(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[object]:
        self.state.library = _Library(self.state.targetctx.codegen(), "part")
        return super().define_pipelines()


class Part(CPUDispatcher):
    """Only compiled code can call it."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, object]) -> None:
        options = {**options, "no_cpython_wrapper": True}
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=_Compiler)

    def get_call_template(self, args: tuple, kws: Mapping[str, object]) -> object:
        """One compilation serves all constants, where Numba would make one for each."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)
