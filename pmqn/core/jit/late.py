"""Calls from compiled code to a kernel's own machine code, which is found when the call is first reached.

A plain call copies the kernel into its caller. A late one leaves it out, so a branch that is never taken is
never compiled, and a new PyTensor graph does not compile log G again.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from pmqn.core.jit.kernels import Compiled


class Late:
    """Stands for `kernel`. `result_type` gives the Numba type of its result from those of its arguments."""

    def __init__(self, kernel: Compiled, result_type: Callable[..., types.Type]) -> None:
        self.kernel = kernel
        self.result_type = result_type
        self.source_digest = kernel.source_digest
        self.__name__ = kernel.__name__

    def __call__(self, *arguments: object) -> Any:
        return self.kernel(*arguments)

    def __reduce__(self) -> tuple:
        return Late, (self.kernel, self.result_type)

    @cached_property
    def _intrinsic(self) -> object:
        @intrinsic
        def call(_: object, *given: types.Type) -> tuple:
            arguments = tuple(map(types.unliteral, given))
            result = self.result_type(*arguments)
            generate = partial(_call, self.kernel, result(*arguments))
            return result(types.StarArgTuple.from_types(arguments)), generate

        return call

    @cached_property
    def _numba_type_(self) -> types.Type:
        call = self._intrinsic
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(call)


def _call(
    kernel: Compiled, signature: Any, context: Any, builder: ir.IRBuilder, _: object, values: tuple
) -> ir.Value:
    convention, parts = context.call_conv, (signature.return_type, signature.args)
    address = _remembered(context, builder, partial(_address, kernel, signature))
    function = builder.bitcast(address, convention.get_function_type(*parts).as_pointer())
    status, result = convention.call_function(
        builder, function, *parts, cgutils.unpack_tuple(builder, values[0])
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _address(kernel: Compiled, signature: Any) -> int:
    kernel.compile(signature.args)
    found = kernel.overloads[signature.args]
    if found.signature.return_type != signature.return_type:
        raise TypeError(f"{kernel} returns {found.signature.return_type}, not {signature.return_type}.")
    return found.library.get_pointer_to_function(found.fndesc.llvm_func_name)


def _remembered(context: Any, builder: ir.IRBuilder, find: Callable[[], int]) -> ir.Value:
    """Code that asks Python for an address once in each process, since no address can be cached on disk."""
    slot = cgutils.add_global_variable(builder.module, cgutils.voidptr_t, "late_address")
    slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()

        def unless_raised(value: ir.Value) -> ir.Value:
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, value)):
                python.gil_release(lock)
                context.call_conv.return_exc(builder)
            return value

        function = unless_raised(python.unserialize(python.serialize_object(find)))
        number = unless_raised(python.call_function_objargs(function, ()))
        builder.store(python.long_as_voidptr(number), slot)
        python.decref(number)
        python.decref(function)
        python.gil_release(lock)
    return builder.load(slot)
