"""The body of a payload: each coefficient's two quantisation indices, in the order of the scan.

The body has no end mark. Both sides add up the symbols' costs, and stop when the budget is spent.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room
from ...._compute.structs.arena import take as take_buffer
from .contexts import (
    CONTEXT_SHIFTS,
    DIGITS,
    ESCAPE,
    NUM_SYMBOLS,
    Contexts,
    context_for,
    cost_of,
    reset_contexts,
    symbol_of,
    update_contexts,
)
from .range_coder import (
    PROBABILITY_BITS,
    RangeReader,
    RangeWriter,
    has_only_firsts,
    lies_below,
    put,
    put_bits,
    put_first,
    put_golomb,
    take,
    take_bits,
    take_first,
    take_flag,
    take_golomb,
)
from .scan import Scan, attenuation_of, position_of


class Nonzero(NamedTuple):
    """A coefficient whose indices are not both zero."""

    place: int  # in the scan
    position: int  # in the tensor
    context: int
    real: int
    imag: int


_FIELDS = len(Nonzero._fields)
NUM_SLOTS = 4  # in an encoder: the inter candidate, the best length so far, and two for the search for a step


class Slots(NamedTuple):
    first: int
    second: int


class Coder(NamedTuple):
    """The entropy coder. It has a slot for each body that an encoder may hold at once."""

    scan: Scan
    contexts: Contexts
    reach: int  # the scan ends where the variance lies this many attenuations below the squared step
    scanned_contexts: np.ndarray  # [slot, place]
    nonzeros: np.ndarray  # [slot, nonzero, field]
    tape: np.ndarray


class Body(NamedTuple):
    step: int
    slot: int
    first: int  # the place at which it starts; anchors come before
    num_nonzeros: int


@kernel
def new_slots(
    room: Room, num_slots: int, scan_size: int, most_nonzeros: int
) -> tuple[np.ndarray, np.ndarray]:
    shape = num_slots, min(scan_size, most_nonzeros) + 1, _FIELDS
    return take_buffer(room, (num_slots, scan_size), np.uint8), take_buffer(room, shape, np.int32)


@inline
def free_slots(kept: int, also_kept: int) -> Slots:
    first = 0
    while kept == first or also_kept == first:
        first += 1
    second = first + 1
    while kept == second or also_kept == second:
        second += 1
    return Slots(first, second)


@inline
def set_nonzero(nonzeros: np.ndarray, number: int, nonzero: Nonzero) -> None:
    for field in range(_FIELDS):
        nonzeros[np.uint64(number), field] = nonzero[field]


@inline
def nonzero_at(nonzeros: np.ndarray, number: int) -> Nonzero:
    first = number * _FIELDS
    place, position, context = at(nonzeros, first), at(nonzeros, first + 1), at(nonzeros, first + 2)
    return Nonzero(place, position, context, at(nonzeros, first + 3), at(nonzeros, first + 4))


@inline
def _put_index(writer: RangeWriter, tape: np.ndarray, index: int, shift: int) -> RangeWriter:
    """What the symbol leaves out of one index."""
    magnitude = abs(index)
    if magnitude >> shift >= ESCAPE:
        writer = put_golomb(writer, tape, (magnitude >> shift) - ESCAPE, 0)
    if shift:
        writer = put_bits(writer, tape, magnitude & ((1 << shift) - 1), shift)
    return put_bits(writer, tape, 1 if index < 0 else 0, min(magnitude, 1))


@kernel
def put_body(writer: RangeWriter, coder: Coder, body: Body) -> None:
    """The zeros after the last nonzero need no work: they leave the interval's low end where it is."""
    keep_apart()
    tape, starts, place = coder.tape, coder.contexts.starts, body.first
    scanned_contexts, nonzeros = coder.scanned_contexts[body.slot], coder.nonzeros[body.slot]
    for number in range(body.num_nonzeros):
        nonzero_place, _, context, real, imag = nonzero_at(nonzeros, number)
        while place < nonzero_place:
            zero_context, place = int(at(scanned_contexts, place)), place + 1
            writer = put_first(writer, tape, at(starts, zero_context * (NUM_SYMBOLS + 1) + 1))
            shift = at(CONTEXT_SHIFTS, zero_context)
            if shift:
                writer = put_bits(put_bits(writer, tape, 0, shift), tape, 0, shift)
        row = context * (NUM_SYMBOLS + 1) + symbol_of(context, abs(real), abs(imag))
        start, shift = at(starts, row), at(CONTEXT_SHIFTS, context)
        writer = put(writer, tape, start, at(starts, row + 1) - start, PROBABILITY_BITS)
        writer, place = _put_index(_put_index(writer, tape, real, shift), tape, imag, shift), place + 1


@inline
def _find_digit(reader: RangeReader, starts: np.ndarray, row: int, stride: int) -> int:
    """Seven comparisons that run side by side are faster than a division and a binary search."""
    digit = ESCAPE
    for candidate in range(1, DIGITS):
        digit -= lies_below(reader, at(starts, row + candidate * stride))
    return digit


@inline
def _take_index(reader: RangeReader, tape: np.ndarray, shift: int, magnitude: int) -> tuple[RangeReader, int]:
    if magnitude == ESCAPE:
        reader, excess = take_golomb(reader, tape, 0)
        magnitude += excess
    if shift:
        reader, low_bits = take_bits(reader, tape, shift)
        magnitude = magnitude << shift | low_bits
    reader, negative = take_flag(reader, tape, min(magnitude, 1))
    return reader, magnitude * (1 - 2 * negative)


@kernel
def take_body(reader: RangeReader, coder: Coder, step: int, first: int, scan_size: int, budget: int) -> Body:
    """Read along the scan from the place `first`, into slot 0."""
    contexts, tape, nonzeros, count = coder.contexts, coder.tape, coder.nonzeros[0], 0
    starts = contexts.starts
    reset_contexts(contexts)
    for place in range(first, scan_size):
        entry = at(coder.scan.entries, place)
        context = context_for(contexts, entry, step)
        cost = int(at(contexts.costs, context * NUM_SYMBOLS))
        if cost > budget or attenuation_of(entry) > step + coder.reach:
            break
        row, symbol, shift = context * (NUM_SYMBOLS + 1), 0, at(CONTEXT_SHIFTS, context)
        if shift == 0 and lies_below(reader, at(starts, row + 1)):
            reader = take_first(reader, tape, at(starts, row + 1))
        else:
            real = _find_digit(reader, starts, row, DIGITS)
            imag = _find_digit(reader, starts, row + real * DIGITS, 1)
            symbol = real * DIGITS + imag
            start = at(starts, row + symbol)
            reader = take(reader, tape, start, at(starts, row + symbol + 1) - start, PROBABILITY_BITS)
            reader, real = _take_index(reader, tape, shift, real)
            reader, imag = _take_index(reader, tape, shift, imag)
            cost = cost_of(contexts, context, abs(real), abs(imag))
            set_nonzero(nonzeros, count, Nonzero(place, position_of(entry), context, real, imag))
            count += (real | imag) != 0
            if has_only_firsts(reader, budget - cost):  # usually so after the last nonzero
                break
        budget -= cost
        update_contexts(contexts, entry, context, symbol)
    return Body(step, 0, first, count)
