"""How every kernel is compiled, cached and called."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .compiler.cache import KernelCache
from .compiler.forks import delaying_forks
from .compiler.subroutines import COMPILER, OPTIONS, declare, register

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """A function that kernels call. It is compiled with them, and stays plain Python otherwise."""
    register(function, function, inlined=False)
    return function


def inline(function: Function) -> Function:
    """A small `kernel` that always becomes part of its caller."""
    register(function, function, inlined=True)
    return function


def keep_apart() -> None:
    """Called in a `kernel`, it keeps that from becoming part of its caller.

    LLVM would merge a whole encoder into one function, whose hot loops then run out of registers, and which
    takes longer to build.
    """


def _emit_keep_apart(context: Any, builder: Any, *_: Any) -> Any:
    builder.function.attributes.add("noinline")
    return context.get_dummy_value()


declare(keep_apart, lambda *_: numba.none(), _emit_keep_apart)


def compiled_as(body: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a function that Python has a better way to run. Kernels that call it run `body` instead."""

    def decorate(function: Function) -> Function:
        register(body, function, inlined=False)
        return function

    return decorate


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


@functools.cache
def _entry(function: Any, kinds: tuple[Any, ...]) -> Any:
    """Kept, since Numba takes its lock even to look one up, and in a forked child that may be stuck."""
    with delaying_forks():
        return function.compile(kinds)


def bind(function: Any, *examples: Any) -> Any:
    """Compile now for arguments like these, and return an entry that skips type dispatch.

    The entry trusts its caller for dtype and layout.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT
        return function
    return _entry(function, tuple(map(numba.typeof, examples)))


def loop_kernel(function: Function) -> Function:
    """A `kernel` of the loader that is compiled even where Python calls it.

    Python runs the rest of the loader as it stands, which takes a few milliseconds. Compiling that too would
    take seconds, and would lose the refusals' messages.
    """

    @compiled_as(function)
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return bind(cached, arguments)(arguments)

    def enter(arguments: tuple[Any, ...]) -> Any:  # a callee compiles faster than what Python calls
        return call(*arguments)

    enter.__name__ = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
    cached = cached_kernel(enter)
    return function if cached is enter else cast(Function, call)
