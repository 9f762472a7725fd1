"""The loader as C calls it: from the bytes of a model to one side's image, in the caller's memory.

The memory holds the image's head, its tables, and then the work space. Scratch is only laid out here, at
addresses that nothing reads, and c/load.c turns all addresses into offsets.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from csifb_kernel._api.kernels import State, limits_of
from csifb_kernel._codecs import PCA, parse_start
from csifb_kernel._codecs.adaptive.load import build as adaptive_build
from csifb_kernel._codecs.adaptive.load import parameters as adaptive
from csifb_kernel._codecs.adaptive.load import tables as adaptive_tables
from csifb_kernel._codecs.adaptive.source.estimate import new_grids
from csifb_kernel._codecs.interface import Summary
from csifb_kernel._codecs.memory import NUM_FIELDS, StreamMemory
from csifb_kernel._codecs.pca.load import build as pca_build
from csifb_kernel._codecs.pca.load import parameters as pca
from csifb_kernel._codecs.pca.load import sizes as pca_sizes
from csifb_kernel._codecs.pca.load.unpacking import FACTORISE, PACK, unpack_model
from csifb_kernel._compute.compiler.subroutines import declare
from csifb_kernel._compute.jit import inline, kernel
from csifb_kernel._compute.structs.arena import NUM_STAGES, Arena, Room, during, take, top_of
from csifb_kernel._compute.structs.buffers import CACHE_LINE, round_up
from csifb_kernel._compute.structs.packing import Packed, pack, part, unpack
from csifb_kernel._dsp.cells import Grid, grid_bytes, new_grid
from csifb_kernel._format.container import MODEL, open_body
from csifb_kernel._format.reader import Reader
from csifb_kernel._format.sections import check_room

from .image import Places, write_model_facts, write_places
from .layouts import layout_of_type

MOST_WORDS = 448
_TABLES_AT = 4608  # after `struct image`, and that many words with their kinds
_GAPS = 64 * CACHE_LINE  # that aligning leaves between the buffers of one room
_CHECKS, _TABLES, _WORK, _SHARED, _OWN = range(5)
_ALL_STAGES = (1 << NUM_STAGES) - 1


class Load(NamedTuple):
    """`struct load` in c/load.c."""

    model: np.ndarray
    is_decoder: int
    stack: np.ndarray  # for the checks
    tops: np.ndarray  # [room, stage]
    facts: np.ndarray  # those of `struct image`
    sizes: np.ndarray  # where the work space starts, and where it ends
    memory: np.ndarray
    words: np.ndarray  # in the memory
    is_address: np.ndarray  # for each word
    shared: np.ndarray  # these two stand for the scratch
    own: np.ndarray


_BYTES, _NUMBERS = np.empty(1, np.uint8), np.empty(1, np.int64)
EXAMPLE_LOAD = pack(
    Load(_BYTES, 0, _BYTES, _NUMBERS[None], _NUMBERS, _NUMBERS, _BYTES, _NUMBERS, *[_BYTES] * 3)
)


def _flatten(tree: Any, words: np.ndarray, is_address: np.ndarray) -> tuple[int, int]:
    """`packing.pack` for a kernel's own tuples. Returns the layout, and the number of words."""
    raise NotImplementedError("only for kernels")


