"""How every kernel is compiled, cached and called."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .cache import KernelCache
from .subroutines import COMPILER, OPTIONS, register

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """A function that kernels call. It is compiled with them, and stays plain Python otherwise."""
    register(function, inlined=False)
    return function


def inline(function: Function) -> Function:
    """A small `kernel` that always becomes part of its caller."""
    register(function, inlined=True)
    return function


def compiled(function: Function) -> Function:
    """Compile a function for Python to call. It allocates nothing and releases the GIL."""
    return cast(Function, numba.njit(nogil=True, **OPTIONS, **COMPILER)(function))


def cached_kernel(function: Function) -> Function:
    """`compiled`, and kept on disk together with everything that it calls."""
    dispatcher: Any = compiled(function)
    if dispatcher is not function:  # the JIT is on
        with contextlib.suppress(Exception):  # nowhere to write, or another Numba: compile in each process
            dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def bind(function: Any, *examples: Any) -> Any:
    """Compile now for arguments like these, and return an entry that skips type dispatch.

    The entry trusts its caller for dtype and layout.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT
        return function
    return function.compile(tuple(map(numba.typeof, examples)))
