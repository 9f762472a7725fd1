"""How every kernel is compiled, cached and called."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from .cache import KernelCache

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
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A small `kernel` that always becomes part of its caller."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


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

    @overload(dispatcher, jit_options=_OPTIONS, strict=False)
    def choose(*argument_types: Any) -> Any:
        return dispatcher.dispatch(argument_types[0].instance_class)

    return dispatcher


def bind(function: Any, *examples: Any) -> Any:
    """Compile now for arguments like these, and return an entry that skips type dispatch.

    The entry trusts its caller for dtype and layout. Give a read-only example for an input, and
    it takes writable arrays as well.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT
        return function
    return function.compile(tuple(map(numba.typeof, examples)))


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
