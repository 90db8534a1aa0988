"""The one way that pmqn compiles a kernel."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from numbers import Number
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np

# Enough to vectorise sums, while NaN and infinity keep their meaning. Always explicit, since an
# unset value is inherited from whichever caller happens to compile the kernel first.
# Numba's isfinite(x) tests x - x, which these flags may simplify to 0. So kernels write abs(x) < np.inf.
FASTMATH = {"reassoc", "contract", "nsz"}


@cache
def _source_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@cache
def package_digest() -> str:
    """A digest of all of pmqn's source, for caches that other versions of it share."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256("".join(_source_digest(str(path)) for path in paths).encode()).hexdigest()


def _frozen_in(function: Callable[..., Any]) -> list[str]:
    """What compiling may take from other files: their kernels, and the numbers that the module names."""
    frozen = set()
    for name, value in function.__globals__.items():
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            if value.__module__ != function.__module__:
                frozen.add(value.digest)
        elif isinstance(value, Number | np.ndarray):
            frozen.add(f"{name}={np.asarray(value).tolist()}")
    return sorted(frozen)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` with Numba, cached on disk.

    Numba notices a change to a function's own file, but not to what it takes from others. So the cache
    is keyed by a ``digest`` of the file and of every kernel and constant imported into it by name.
    """
    kernel = _dispatcher(function)
    # Pickled by name, like a function. Numba would pickle its code, and compile it anew in each process.
    kernel.__reduce_ex__ = lambda protocol: function.__name__
    return kernel


def _dispatcher(function: Callable[..., Any]) -> Any:
    sources = [_source_digest(function.__code__.co_filename), _source_digest(__file__), *_frozen_in(function)]
    digest = hashlib.sha256("".join(sources).encode()).hexdigest()[:10]
    function.__qualname__ += f"_{digest}"
    kernel = numba.njit(function, cache=True, nogil=True, fastmath=FASTMATH, error_model="numpy")
    kernel.digest = digest
    _survive_a_full_disk(getattr(kernel, "_cache", None))
    return kernel


def _survive_a_full_disk(store: Any) -> None:
    """Numba fails the call of a kernel that it has compiled but cannot cache."""
    if (save := getattr(store, "save_overload", None)) is None:
        return

    def save_if_possible(*arguments: object) -> None:
        try:
            save(*arguments)
        except OSError:
            with suppress(OSError):
                store.flush()  # its index may name a file that was not written

    store.save_overload = save_if_possible


def specialised(function: Callable[..., Any], **kernels: Any) -> Any:
    """`compiled`, with some of the function's global names bound to other kernels.

    Numba cannot cache a function that gets a kernel as an argument or from a closure.
    """
    copy = FunctionType(function.__code__, function.__globals__ | kernels)
    copy.__qualname__ = "_".join([function.__name__, *(kernel.__name__ for kernel in kernels.values())])
    return _dispatcher(copy)
