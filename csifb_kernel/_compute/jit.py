"""How every kernel is compiled, cached and called."""

import contextlib
import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .cache import KernelCache
from .subroutines import declare, register

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's run time (_nrt) a kernel that allocates does not compile, and arrays cross calls
# with no reference counts. Of fast maths only fused multiply-add is on, so NaN checks survive.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """A function that kernels call. It is compiled with them, and stays plain Python otherwise."""
    register(function, lambda _: function, inlined=False)
    return function


def inline(function: Function) -> Function:
    """A small `kernel` that always becomes part of its caller."""
    register(function, lambda _: function, inlined=True)
    return function


def compiled(function: Function) -> Function:
    """Compile a function for Python to call. It allocates nothing and releases the GIL."""
    return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def cached_kernel(function: Function) -> Function:
    """`compiled`, and kept on disk together with everything that it calls."""
    dispatcher: Any = compiled(function)
    if dispatcher is not function:  # the JIT is on
        with contextlib.suppress(RuntimeError):  # nowhere to write: compile in each process
            dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def polymorphic(interface: Callable[..., Any]) -> Any:
    """`functools.singledispatch` on a NamedTuple argument, resolved when the caller compiles.

    Passing a kernel as an argument instead would slow each call and defeat the cache.
    """
    dispatcher = functools.singledispatch(interface)
    register(dispatcher, lambda kinds: dispatcher.dispatch(kinds[0].instance_class), inlined=False)
    return dispatcher


def bind(function: Any, *examples: Any) -> Any:
    """Compile now for arguments like these, and return an entry that skips type dispatch.

    The entry trusts its caller for dtype and layout.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT
        return function
    collecting = gc.isenabled()
    gc.disable()  # compiling makes millions of objects, and next to no garbage
    try:
        return function.compile(tuple(map(numba.typeof, examples)))
    finally:
        if collecting:
            gc.enable()


def address_of(function: Any, *examples: Any) -> int:
    """Of a kernel's machine code, for `by_address`."""
    if bind(function, *examples) is function:
        return -1
    result = function.overloads[tuple(map(numba.typeof, examples))]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def by_address(function: Any, result: Any, *examples: Any) -> Callable[..., Any]:
    """A way for kernels to call a compiled one at its address, which is their first argument.

    Its last arguments must be like the `examples`. Calling it by name would copy all its code into
    the caller, and optimise that again.
    """

    def call(_address: int, *arguments: Any) -> Any:
        return function(*arguments)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, signature.args[1:]
        target = builder.inttoptr(values[0], convention.get_function_type(result, kinds).as_pointer())
        status, value = convention.call_function(builder, target, result, kinds, values[1:])
        with builder.if_then(status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    declare(call, lambda kinds: result(*kinds[: -len(examples)], *map(numba.typeof, examples)), emit)
    return call
