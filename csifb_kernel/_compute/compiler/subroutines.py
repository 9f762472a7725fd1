"""Calls between kernels. A callee is typed once, whatever constants it is called with.

It is compiled through `shortcuts` where those fit the installed Numba, and otherwise by Numba's
public route, which takes longer and gives the same results.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, overload

# Of fast maths only fused multiply-add is on, so NaN checks survive.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
with contextlib.suppress(Exception):
    from numba.core.cpu import CPUTargetOptions

    # Without Numba's run time (_nrt) a kernel that allocates does not compile, and arrays cross calls
    # with no reference counts. Neither option is public.
    _PRIVATE = {"_nrt": False, "no_cfunc_wrapper": True}
    OPTIONS |= {name: value for name, value in _PRIVATE.items() if hasattr(CPUTargetOptions, name)}

COMPILER: dict[str, Any] = {}  # as an option of `numba.njit`
with contextlib.suppress(Exception):
    from . import shortcuts

    COMPILER["pipeline_class"] = shortcuts.Compiler

_declared: set[Any] = set()


class _PublicSubroutine:
    """A function as an `overload`, for arguments of these types."""

    def __init__(self, typing: Any, function: Callable[..., Any], kinds: Any, inlined: bool) -> None:
        def name(*_: Any) -> None: ...

        overload(name, jit_options=OPTIONS | {"forceinline": inlined}, strict=False)(lambda *_: function)
        typing.refresh()
        self._callee = typing.resolve_value_type(name)
        self.signature = typing.resolve_function_type(self._callee, kinds, {})

    def emit_call(self, context: Any, builder: Any, values: Any) -> Any:
        return context.get_function(self._callee, self.signature)(builder, values)


@functools.cache
def shortcuts_fit() -> bool:
    """Whether a small chain of calls compiles through them, is linked whole, and gives the right result."""

    def inner(number: int) -> int:
        for index in range(3):
            number = max(number, index)
        return number

    def outer(number: int) -> float:
        return (inner(number) == 2) / (number - 1)

    def compile_through_shortcuts(function: Any) -> None:
        function.__module__ = "numba"  # which refuses to leave a function of its own unlinked; LLVM aborts
        _register(function, lambda typing, kinds: shortcuts.Subroutine(typing, function, kinds, False))

    with contextlib.suppress(Exception):
        compile_through_shortcuts(inner)
        compile_through_shortcuts(outer)
        caller = numba.njit(**OPTIONS, **COMPILER)(lambda number: outer(number))
        return caller(1) == math.inf and "_nrt" in OPTIONS  # callers must count references as callees do
    return False


@functools.cache
def _try_to_compile(*request: Any) -> Any:
    if shortcuts_fit():
        with contextlib.suppress(Exception):  # if the fault is the function's own, it comes again below
            return shortcuts.Subroutine(*request)
    try:
        return _PublicSubroutine(*request)
    except numba.NumbaError as error:  # kept too, or each level of callers would try twice more
        return error


def _general(kind: Any) -> Any:
    """One type for constants and for integers of all sizes, also inside tuples."""
    if isinstance(kind, types.BaseTuple):
        members = [*map(_general, kind)]
        tuple_class = getattr(kind, "instance_class", None)
        return kind if members == [*kind] else types.BaseTuple.from_types(members, tuple_class)
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) and kind != types.uint64 else kind


def declare(name: Any, signature_for: Callable[[Any, Any], Any], emit: Callable[..., Any]) -> None:
    """Let kernels call `name`, with arguments by position. `signature_for` takes a context and types."""

    class Call(AbstractTemplate):
        key = name

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            return None if keywords else signature_for(self.context, tuple(map(_general, given)))

    infer_global(name, types.Function(Call))
    lower_builtin(name, types.VarArg(types.Any))(emit)
    _declared.add(name)


def _register(name: Any, subroutine_for: Callable[..., Any]) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return subroutine_for(context.typing_context, signature.args).emit_call(context, builder, values)

    declare(name, lambda typing, kinds: subroutine_for(typing, kinds).signature, emit)


def register(function: Callable[..., Any], name: Any, *, inlined: bool) -> None:
    """Let kernels call a function by `name`. It is compiled for the types that they call it with."""

    def subroutine_for(typing: Any, kinds: tuple[Any, ...]) -> Any:
        result = _try_to_compile(typing, function, kinds, inlined)
        if isinstance(result, numba.NumbaError):
            raise numba.TypingError(str(result))
        return result

    _register(name, subroutine_for)


def method_type(owner: Any, name: str) -> Any:
    """The type of `owner.name` if that is a `kernel` in the class of this Numba type, and otherwise None."""
    function = vars(owner.instance_class).get(name)
    if not callable(function) or function not in _declared:
        return None

    class Method(AbstractTemplate):
        key = function

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            callee = self.context.resolve_value_type(function)
            call = self.context.resolve_function_type(callee, (owner, *given), keywords)
            return call.replace(args=call.args[1:], recvr=call.args[0], pysig=None)

    return types.BoundFunction(Method, owner)
