"""A range coder that can use a payload to its last bit.

The payload, followed by zeros, is a binary fraction inside the interval of the coded symbols. If
their probabilities multiply to at least 2^-bits, that interval holds a fraction of `bits` bits.
The caller keeps to this by adding up costs.

Both sides work in a `tape` with a word for each byte and room beyond the last, so neither has a
branch for a carry or for the end. A coder is a value, not an array, so that it stays in registers.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room
from ...._compute.structs.arena import take as take_buffer
from ...._dsp.products import clear

PROBABILITY_BITS = 16
COST_BITS = 12  # costs and budgets count 1/4096 bit
_WINDOW_BYTES = 6
_WINDOW = 1 << 8 * _WINDOW_BYTES
_LEAST_WIDTH = _WINDOW >> 8
_SPARE_BYTES = 32  # a payload that no encoder wrote can overrun by a header or a coefficient


class RangeWriter(NamedTuple):
    width: int  # of the interval
    place: int  # on the tape


class RangeReader(NamedTuple):
    offset: int  # of the payload, from the interval's low end
    width: int
    place: int


@kernel
def new_tape(room: Room, max_bits: int) -> np.ndarray:
    return take_buffer(room, (max_bits // 8 + _SPARE_BYTES,), np.int64)


@kernel
def cost_of_frequency(frequency: int) -> int:
    """An upper bound on -log2(frequency / 2^16). Logarithms by squaring keep this in integers."""
    log = 0
    while frequency >> log + 1:
        log += 1
    mantissa = frequency << 30 - log
    for _ in range(COST_BITS):
        mantissa = mantissa * mantissa >> 30
        log, mantissa = 2 * log + (mantissa >> 31), mantissa >> (mantissa >> 31)
    # The extra unit covers the range coder's own rounding.
    return (PROBABILITY_BITS << COST_BITS) - log + 1


@inline
def _missing_bytes(width: int) -> int:
    return (width < _LEAST_WIDTH) + (width < _LEAST_WIDTH >> 8)


@inline
def start_writing(tape: np.ndarray, bits: int) -> RangeWriter:
    clear(tape, 0, bits // 8 + _SPARE_BYTES)
    return RangeWriter(_WINDOW, 0)


@inline
def put(writer: RangeWriter, tape: np.ndarray, start: int, size: int, total_bits: int) -> RangeWriter:
    """Narrow to the part [start, start + size) of 2^total_bits, for total_bits up to 16."""
    unit, place = writer.width >> total_bits, writer.place
    tape[np.uint64(place)] += unit * start
    count = _missing_bytes(unit * size)
    return RangeWriter(unit * size << 8 * count, place + count)


@inline
def put_first(writer: RangeWriter, tape: np.ndarray, size: int) -> RangeWriter:
    """`put` for the first symbol of a context, which is often so likely that no byte is finished."""
    width = (writer.width >> PROBABILITY_BITS) * size
    return (
        RangeWriter(width, writer.place)
        if width >= _LEAST_WIDTH
        else put(writer, tape, 0, size, PROBABILITY_BITS)
    )


@inline
def put_bits(writer: RangeWriter, tape: np.ndarray, value: int, count: int) -> RangeWriter:
    return put(writer, tape, value, 1, count)


@inline
def golomb_bits(value: int, order: int) -> int:
    """The length of a number's exponential-Golomb code."""
    extra = 0
    while (value >> order) + 1 >> extra + 1:
        extra += 1
    return 2 * extra + 1 + order


@kernel
def put_golomb(writer: RangeWriter, tape: np.ndarray, value: int, order: int) -> RangeWriter:
    extra = (golomb_bits(value, order) - order) // 2
    for index in range(extra + 1):
        writer = put_bits(writer, tape, 1 if index < extra else 0, 1)
    return put_bits(writer, tape, value - (((1 << extra) - 1) << order), extra + order)


@kernel
def finish(tape: np.ndarray, bits: int, out: np.ndarray) -> None:
    """Write the first fraction of `bits` bits from the interval's low end on."""
    size, carry = (bits + 7) // 8, 0
    tape[size] += (_WINDOW << 8 * size - bits) - 1
    for place in range(size, -_WINDOW_BYTES, -1):  # each word's lowest byte lies five places after it
        carry = (carry >> 8) + (at(tape, place) if place >= 0 else 0)
        if place + _WINDOW_BYTES <= size:
            out[np.uint64(place + _WINDOW_BYTES - 1)] = carry & 0xFF
    if size:
        out[size - 1] &= 0xFF << 8 * size - bits & 0xFF


