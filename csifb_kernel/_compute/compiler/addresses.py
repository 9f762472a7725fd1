"""Calling a compiled kernel at its address. A call by name copies all its code, and optimises that again.

Addresses take private parts of Numba. Where those no longer fit, the call is by name after all.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba

from ..jit import bind, compiled
from .forks import delaying_forks
from .subroutines import declare

_UNKNOWN = -1


@functools.cache
def _address(function: Any, kinds: tuple[Any, ...]) -> int:
    """Kept, since asking takes llvmlite's lock."""
    with delaying_forks(), contextlib.suppress(Exception):
        result = function.overloads[kinds]
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name)) or _UNKNOWN
    return _UNKNOWN


def address_of(function: Any, *examples: Any) -> int:
    """Of a kernel's machine code, for `by_address`. It is never 0."""
    bind(function, *examples)
    return _address(function, tuple(map(numba.typeof, examples)))


def _emit_by_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    convention, result, kinds = context.call_conv, signature.return_type, signature.args[1:]
    target = builder.inttoptr(values[0], convention.get_function_type(result, kinds).as_pointer())
    status, value = convention.call_function(builder, target, result, kinds, values[1:])
    with builder.if_then(status.is_error):
        convention.return_status_propagate(builder, status)
    return value


@functools.cache
def addresses_fit() -> bool:
    def call(_address: int, _number: int) -> Any: ...

    declare(call, lambda _, kinds: numba.int64(*kinds), _emit_by_address)
    double = compiled(lambda number: 2 * number)
    with contextlib.suppress(Exception):
        address = address_of(double, 0)
        return address != _UNKNOWN and compiled(lambda at: call(at, 21))(address) == 42
    return False


def by_address(function: Any, result: Any, *examples: Any) -> Callable[..., Any]:
    """A way for kernels to call `function`, with its address as their first argument.

    Its last arguments must be like the `examples`, and it must return the Numba type `result`.
    """

    def call(_address: int, *arguments: Any) -> Any:
        return function(*arguments)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if addresses_fit():
            return _emit_by_address(context, builder, signature, values)
        callee = numba.typeof(function)
        by_name = context.typing_context.resolve_function_type(callee, signature.args[1:], {})
        return context.get_function(callee, by_name)(builder, values[1:])

    declare(call, lambda _, kinds: result(*kinds[: -len(examples)], *map(numba.typeof, examples)), emit)
    return call
