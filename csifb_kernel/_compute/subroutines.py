"""Compiling the functions that kernels call, as parts of the one kernel that Python calls.

Numba's own way optimises each function and makes machine code for it, together with all that it
calls, and again for each constant that it is called with. That took five times as long. Here a
function is typed once and stays LLVM IR until its outermost caller is built.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, cpu, errors, registry, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_IDLE_PASSES = {
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "WithLifting",
}


class _Part(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """With all that it calls. A function is linked only if something linked before it calls it."""
        whole = self._final_module.clone()
        for callee in reversed(list(_callees_first(self, {}))[:-1]):
            whole.link_in(codegen.JITCodeLibrary._get_module_for_linking(callee), preserve=True)
        for function in whole.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return whole


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    if library not in found:
        for callee in library._linking_libraries if isinstance(library, _Part) else ():
            _callees_first(callee, found)
        found[library] = None
    return found


class _Pipeline(compiler.CompilerBase):
    """Numba's, without the passes for closures and array expressions, which kernels cannot have."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [step for step in passes.passes if step[0].__name__ not in _IDLE_PASSES]
        passes.finalize()
        return [passes]


@functools.cache
def _signature_of(function: Any, given: tuple[Any, ...]) -> Any:
    return registry.cpu_target.typing_context.resolve_function_type(function, given, {})


class _Typing:
    """Numba's typing context with a memory, as it would try all meanings of `+` again for each one."""

    def __getattr__(self, name: str) -> Any:
        return getattr(registry.cpu_target.typing_context, name)

    def resolve_function_type(self, function: Any, given: Any, keywords: Any) -> Any:
        if keywords:
            return registry.cpu_target.typing_context.resolve_function_type(function, given, keywords)
        return _signature_of(function, tuple(given))


def _general(kind: Any) -> Any:
    """One type for constants and for integers of all sizes, also inside tuples."""
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types([*map(_general, kind)], getattr(kind, "instance_class", None))
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) and kind != types.uint64 else kind


@functools.cache
def _try_to_compile(function: Callable[..., Any], argument_types: tuple[Any, ...], inlined: bool) -> Any:
    target, flags = registry.cpu_target, compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.fastmath, flags.error_model = False, cpu.FastMathOptions({"contract"}), "numpy"
    flags.forceinline = inlined
    library = _Part(target.target_context.codegen(), function.__qualname__)
    try:
        return compiler.compile_extra(
            _Typing(),
            target.target_context,
            function,
            argument_types,
            None,
            flags,
            {},
            library,
            _Pipeline,
        )
    except errors.NumbaError as error:  # kept too, or each level of callers would try twice more
        return error


def compile_part(function: Callable[..., Any], argument_types: tuple[Any, ...], inlined: bool) -> Any:
    result = _try_to_compile(function, argument_types, inlined)
    if isinstance(result, errors.NumbaError):
        raise errors.TypingError(str(result))
    return result


def declare(name: Any, signature_for: Callable[[tuple[Any, ...]], Any], emit: Callable[..., Any]) -> None:
    """Let kernels call `name`, with arguments by position."""

    class Call(AbstractTemplate):
        key = name

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            return None if keywords else signature_for(tuple(map(_general, given)))

    infer_global(name, types.Function(Call))
    lower_builtin(name, types.VarArg(types.Any))(emit)


def register(name: Any, body_for: Callable[[tuple[Any, ...]], Callable[..., Any]], *, inlined: bool) -> None:
    """The types of the arguments pick the Python function that a call to `name` compiles."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compile_part(body_for(signature.args), signature.args, inlined)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    declare(name, lambda kinds: compile_part(body_for(kinds), kinds, inlined).signature, emit)
