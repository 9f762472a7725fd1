"""The header of a payload: all that comes before the coefficients.

An intra report sends its side information, and the inter reports after it keep that. From format
version 3 on, a stream is resilient to losses:

- Nothing in an inter report depends on the inter reports before it.
- Each report carries a parity, which every intra report flips. It shows that one was missed.
- Some inter reports repeat the side information, so that a decoder can take up the stream again.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import at
from ..transform.ramp import count_units, moved
from ..transform.side_info import (
    DELAY_CLASS,
    IMPOSSIBLE,
    STEERING,
    X_CLASS,
    Y_CLASS,
    Rates,
    SideInfo,
)
from .codes import (
    ANCHOR,
    INTER_STEP,
    INTRA_STEP,
    LONG_MODE,
    MOST_STEP_OFFSET,
    SHORT_MODE,
    STEP_ESCAPE,
    Codes,
    put_symbol,
    table_of,
    take_symbol,
)
from .range_coder import (
    COST_BITS,
    RangeReader,
    RangeWriter,
    budget_after,
    put_bits,
    put_signed,
    signed_bits,
    start_writing,
    take_bits,
    take_signed,
)

MIN_BITS = 32  # of a payload. Every model's header fits in that
ANCHOR_VALUE_BITS = 2
PHASE_BITS = 8  # of `Weighting.phase`. A short payload sends only the leading ones
_ANCHOR_BITS = 8  # of `Header.anchors`, for each layer
_DRIFT_ORDER = 2
_MOST_DRIFT = 1 << 14  # its code must not need more than one step of the range coder


class Syntax(NamedTuple):
    codes: Codes
    timing_bits: int
    usual_timing: int
    near_saving: int  # a timing near the usual one takes a flag, and this many bits less
    step_order: int  # of the Golomb code that a step's offset escapes to
    anchors_per_layer: int  # in an intra report: 1 where a layer's gain is free, otherwise 0
    sends_phase: int  # whether an inter report tells its phase against the reference
    is_resilient: int


class Request(NamedTuple):
    """What both sides know of a report without its payload."""

    bits: int
    rank: int
    is_stream: bool


class Weighting(NamedTuple):
    """The fields of an inter report."""

    weight: int  # an index
    phase: int
    drift: int  # of the timing, from that of the side information


class Anchor(NamedTuple):
    choice: int  # which of the layer's leading coefficients it is
    value: int  # an index


class Header(NamedTuple):
    is_inter: bool
    parity: int
    sends_side: bool
    side: SideInfo
    weighting: Weighting
    anchors: int  # see `with_anchor`
    step_offset: int  # from the expected step, in spacings


@inline
def with_anchor(anchors: int, layer: int, choice: int, value: int) -> int:
    return anchors | (choice << ANCHOR_VALUE_BITS | value) << _ANCHOR_BITS * layer


@inline
def anchor_symbol(anchors: int, layer: int) -> int:
    return anchors >> _ANCHOR_BITS * layer & (1 << _ANCHOR_BITS) - 1


@inline
def anchor_of(anchors: int, layer: int) -> Anchor:
    symbol = anchor_symbol(anchors, layer)
    return Anchor(symbol >> ANCHOR_VALUE_BITS, symbol & (1 << ANCHOR_VALUE_BITS) - 1)


@inline
def count_anchors(syntax: Syntax, is_inter: bool, rank: int) -> int:
    return 0 if is_inter else rank * syntax.anchors_per_layer


@inline
def with_choices(header: Header, anchors: int, step_offset: int) -> Header:
    return Header(
        header.is_inter, header.parity, header.sends_side, header.side, header.weighting, anchors, step_offset
    )


@inline
def side_info_rates(syntax: Syntax, bits: int, misfit_per_bit: float) -> Rates:
    codes = syntax.codes
    steering, x = table_of(codes, STEERING, bits), table_of(codes, X_CLASS, bits)
    tables = steering, x, table_of(codes, Y_CLASS, bits), table_of(codes, DELAY_CLASS, bits)
    return Rates(codes.costs, tables, misfit_per_bit / (1 << COST_BITS))


@inline
def weight_bits(bits: int) -> int:
    return 2 + (bits >= 256)


@inline
def phase_bits(syntax: Syntax, bits: int) -> int:
    return syntax.sends_phase * (4 + (bits >= 128) + (bits >= 256) + (bits >= 512) + (bits >= 1024))


@inline
def nearest_drift(syntax: Syntax, side: SideInfo, timing: int) -> int:
    """Inter coding needs a finer timing than the transform does, so a drift counts quarters of its unit."""
    return min(max(count_units(timing - side.timing, syntax.timing_bits + 2), -_MOST_DRIFT), _MOST_DRIFT)


@inline
def drifted(syntax: Syntax, side: SideInfo, drift: int) -> SideInfo:
    return SideInfo(moved(side.timing, drift, syntax.timing_bits + 2), side.steering, side.classes)


@inline
def _mode_table(syntax: Syntax, bits: int) -> int:
    return table_of(syntax.codes, SHORT_MODE if weight_bits(bits) == 2 else LONG_MODE, bits)


@inline
def _step_table(syntax: Syntax, is_inter: bool, bits: int) -> int:
    return table_of(syntax.codes, INTER_STEP if is_inter else INTRA_STEP, bits)


@inline
def step_symbol(syntax: Syntax, offset: int) -> int:
    return (
        offset + MOST_STEP_OFFSET if syntax.is_resilient and abs(offset) <= MOST_STEP_OFFSET else STEP_ESCAPE
    )


@kernel
def step_offset_cost(syntax: Syntax, is_inter: bool, bits: int, offset: int) -> int:
    symbol = step_symbol(syntax, offset)
    escape_bits = signed_bits(offset, syntax.step_order) if symbol == STEP_ESCAPE else 0
    return at(syntax.codes.costs, _step_table(syntax, is_inter, bits) + symbol) + (escape_bits << COST_BITS)


@inline
def _put_side_info(
    writer: RangeWriter, tape: np.ndarray, syntax: Syntax, side: SideInfo, bits: int
) -> RangeWriter:
    codes, width = syntax.codes, syntax.timing_bits
    units, near = count_units(side.timing - syntax.usual_timing, width), width - syntax.near_saving
    if 0 <= near < width:
        is_near = 0 <= units + (1 << near >> 1) < 1 << near
        writer, width = put_bits(writer, tape, int(is_near), 1), near if is_near else width
    writer = put_bits(writer, tape, units + (1 << width >> 1), width)
    writer = put_symbol(writer, tape, codes, table_of(codes, STEERING, bits), side.steering)
    for axis in range(3):
        writer = put_symbol(writer, tape, codes, table_of(codes, X_CLASS + axis, bits), side.classes[axis])
    return writer


@inline
def _take_side_info(
    reader: RangeReader, tape: np.ndarray, syntax: Syntax, bits: int
) -> tuple[RangeReader, SideInfo]:
    codes, width = syntax.codes, syntax.timing_bits
    reader, is_near = take_bits(reader, tape, int(0 < syntax.near_saving <= width))
    count = width - syntax.near_saving * is_near
    reader, units = take_bits(reader, tape, count)
    reader, steering = take_symbol(reader, tape, codes, table_of(codes, STEERING, bits))
    reader, x = take_symbol(reader, tape, codes, table_of(codes, X_CLASS, bits))
    reader, y = take_symbol(reader, tape, codes, table_of(codes, Y_CLASS, bits))
    reader, delay = take_symbol(reader, tape, codes, table_of(codes, DELAY_CLASS, bits))
    timing = moved(syntax.usual_timing, units - (1 << count >> 1), width)
    return reader, SideInfo(timing, steering, (x, y, delay))


@kernel
def put_header(tape: np.ndarray, syntax: Syntax, request: Request, header: Header) -> RangeWriter:
    """Start a payload."""
    (bits, rank, is_stream), (weight, phase, drift), codes = request, header.weighting, syntax.codes
    writer = put_bits(start_writing(tape, bits), tape, int(header.is_inter), int(is_stream))
    writer = put_bits(writer, tape, header.parity * syntax.is_resilient, is_stream * syntax.is_resilient)
    if header.is_inter:
        if syntax.timing_bits:
            writer = put_signed(writer, tape, drift, _DRIFT_ORDER)
        mode, width = weight + (header.sends_side << weight_bits(bits)), phase_bits(syntax, bits)
        writer = put_symbol(writer, tape, codes, _mode_table(syntax, bits), mode)
        writer = put_bits(writer, tape, phase >> PHASE_BITS - width, width)
    if header.sends_side:
        writer = _put_side_info(writer, tape, syntax, header.side, bits)
    symbol = step_symbol(syntax, header.step_offset)
    writer = put_symbol(writer, tape, codes, _step_table(syntax, header.is_inter, bits), symbol)
    if symbol == STEP_ESCAPE:
        writer = put_signed(writer, tape, header.step_offset, syntax.step_order)
    for layer in range(count_anchors(syntax, header.is_inter, rank)):
        table = table_of(codes, ANCHOR + layer, bits)
        writer = put_symbol(writer, tape, codes, table, anchor_symbol(header.anchors, layer))
    return writer


@inline
def budget_for_body(tape: np.ndarray, syntax: Syntax, request: Request, header: Header) -> int:
    """It is negative if the header does not fit. Before version 3, short payloads lack some classes."""
    for axis in range(3 * header.sends_side):
        table = table_of(syntax.codes, X_CLASS + axis, request.bits)
        if at(syntax.codes.costs, table + header.side.classes[axis]) == IMPOSSIBLE:
            return -1
    return budget_after(put_header(tape, syntax, request, header), request.bits)


@kernel
def take_header(
    reader: RangeReader, tape: np.ndarray, syntax: Syntax, request: Request, side: SideInfo
) -> tuple[RangeReader, Header]:
    """A header that sends no side information gets the given one."""
    (bits, rank, is_stream), codes = request, syntax.codes
    reader, flag = take_bits(reader, tape, int(is_stream))
    reader, parity = take_bits(reader, tape, is_stream * syntax.is_resilient)
    is_inter, sends_side, weight, phase, drift, anchors = flag != 0, True, 0, 0, 0, 0
    if is_inter:
        if syntax.timing_bits:
            reader, drift = take_signed(reader, tape, _DRIFT_ORDER)
        reader, mode = take_symbol(reader, tape, codes, _mode_table(syntax, bits))
        sends_side, weight = mode >> weight_bits(bits) != 0, mode & (1 << weight_bits(bits)) - 1
        reader, phase = take_bits(reader, tape, phase_bits(syntax, bits))
    if sends_side:
        reader, side = _take_side_info(reader, tape, syntax, bits)
    reader, symbol = take_symbol(reader, tape, codes, _step_table(syntax, is_inter, bits))
    step_offset = symbol - MOST_STEP_OFFSET
    if symbol == STEP_ESCAPE:
        reader, step_offset = take_signed(reader, tape, syntax.step_order)
    for layer in range(count_anchors(syntax, is_inter, rank)):
        reader, symbol = take_symbol(reader, tape, codes, table_of(codes, ANCHOR + layer, bits))
        anchors |= symbol << _ANCHOR_BITS * layer
    weighting = Weighting(weight, phase << PHASE_BITS - phase_bits(syntax, bits), drift)
    return reader, Header(is_inter, parity, sends_side, side, weighting, anchors, step_offset)
