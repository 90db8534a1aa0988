"""Functions that Numba compiles on their first call, and keeps on disk."""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from types import FunctionType
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher

from pmqn.core.jit.digests import function_digest
from pmqn.core.jit.parts import CAN_DEFER, Part

# Enough to vectorise sums, while NaN and infinity keep their meaning. Always explicit, since an
# unset value is inherited from whichever caller happens to compile the kernel first.
# Numba's isfinite(x) tests x - x, which these flags may simplify to 0. So kernels write abs(x) < np.inf.
FASTMATH = {"reassoc", "contract", "nsz"}
OPTIONS = {"nopython": True, "fastmath": FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Cache(FunctionCache):
    def load_overload(self, sig: tuple, target_context: object) -> object:
        """Two processes that save at once may leave one signature's code under the name of another."""
        found = super().load_overload(sig, target_context)
        return found if found is not None and found.signature.args == tuple(sig) else None

    def save_overload(self, sig: tuple, data: object) -> None:
        """On a full disk, Numba would fail the call of a kernel that it has compiled."""
        try:
            super().save_overload(sig, data)
        except OSError:
            with suppress(OSError):
                self.flush()  # its index may name a file that was not written


class Compiled(CPUDispatcher):
    """Python calls its own machine code. Another kernel gets it as a `Part`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.source_digest = function_digest(function)
        function.__qualname__ += f"_{self.source_digest}"
        super().__init__(function, locals={}, targetoptions=OPTIONS | {"nogil": True})
        self._cache = _Cache(function)

    @cached_property
    def _part(self) -> Part:
        return Part(self.py_func, OPTIONS)

    @property
    def _numba_type_(self) -> object:
        # Numba's constructor asks too, before the cache is on. Most kernels never need their part.
        return self._part._numba_type_ if CAN_DEFER and self.stats.cache_path else super()._numba_type_

    def compile(self, sig: object) -> object:
        # Numba makes millions of objects, which the collector would scan again and again.
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if was_enabled:
                gc.enable()

    def __reduce_ex__(self, protocol: object) -> Any:
        """By name, like a function. Numba would pickle its code, and compile it anew in each process."""
        return getattr(self, "recipe", self.py_func.__name__)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` with Numba, cached on disk.

    Numba notices a change to a function's own file, but not to what it takes from others. So the cache
    is keyed by a digest of the file and of every kernel and constant imported into it by name.
    """
    return Compiled(function)


def specialised(function: Callable[..., Any], recipe: tuple, **kernels: Any) -> Any:
    """`compiled`, with some of the function's global names bound to other kernels.

    Numba cannot cache a function that gets a kernel as an argument or from a closure. `recipe` is the
    cached function that makes this kernel, and its arguments, by which the kernel is pickled.
    """
    copy = FunctionType(function.__code__, function.__globals__ | kernels)
    copy.__qualname__ = "_".join([function.__name__, *(kernel.__name__ for kernel in kernels.values())])
    kernel = Compiled(copy)
    kernel.recipe = recipe
    return kernel