@kernel
def start_reading(payload: np.ndarray, bits: int, tape: np.ndarray) -> RangeReader:
    size, offset = (bits + 7) // 8, 0
    for place in range(np.uint64(size)):
        tape[place] = payload[place]
    clear(tape, size, bits // 8 + _SPARE_BYTES)
    if size:
        tape[size - 1] &= 0xFF << 8 * size - bits
    for place in range(_WINDOW_BYTES):
        offset = offset << 8 | at(tape, place)
    return RangeReader(offset, _WINDOW, _WINDOW_BYTES)


@inline
def lies_below(reader: RangeReader, stop: int) -> bool:
    """Whether the payload lies in the first `stop` of 2^16 equal parts."""
    return reader.offset < (reader.width >> PROBABILITY_BITS) * stop


@inline
def has_only_firsts(reader: RangeReader, budget: int) -> bool:
    """Whether the payload lies so low that whatever the budget buys must be each context's first symbol."""
    whole_bits, fraction = budget >> COST_BITS, budget & (1 << COST_BITS) - 1
    share = (1 << COST_BITS) - (fraction * 710 >> 10) - 1  # 2^-x >= 1 - x ln 2, and 710 / 2^10 > ln 2
    return reader.offset < (reader.width >> COST_BITS >> min(max(whole_bits, 0), 63)) * share


@inline
def take(reader: RangeReader, tape: np.ndarray, start: int, size: int, total_bits: int) -> RangeReader:
    """The decoder's side of `put`."""
    unit, place = reader.width >> total_bits, reader.place
    # Only a payload that no encoder wrote lies beyond the interval.
    offset = min(reader.offset - unit * start, unit * size - 1)
    count, following = _missing_bytes(unit * size), at(tape, place) << 8 | at(tape, place + 1)
    return RangeReader(
        offset << 8 * count | following >> 16 - 8 * count, unit * size << 8 * count, place + count
    )


@inline
def take_first(reader: RangeReader, tape: np.ndarray, size: int) -> RangeReader:
    width = (reader.width >> PROBABILITY_BITS) * size
    return (
        RangeReader(reader.offset, width, reader.place)
        if width >= _LEAST_WIDTH
        else take(reader, tape, 0, size, PROBABILITY_BITS)
    )


@inline
def take_flag(reader: RangeReader, tape: np.ndarray, count: int) -> tuple[RangeReader, int]:
    """`take_bits` for no bit or one, without the division."""
    value = int(reader.offset >= reader.width >> count)
    return take(reader, tape, value, 1, count), value


@kernel
def take_bits(reader: RangeReader, tape: np.ndarray, count: int) -> tuple[RangeReader, int]:
    value = min(reader.offset // (reader.width >> count), (1 << count) - 1)
    return take(reader, tape, value, 1, count), value


@kernel
def take_golomb(reader: RangeReader, tape: np.ndarray, order: int) -> tuple[RangeReader, int]:
    extra = 0
    while True:
        reader, more = take_flag(reader, tape, 1)
        if more == 0 or extra + order == PROBABILITY_BITS:
            break
        extra += 1
    reader, rest = take_bits(reader, tape, extra + order)
    return reader, rest + (((1 << extra) - 1) << order)


@inline
def _zigzag(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


@inline
def signed_bits(value: int, order: int) -> int:
    return golomb_bits(_zigzag(value), order)


@inline
def put_signed(writer: RangeWriter, tape: np.ndarray, value: int, order: int) -> RangeWriter:
    return put_golomb(writer, tape, _zigzag(value), order)


@inline
def take_signed(reader: RangeReader, tape: np.ndarray, order: int) -> tuple[RangeReader, int]:
    reader, number = take_golomb(reader, tape, order)
    return reader, -(number + 1) // 2 if number & 1 else number // 2


@kernel
def budget_after(writer: RangeWriter, bits: int) -> int:
    """What is left of a payload: its bits less log2(1 / the interval's width), rounded down."""
    width, used = writer.width, 8 * writer.place
    while width < _WINDOW >> 1:
        width, used = width << 1, used + 1
    return (bits - used << COST_BITS) - cost_of_frequency(width >> 8 * _WINDOW_BYTES - PROBABILITY_BITS)


@inline
def writer_at(reader: RangeReader) -> RangeWriter:
    """Where the encoder stood when it had written what the reader has taken."""
    return RangeWriter(reader.width, reader.place - _WINDOW_BYTES)
