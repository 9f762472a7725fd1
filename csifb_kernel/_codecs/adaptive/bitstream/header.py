"""The header of a payload: all that comes before the coefficients."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ..transform.chain import SideInfo
from ..transform.klt import Classes
from ..transform.timing import count_units, moved
from .range_coder import Reader, Writer, put_bits, put_signed, start_writing, take_bits, take_signed

ANCHOR_VALUE_BITS = 2
_ANCHOR_BITS = 8  # of `Header.anchors`, for each layer
_DRIFT_ORDER = 2
_MOST_DRIFT = 1 << 14  # its code must not need more than one step of the range coder


class Syntax(NamedTuple):
    """The widths of a model's header fields."""

    timing_bits: int
    usual_timing: int
    near_saving: int  # a timing near the usual one takes a flag, and this many bits less
    steering_bits: int
    class_bits: Classes
    cuts: tuple[int, int, int]  # below each of these lengths, each class loses a bit
    step_order: int  # of the Golomb code for the step's offset
    choice_bits: tuple[int, ...]  # of each layer's anchor
    has_free_phase: int  # then an intra report has anchors, and an inter report sends no phase


class Request(NamedTuple):
    """What both sides know of a report without its payload."""

    bits: int
    rank: int
    is_stream: bool


class Header(NamedTuple):
    is_inter: bool
    side: SideInfo
    weight: int  # the index of an inter report's prediction weight
    phase: int  # of that weight
    anchors: int  # see `with_anchor`
    step_offset: int  # from the expected step, in spacings


@inline
def with_anchor(anchors: int, layer: int, choice: int, value: int) -> int:
    return anchors | (choice << ANCHOR_VALUE_BITS | value) << _ANCHOR_BITS * layer


@inline
def anchor_of(anchors: int, layer: int) -> tuple[int, int]:
    """Which of the layer's leading coefficients it is, and the index of its value."""
    field = anchors >> _ANCHOR_BITS * layer & (1 << _ANCHOR_BITS) - 1
    return field >> ANCHOR_VALUE_BITS, field & (1 << ANCHOR_VALUE_BITS) - 1


@inline
def count_anchors(syntax: Syntax, is_inter: bool, rank: int) -> int:
    return rank if syntax.has_free_phase and not is_inter else 0


@inline
def class_bits(syntax: Syntax, bits: int) -> Classes:
    (x, y, delay), cuts = syntax.class_bits, syntax.cuts
    cut = (bits < cuts[0]) + (bits < cuts[1]) + (bits < cuts[2])
    return max(x - cut, 0), max(y - cut, 0), max(delay - cut, 0)


def longest_intra_header(syntax: Syntax, bits: int) -> int:
    """In a stream, at rank 1. Each further layer brings more bits than its anchor takes."""
    timing = syntax.timing_bits + (0 < syntax.near_saving <= syntax.timing_bits)
    anchor = syntax.choice_bits[0] + ANCHOR_VALUE_BITS if syntax.has_free_phase else 0
    return 2 + timing + syntax.steering_bits + sum(class_bits(syntax, bits)) + syntax.step_order + anchor


@inline
def weight_bits(bits: int) -> int:
    return 2 + (bits >= 256)


@inline
def phase_bits(syntax: Syntax, bits: int) -> int:
    return 0 if syntax.has_free_phase else 4 + (bits >= 128) + (bits >= 256) + (bits >= 512) + (bits >= 1024)


@inline
def _drift_bits(syntax: Syntax) -> int:
    """Prediction needs a finer timing than the transform does."""
    return syntax.timing_bits + 2


@inline
def nearest_inter_timing(syntax: Syntax, timing: int, last: int) -> int:
    """The nearest timing that an inter report can send."""
    drift = count_units(timing - last, _drift_bits(syntax))
    return moved(last, min(max(drift, -_MOST_DRIFT), _MOST_DRIFT), _drift_bits(syntax))


