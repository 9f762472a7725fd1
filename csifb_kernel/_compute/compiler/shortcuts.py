"""Our changes to Numba's compiler, with `lowering`. They use private parts, so csifb works without them too.

Numba optimises each function and makes machine code for it, together with all that it calls. Here a
function stays LLVM IR until its outermost caller is built, which makes a cold build about twice as fast.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding
from numba.core import cgutils, codegen, compiler, compiler_machinery, cpu, registry, typed_passes, types

from .lowering import Lowering, plain_signature

_helpers = getattr(registry.cpu_target.target_context, "cached_internal_func", {})
_our_helpers: dict[Any, Any] = {}
# Kernels have no closures, `with` blocks or array expressions. Nor do they count references, so they need
# none of the `del` statements that legalisation adds, each of which would become code.
_NEEDLESS_PASSES = {
    "AnnotateTypes",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "IRLegalization",
    "NoPythonSupportedFeatureValidation",
    "NopythonRewrites",
    "WithLifting",
}


@contextlib.contextmanager
def _with_own_helpers() -> Iterator[None]:
    """Numba compiles a helper such as the complex product once, with its first caller's fast maths.

    Sharing those would change how a user's code rounds, or how ours does.
    """
    theirs = _helpers.copy()
    _helpers.clear()
    _helpers.update(_our_helpers)
    try:
        yield
    finally:
        _our_helpers.update(_helpers)
        _helpers.clear()
        _helpers.update(theirs)


class _Whole(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Hide the parts, so that LLVM may change how they are called, and optimise once, not twice."""
        try:
            options = binding.create_pipeline_tuning_options(speed_level=3)
            options.loop_vectorization = True
            builder = binding.create_pass_builder(self._codegen._tm, options)
        except (AttributeError, TypeError):  # another llvmlite
            super()._optimize_final_module()
            return
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"
        builder.getModulePassManager().run(self._final_module, builder)


class Compiler(compiler.Compiler):
    """Numba's, with helpers and a library of its own. It runs under Numba's compiler lock."""

    def compile_extra(self, function: Any, *arguments: Any, **keywords: Any) -> Any:
        with contextlib.suppress(Exception):
            if self.state.library is None:
                library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
                library.enable_object_caching()
                self.state.library = library
        with _with_own_helpers():
            return super().compile_extra(function, *arguments, **keywords)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Inference(typed_passes.NopythonTypeInference):
    """Lets a function return a view, as the loader's allocator must. Only Python would need it counted."""

    _name = "csifb_inference"

    def run_pass(self, state: Any) -> bool:
        context, state.targetctx = state.targetctx, state.targetctx.subtarget(enable_nrt=True)
        try:
            return bool(super().run_pass(state))
        finally:
            state.targetctx = context


_OUR_PASSES = {typed_passes.NativeLowering: Lowering, typed_passes.NopythonTypeInference: _Inference}


class _PartCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes[:] = [
            (_OUR_PASSES.get(step, step), description)
            for step, description in pipeline.passes
            if step.__name__ not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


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


@functools.cache
def _signature_of(function: Any, given: tuple[Any, ...]) -> Any:
    typing = registry.cpu_target.typing_context
    return plain_signature(typing, function, given) or typing.resolve_function_type(function, given, {})


class _Typing:
    """Numba's typing context with a memory, as it would try all meanings of `+` again for each one."""

    def __getattr__(self, name: str) -> Any:
        return getattr(registry.cpu_target.typing_context, name)

    def resolve_function_type(self, function: Any, given: Any, keywords: Any) -> Any:
        if keywords:
            return registry.cpu_target.typing_context.resolve_function_type(function, given, keywords)
        return _signature_of(function, tuple(given))


class Subroutine:
    """A function as LLVM IR, for arguments of these types."""

    def __init__(self, _typing: Any, function: Callable[..., Any], kinds: Any, inlined: bool) -> None:
        context, flags = registry.cpu_target.target_context, compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.fastmath, flags.error_model = False, cpu.FastMathOptions({"contract"}), "numpy"
        flags.forceinline = inlined
        self.library = _Part(context.codegen(), function.__qualname__)
        result = compiler.compile_extra(
            _Typing(), context, function, kinds, None, flags, {}, self.library, _PartCompiler
        )
        self.signature, self.descriptor = result.signature, result.fndesc
        self.descriptor.typemap = self.descriptor.calltypes = None  # they hold all of Numba's IR

    def emit_call(self, context: Any, builder: Any, values: Any) -> Any:
        context.add_linking_libs([self.library])
        is_optional = isinstance(self.signature.return_type, types.Optional)  # a None comes as a status
        if is_optional or not isinstance(context.active_code_library, _Part):
            return context.call_internal(builder, self.descriptor, self.signature, values)
        # A kernel catches nothing, so its callee may leave an exception where its own caller will look.
        callee = builder.module.globals.get(self.descriptor.mangled_name)
        callee = callee or context.declare_function(builder.module, self.descriptor)
        result = cgutils.alloca_once(builder, callee.args[0].type.pointee)
        arguments = context.get_arg_packer(self.signature.args).as_arguments(builder, values)
        status = builder.call(callee, [result, builder.function.args[1], *arguments])
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
            builder.ret(status)
        return context.get_returned_value(builder, self.signature.return_type, builder.load(result))
