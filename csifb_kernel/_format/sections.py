"""A model's arrays of numbers. Parsing checks each where it lies, and loading reads it from there.

From version 4 on, most are lists of small integers in Rice's code. Each block of 16 has its own number of
low bits, k. A list is those numbers in 4 bits each, then all low bits, then all that is left of each integer
in unary, and zeros up to a whole byte. So each integer takes a bit at least, and a file's size bounds what it
can ask for. A table is a list of the differences along its last two axes.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compute.jit import inline, kernel, loop_kernel
from .._compute.simd.vector import at
from .._compute.structs.arena import Room, during, take
from .reader import Reader, float_from, little_endian, require, skip

U8, I8, U16, I16, U32, F32, LIST, TABLE = range(8)
BLOCK, WIDTH_BITS = 16, 4
_CUT_SHORT, _OUT_OF_RANGE, _BITS_FOLLOW = -1, -2, -3


class Section(NamedTuple):
    form: int
    start: int
    size: int  # in numbers
    num_rows: int  # of each plane of a table
    num_columns: int


NO_SECTION = Section(U8, 0, 0, 0, 0)


@inline
def _bits_at(data: np.ndarray, place: int, count: int) -> int:
    """Up to 17 of them, high bit first. They lie inside the data."""
    first, last = place >> 3, len(data) - 1
    word = at(data, first) << 16 | at(data, min(first + 1, last)) << 8 | at(data, min(first + 2, last))
    return int(np.int64(word)) >> 24 - (place & 7) - count & (1 << count) - 1


@loop_kernel
def _walk(
    data: np.ndarray, section: Section, least: float, most: float, sums: np.ndarray, out: np.ndarray
) -> int:
    """Check the numbers, and write them to `out` unless that is empty. Returns their bytes, or a fault."""
    (form, start, count, num_rows, num_columns), end = section, 8 * len(data)
    size, low = 1 << form // 2, 8 * start + WIDTH_BITS * ((count + BLOCK - 1) // BLOCK)
    if (8 * (start + count * size) if form < LIST else low + count) > end:
        return _CUT_SHORT
    unary, width, row, column, row_sum = low, 0, 0, 0, 0
    for first in range(0, count * (form >= LIST), BLOCK):
        unary += _bits_at(data, 8 * start + first // 4, WIDTH_BITS) * min(count - first, BLOCK)
    for index in range(count):
        if form < LIST:
            number = little_endian(data, start + index * size, size)
            number -= (number >> 8 * size - 1 << 8 * size) * (form == I8 or form == I16)  # noqa: SIM109
        else:
            high = unary
            while unary < end and not at(data, unary >> 3) >> 7 - (unary & 7) & 1:
                unary += 1
            if unary >= end:
                return _CUT_SHORT
            if index % BLOCK == 0:
                width = _bits_at(data, 8 * start + index // 4, WIDTH_BITS)
            number = unary - high << width | _bits_at(data, low, width)
            number, low, unary = number >> 1 ^ -(number & 1), low + width, unary + 1
        if form == TABLE:
            row_sum = number + row_sum * (column > 0)
            number = row_sum + (int(at(sums, column)) if row else 0)
            sums[column], column = min(max(number, -(1 << 30)), 1 << 30), column + 1
            if column == num_columns:
                row, column = row + 1 if row + 1 < num_rows else 0, 0
        value = float_from(number) if form == F32 else float(number)
        if not least <= value <= most:  # nor is any NaN
            return _OUT_OF_RANGE
        if len(out):
            out[np.uint64(index)] = value
    if form < LIST:
        return count * size
    return _BITS_FOLLOW if unary & 7 and _bits_at(data, unary, -unary & 7) else (unary + 7 >> 3) - start


@kernel
def _check(reader: Reader, name: str, section: Section, least: float, most: float) -> Section:
    room = check_room(reader)
    sums, nowhere = take(room, (section.num_columns,), np.int32), take(room, (0,), np.float32)
    size = _walk(reader.data, section, float(np.float32(least)), float(np.float32(most)), sums, nowhere)
    fault = "its {} section holds a value outside {:g} to {:g}"
    require(reader.kind, size != _OUT_OF_RANGE, fault, (name, least, most))
    require(reader.kind, size != _BITS_FOLLOW, "bits follow its {}", (name,))
    skip(reader, name, len(reader.data) if size == _CUT_SHORT else size)
    return section


@inline
def check_room(reader: Reader) -> Room:
    """The reader's memory, for one check. It ends the life of what the last one took."""
    reader.room.tops[1] = reader.room.tops[0]
    return during(reader.room, 2)


@kernel
def parse_array(reader: Reader, name: str, form: int, least: float, most: float, count: int) -> Section:
    return _check(
        reader, name, Section(form, int(at(reader.place, 0)), count, 0, 0), float(least), float(most)
    )


@kernel
def parse_table(reader: Reader, name: str, least: int, most: int, shape: tuple[int, int, int]) -> Section:
    section = Section(TABLE, int(at(reader.place, 0)), shape[0] * shape[1] * shape[2], shape[1], shape[2])
    return _check(reader, name, section, float(least), float(most))


@kernel
def read(data: np.ndarray, section: Section, room: Room) -> np.ndarray:
    """A section that has been checked, as flat float32. That holds all its integers exactly."""
    out = take(room, (section.size,), np.float32)
    _walk(data, section, -math.inf, math.inf, take(room, (section.num_columns,), np.int32), out)
    return out