def _emit_flatten(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def leaves(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            for member in zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True):
                yield from leaves(*member)
        elif isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            yield builder.ptrtoint(array.data, cgutils.intp_t), 1
            yield from ((side, 0) for side in cgutils.unpack_tuple(builder, array.shape))
        elif isinstance(kind, types.Float):
            yield builder.bitcast(context.cast(builder, value, kind, types.float64), cgutils.intp_t), 0
        elif kind != types.none:
            yield context.cast(builder, value, kind, types.int64), 0

    words, kinds = (
        context.make_array(signature.args[at])(context, builder, values[at]).data for at in (1, 2)
    )
    members = list(leaves(signature.args[0], values[0]))
    assert len(members) + 40 <= MOST_WORDS, "a state and a grid must fit in an image's head"
    for place, (word, is_address) in enumerate(members):
        builder.store(word, cgutils.gep_inbounds(builder, words, place))
        builder.store(cgutils.int8_t(is_address), cgutils.gep_inbounds(builder, kinds, place))
    result = [*map(cgutils.intp_t, (layout_of_type(signature.args[0]), len(members)))]
    return context.make_tuple(builder, signature.return_type, result)


declare(_flatten, lambda _, kinds: types.UniTuple(types.int64, 2)(*kinds), _emit_flatten)


@inline
def _room(call: Load, which: int, memory: np.ndarray) -> Room:
    return Room(memory, call.tops[which], _ALL_STAGES if which == _WORK else 1)


@inline
def _arena(call: Load) -> Arena:
    return Arena(_room(call, _SHARED, call.shared), _room(call, _OWN, call.own))


@kernel
def _open(call: Load) -> Reader:
    return open_body(MODEL, call.model, _room(call, _CHECKS, call.stack), None)


@kernel
def _write_sizes(call: Load, model: Summary, tables_bytes: int, work_bytes: int) -> None:
    grids = 0 if call.is_decoder else grid_bytes(model.sides) * (2 if model.subband else 1)
    call.sizes[0] = round_up(_TABLES_AT + tables_bytes + grids + 2 * _GAPS, CACHE_LINE)
    call.sizes[1] = round_up(call.sizes[0] + work_bytes + _GAPS, CACHE_LINE)
    write_model_facts(model, call.is_decoder, call.facts)


def check_model(arguments: Packed) -> int:
    """Fill in the model's facts and the sizes."""
    call = unpack(arguments)
    reader, encoding = _open(call), not call.is_decoder
    codec, sides, max_bits = parse_start(reader)
    if codec == PCA:
        paper = pca.parse(reader, sides, max_bits)
        summary, sizes = paper.summary, pca_sizes.tables_bytes(paper, encoding, check_room(reader))
    else:
        model = adaptive.parse(reader, sides, max_bits)
        summary, sizes = model.summary, adaptive_tables.tables_bytes(model, encoding)
    _write_sizes(call, summary, sizes[0], sizes[1])
    return 0


@kernel
def _write_head(call: Load, model: Summary, codec: Any, grid: Grid | None) -> None:
    arena, words, kinds = _arena(call), call.words, call.is_address
    no_memory = StreamMemory(take(arena.own, (NUM_FIELDS,), np.int64), take(arena.own, (0,), np.complex64))
    layout, grid_at = _flatten(State(limits_of(model), codec, no_memory, 0, 0, 0), words, kinds)
    num_words = grid_at + _flatten(grid, words[grid_at:], kinds[grid_at:])[1]
    scratch_bytes = top_of(arena.own) + top_of(during(arena.shared, _ALL_STAGES))
    if grid is not None:
        _flatten(codec.input, words[num_words:], kinds[num_words:])
    write_places(
        Places(layout, num_words, grid_at, _TABLES_AT, scratch_bytes, words[num_words]), grid, call.facts
    )


@kernel
def _load_adaptive(call: Load, model: adaptive.Parameters, room: Room, work: Room) -> None:
    summary, arena = model.summary, _arena(call)
    tables = adaptive_tables.new_tables(model, not call.is_decoder, room, work)
    if call.is_decoder and summary.subband:
        _write_head(call, summary, adaptive_build.new_precoder_decoder(model, tables, arena), None)
    elif call.is_decoder:
        _write_head(call, summary, adaptive_build.new_channel_decoder(model, tables, arena), None)
    elif summary.subband:
        grids = new_grids(new_grid(summary.sides, room), summary.sides, summary.subband, room)
        encoder = adaptive_build.new_precoder_encoder(model, tables, grids, arena)
        _write_head(call, summary, encoder, grids.estimate)
    else:
        grid = new_grid(summary.sides, room)
        _write_head(call, summary, adaptive_build.new_channel_encoder(model, tables, arena), grid)


@kernel
def _finish_pca_encoder(
    call: Load, model: pca.Parameters, unpacked: Any, projection: Any, room: Room, work: Room
) -> None:
    tables, grid = pca_build.encoder_tables(model, unpacked, room, work), new_grid(model.summary.sides, room)
    encoder = pca_build.new_encoder(model, unpacked.common, projection, 1.0, tables, grid, _arena(call).own)
    _write_head(call, model.summary, encoder, grid)


@kernel
def _finish_pca_decoder(call: Load, model: pca.Parameters, unpacked: Any, synthesis: Any) -> None:
    decoder = pca_build.new_decoder(model, unpacked.common, synthesis, _arena(call).own)
    _write_head(call, model.summary, decoder, None)


@kernel
def _load_pca(call: Load, model: pca.Parameters, room: Room, work: Room) -> None:
    """Each branch gives a kernel of another type, so each finishes by itself."""
    order = take(during(work, FACTORISE | PACK), (model.spectra.size * call.is_decoder,), np.uint32)
    unpacked, is_tuned = unpack_model(model, room, work), pca_build.prefers_tuned(model)
    factors = unpacked.factors
    if call.is_decoder and is_tuned:
        order = pca_build.plain_order(factors.bins, order)
        tuned = pca_build.tuned_synthesis(model, factors, order, unpacked.mean, room, work)
        _finish_pca_decoder(call, model, unpacked, tuned)
    elif call.is_decoder:
        _finish_pca_decoder(call, model, unpacked, pca_build.dense_synthesis(model, unpacked, room, work))
    elif not is_tuned:
        dense = pca_build.dense_projection(model, unpacked, room, work)
        _finish_pca_encoder(call, model, unpacked, dense, room, work)
    elif pca_build.has_wide_columns(model):
        wide = pca_build.tuned_projection(model, factors, np.uint32, room, work)
        _finish_pca_encoder(call, model, unpacked, wide, room, work)
    else:
        narrow = pca_build.tuned_projection(model, factors, np.uint16, room, work)
        _finish_pca_encoder(call, model, unpacked, narrow, room, work)


def load_model(arguments: Packed) -> int:
    """After `check_model`, in memory that holds zeros up to the work space."""
    call = unpack(arguments)
    reader, start, stop = _open(call), call.sizes[0], call.sizes[1]
    room = _room(call, _TABLES, part(call.memory, _TABLES_AT, (start - _TABLES_AT,)))
    work = _room(call, _WORK, part(call.memory, start, (stop - start,)))
    codec, sides, max_bits = parse_start(reader)
    if codec == PCA:
        _load_pca(call, pca.parse(reader, sides, max_bits), room, work)
    else:
        _load_adaptive(call, adaptive.parse(reader, sides, max_bits), room, work)
    return 0
