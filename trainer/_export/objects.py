"""One side's kernels as an object file for a target, by way of Numba's LLVM IR."""

import re
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba.core import registry

from csifb_kernel._compute.shortcuts import Subroutine
from csifb_kernel._compute.structs import Packed

from . import entries
from .layouts import layout_of, specimens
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


def _add_dispatcher(module: Any, entry: Callable[..., int], states: list[Packed]) -> list[Any]:
    """A C function that runs `entry` as compiled for a layout. Returns the libraries that it calls."""
    context, libraries = registry.cpu_target.target_context, []
    function = ir.Function(module, _SIGNATURE, f"csifb_kernel_{entry.__name__}")
    layout, *pointers = function.args
    start, unknown = (ir.IRBuilder(function.append_basic_block()) for _ in range(2))
    switch = start.switch(layout, unknown.block)
    unknown.unreachable()  # csifb_init has refused it
    for state in states:
        kinds, builder = (state.kind, entries.EXAMPLE_CALL.kind), ir.IRBuilder(function.append_basic_block())
        switch.add_case(_WORD(layout_of(state)), builder.block)
        result = Subroutine(None, entry, kinds, False)
        arguments = [_as_packed(builder, *pair) for pair in zip(kinds, pointers, strict=True)]
        status, value = context.call_internal_no_propagate(
            builder, result.descriptor, result.signature, arguments
        )
        builder.ret(builder.select(status.is_error, _WORD(INTERNAL), value))
        libraries.append(result.library)
    return libraries


def _link(side: str, states: list[Packed]) -> Any:
    ranked = [state for state in states if state.tree.limits.max_ue_antennas > 1]
    jobs = (
        {entries.encode: states, entries.choose_rank: ranked}
        if side == "encoder"
        else {entries.decode: states}
    )
    dispatchers = registry.cpu_target.target_context.create_module(side)
    libraries = [library for job in jobs.items() for library in _add_dispatcher(dispatchers, *job)]
    module = binding.parse_assembly(str(dispatchers))
    for library in libraries:
        module.link_in(library._get_module_for_linking())
    module = binding.parse_assembly(_EXCEPTION.sub("null", str(module)))
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name.startswith("csifb_"):
            symbol.visibility = "hidden"
        elif not symbol.is_declaration:
            symbol.linkage = "internal"  # so that what nothing uses is dropped
    return module


def compile_kernels(side: str, target: Target) -> tuple[bytes, list[int]]:
    """The object file, and its layouts. The process must have the target's vector width."""
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    triple = f"{target.architecture}-unknown-linux-gnu"
    machine = binding.Target.from_triple(triple).create_target_machine(
        target.cpu, target.features, opt=3, reloc="pic", codemodel="small"
    )
    states = specimens(side)
    module = _link(side, states)
    module.triple, module.data_layout = triple, str(machine.target_data)
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module), [*map(layout_of, states)]
