"""The one way that pmqn compiles a kernel."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

# Enough to vectorise sums, while NaN and infinity keep their meaning. Always explicit, since an
# unset value is inherited from whichever caller happens to compile the kernel first.
FASTMATH = {"reassoc", "contract", "nsz"}


@cache
def _source_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` with Numba, cached on disk.

    Numba notices a change to a function's own file, but not to the kernels that it calls. So the
    cache is keyed by a ``digest`` of the file and of every kernel imported into it by name.
    """
    imported = {
        value.digest
        for value in function.__globals__.values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
        and hasattr(value, "digest")
        and value.__module__ != function.__module__
    }
    sources = [_source_digest(function.__code__.co_filename), _source_digest(__file__), *sorted(imported)]
    digest = hashlib.sha256("".join(sources).encode()).hexdigest()[:10]
    name = function.__qualname__
    function.__qualname__ = f"{name}_{digest}"
    kernel = numba.njit(function, cache=True, nogil=True, fastmath=FASTMATH, error_model="numpy")
    kernel.digest = digest
    return kernel


def specialised(function: Callable[..., Any], **kernels: Any) -> Any:
    """`compiled`, with some of the function's global names bound to other kernels.

    Numba cannot cache a function that gets a kernel as an argument or from a closure.
    """
    copy = FunctionType(function.__code__, function.__globals__ | kernels)
    copy.__qualname__ = "_".join([function.__name__, *(kernel.__name__ for kernel in kernels.values())])
    return compiled(copy)