@inline
def _put_side_info(writer: Writer, tape: np.ndarray, syntax: Syntax, side: SideInfo, bits: int) -> Writer:
    width, widths = syntax.timing_bits, class_bits(syntax, bits)
    units, near = count_units(side.timing - syntax.usual_timing, width), width - syntax.near_saving
    if 0 <= near < width:
        is_near = 0 <= units + (1 << near >> 1) < 1 << near
        writer, width = put_bits(writer, tape, int(is_near), 1), near if is_near else width
    writer = put_bits(writer, tape, units + (1 << width >> 1), width)
    writer = put_bits(writer, tape, side.steering, syntax.steering_bits)
    for axis in range(3):
        writer = put_bits(writer, tape, side.classes[axis], widths[axis])
    return writer


@inline
def _take_side_info(reader: Reader, tape: np.ndarray, syntax: Syntax, bits: int) -> tuple[Reader, SideInfo]:
    width, widths = syntax.timing_bits, class_bits(syntax, bits)
    reader, is_near = take_bits(reader, tape, int(0 < syntax.near_saving <= width))
    count = width - syntax.near_saving * is_near
    reader, units = take_bits(reader, tape, count)
    reader, steering = take_bits(reader, tape, syntax.steering_bits)
    reader, x = take_bits(reader, tape, widths[0])
    reader, y = take_bits(reader, tape, widths[1])
    reader, delay = take_bits(reader, tape, widths[2])
    timing = moved(syntax.usual_timing, units - (1 << count >> 1), width)
    return reader, SideInfo(timing, steering, (x, y, delay))


@kernel
def put_header(tape: np.ndarray, syntax: Syntax, request: Request, header: Header, last: SideInfo) -> Writer:
    """Start a payload. An inter report keeps the `last` report's side information, but for the timing."""
    bits, rank, is_stream = request
    writer = put_bits(start_writing(tape, bits), tape, int(header.is_inter), int(is_stream))
    if header.is_inter:
        if syntax.timing_bits:
            drift = count_units(header.side.timing - last.timing, _drift_bits(syntax))
            writer = put_signed(writer, tape, drift, _DRIFT_ORDER)
        writer = put_bits(writer, tape, header.weight, weight_bits(bits))
        writer = put_bits(writer, tape, header.phase, phase_bits(syntax, bits))
    else:
        writer = _put_side_info(writer, tape, syntax, header.side, bits)
    writer = put_signed(writer, tape, header.step_offset, syntax.step_order)
    for layer in range(count_anchors(syntax, header.is_inter, rank)):
        choice, value = anchor_of(header.anchors, layer)
        writer = put_bits(writer, tape, choice, syntax.choice_bits[layer])
        writer = put_bits(writer, tape, value, ANCHOR_VALUE_BITS)
    return writer


@kernel
def take_header(
    reader: Reader, tape: np.ndarray, syntax: Syntax, request: Request, last: SideInfo
) -> tuple[Reader, Header]:
    bits, rank, is_stream = request
    drift = weight = phase = anchors = 0
    reader, is_inter = take_bits(reader, tape, int(is_stream))
    if is_inter:
        if syntax.timing_bits:
            reader, drift = take_signed(reader, tape, _DRIFT_ORDER)
        side = SideInfo(moved(last.timing, drift, _drift_bits(syntax)), last.steering, last.classes)
        reader, weight = take_bits(reader, tape, weight_bits(bits))
        reader, phase = take_bits(reader, tape, phase_bits(syntax, bits))
    else:
        reader, side = _take_side_info(reader, tape, syntax, bits)
    reader, step_offset = take_signed(reader, tape, syntax.step_order)
    for layer in range(count_anchors(syntax, is_inter != 0, rank)):
        reader, choice = take_bits(reader, tape, syntax.choice_bits[layer])
        reader, value = take_bits(reader, tape, ANCHOR_VALUE_BITS)
        anchors = with_anchor(anchors, layer, choice, value)
    return reader, Header(is_inter != 0, side, weight, phase, anchors, step_offset)
