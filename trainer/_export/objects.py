"""The kernels of one of the library's parts as an object file for a target, by way of Numba's LLVM IR."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba.core import registry

from csifb_kernel._compute.compiler.shortcuts import Subroutine
from csifb_kernel._compute.structs.packing import Packed

from . import entries, loader
from .layouts import SIDES, layout_of, specimens
from .targets import Target

_WORD = ir.IntType(64)
INTERNAL = 39  # CSIFB_INTERNAL: Numba raised, say for a tuple's index
# A use of a pickled exception. Without them an object holds no data that the loader writes to.
_EXCEPTION = re.compile(r"(?<= )@\.const\.picklebuf[\w.]*")
# int64_t kernel(uint64_t layout, const int64_t *words, const struct call *call)
_SIGNATURE = ir.FunctionType(_WORD, [_WORD, _WORD.as_pointer(), _WORD.as_pointer()])


def _as_packed(builder: Any, kind: Any, words: Any) -> Any:
    context = registry.cpu_target.target_context
    array = context.make_array(kind)(context, builder)
    array.data = builder.bitcast(words, array.data.type)
    return array._getvalue()


def _emit_call(builder: Any, entry: Callable[..., int], examples: Sequence[Packed], pointers: Any) -> Any:
    """End a C function with a call of `entry` on such structs. Returns the library that it calls."""
    kinds = tuple(example.kind for example in examples)
    result = Subroutine(None, entry, kinds, False)
    arguments = [_as_packed(builder, *pair) for pair in zip(kinds, pointers, strict=True)]
    status, value = registry.cpu_target.target_context.call_internal_no_propagate(
        builder, result.descriptor, result.signature, arguments
    )
    builder.ret(builder.select(status.is_error, _WORD(INTERNAL), value))
    return result.library


def _add_function(module: Any, entry: Callable[..., int], *examples: Packed) -> Any:
    """A C function that runs `entry` on a pointer to each struct. Returns the library that it calls."""
    signature = ir.FunctionType(_WORD, [_WORD.as_pointer()] * len(examples))
    function = ir.Function(module, signature, f"csifb_kernel_{entry.__name__}")
    return _emit_call(ir.IRBuilder(function.append_basic_block()), entry, examples, function.args)


def _add_dispatcher(module: Any, entry: Callable[..., int], states: list[Packed]) -> list[Any]:
    """A C function that runs `entry` as compiled for a layout. Returns the libraries that it calls."""
    function, libraries = ir.Function(module, _SIGNATURE, f"csifb_kernel_{entry.__name__}"), []
    layout, *pointers = function.args
    start, unknown = (ir.IRBuilder(function.append_basic_block()) for _ in range(2))
    switch = start.switch(layout, unknown.block)
    unknown.unreachable()  # csifb_init has refused it
    for state in states:
        builder = ir.IRBuilder(function.append_basic_block())
        switch.add_case(_WORD(layout_of(state)), builder.block)
        libraries.append(_emit_call(builder, entry, (state, entries.EXAMPLE_CALL), pointers))
    return libraries


def _add_entries(module: Any, part: str, states: list[Packed]) -> list[Any]:
    if part == "loader":
        return [
            _add_function(module, entry, loader.EXAMPLE_LOAD)
            for entry in (loader.check_model, loader.load_model)
        ]
    if part == "predictor":
        return [
            _add_function(module, entries.update_predictor, entries.EXAMPLE_GRID, entries.EXAMPLE_UPDATE),
            _add_function(module, entries.skip_estimate, entries.EXAMPLE_MEMORY),
            _add_function(module, entries.reset_predictor, entries.EXAMPLE_MEMORY),
        ]
    if part == "decoder":
        return _add_dispatcher(module, entries.decode, states)
    ranked = [state for state in states if state.tree.limits.max_ue_antennas > 1]
    return [
        *_add_dispatcher(module, entries.encode, states),
        *_add_dispatcher(module, entries.choose_rank, ranked),
        *_add_dispatcher(module, entries.check_report, states),
        *_add_dispatcher(module, entries.report, states),
    ]


def _link(part: str, states: list[Packed]) -> Any:
    functions = registry.cpu_target.target_context.create_module(part)
    libraries = _add_entries(functions, part, states)
    module = binding.parse_assembly(str(functions))
    for library in libraries:
        module.link_in(library._get_module_for_linking())
    module = binding.parse_assembly(_EXCEPTION.sub("null", str(module)))
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name.startswith("csifb_"):
            symbol.visibility = "hidden"
        elif not symbol.is_declaration:
            symbol.linkage = "internal"  # so that what nothing uses is dropped
    return module


def compile_kernels(part: str, target: Target) -> tuple[bytes, list[int]]:
    """The object file, and its layouts. The process must have the target's vector width."""
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    triple = f"{target.architecture}-unknown-linux-gnu"
    machine = binding.Target.from_triple(triple).create_target_machine(
        target.cpu, target.features, opt=3, reloc="pic", codemodel="small"
    )
    states = specimens(part) if part in SIDES else []  # the other parts serve every layout
    module = _link(part, states)
    module.triple, module.data_layout = triple, str(machine.target_data)
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module), [*map(layout_of, states)]
