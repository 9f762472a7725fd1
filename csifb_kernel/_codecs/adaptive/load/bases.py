"""Orthonormal bases. From version 4 on, a file holds them as products of Householder reflections.

    basis = the first columns of H[0] H[1] ...      H[j] = I - 2 w w^H / |w|^2      w = (0, ..., 0, 2^e, q)

The power of two stands at place j, and q holds integers. Any such numbers give an orthonormal basis. There is
no threshold and nothing that magnifies rounding errors, so all processors rebuild the same one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel, loop_kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, take
from ...._compute.structs.packing import recast
from ...._format.reader import Reader, integer
from ...._format.sections import F32, LIST, NO_SECTION, Section, parse_array, read
from ..transform.delay import DelayBasis

MOST_EXPONENT = 17
HALF_ROOT_2 = math.sqrt(0.5)


class StoredBases(NamedTuple):
    shape: tuple[int, int, int]  # count, rows, columns
    is_complex: int
    exponents: Section  # [column, basis]
    entries: Section  # the vectors q as [column, basis, entry], or before version 4 the bases themselves


@inline
def _entries_before(column: int, num_rows: int) -> int:
    return column * (num_rows - 1) - column * (column - 1) // 2


@kernel
def parse_bases(reader: Reader, name: str, shape: tuple[int, int, int]) -> StoredBases:
    (count, num_rows, num_columns), most = shape, 1 << MOST_EXPONENT
    if reader.version < 4:
        entries = parse_array(reader, name, F32, -2, 2, 2 * count * num_rows * num_columns)
        return StoredBases(shape, 1, NO_SECTION, entries)
    is_complex = integer(reader, "kind of bases", 0, 1)
    exponents = parse_array(reader, name, LIST, 0, MOST_EXPONENT, count * num_columns)
    size = count * _entries_before(num_columns, num_rows) << is_complex
    return StoredBases(shape, is_complex, exponents, parse_array(reader, name, LIST, -most, most, size))


@loop_kernel
def _multiply_reflections(
    exponents: np.ndarray, parts: np.ndarray, is_complex: int, work: np.ndarray, out: np.ndarray
) -> None:
    """The last reflection comes first, so that each touches only a corner. `work` holds the columns and w."""
    count, num_rows, num_columns = out.shape
    normal = num_columns * num_rows
    for basis in range(count):
        for pivot in range(num_columns - 1, -1, -1):
            length = num_rows - 1 - pivot
            first = count * _entries_before(pivot, num_rows) + basis * length - pivot - 1
            work[normal + pivot] = energy = float(1 << int(at(exponents, pivot * count + basis)))
            energy *= energy
            for row in range(pivot + 1, num_rows):
                place = first + row << is_complex
                real, imag = (
                    np.float64(at(parts, place)),
                    np.float64(at(parts, place + is_complex)) * is_complex,
                )
                work[normal + row], energy = complex(real, imag), energy + real * real + imag * imag
            for row in range(num_rows):
                work[pivot * num_rows + row] = row == pivot
            for column in range(pivot * num_rows, normal, num_rows):
                overlap = 0j
                for row in range(pivot, num_rows):
                    overlap += at(work, normal + row).conjugate() * at(work, column + row)
                overlap *= 2 / energy
                for row in range(pivot, num_rows):
                    work[np.uint64(column + row)] -= overlap * at(work, normal + row)
        for row in range(num_rows):
            for column in range(num_columns):
                out[basis, row, column] = at(work, column * num_rows + row)


@kernel
def read_bases(data: np.ndarray, stored: StoredBases, work: Room) -> np.ndarray:
    """[basis, row, column], folded if the file holds them so."""
    numbers, (_, num_rows, num_columns) = read(data, stored.entries, work), stored.shape
    if stored.entries.form == F32:
        return recast(numbers, 0, stored.shape, np.complex64)
    bases, columns = (
        take(work, stored.shape, np.complex64),
        take(work, ((num_columns + 1) * num_rows,), np.complex128),
    )
    _multiply_reflections(read(data, stored.exponents, work), numbers, stored.is_complex, columns, bases)
    return bases


@inline
def bases_work_bytes(stored: StoredBases) -> int:
    """What `read_bases` takes."""
    (count, num_rows, num_columns), numbers = stored.shape, stored.entries.size + stored.exponents.size
    return 4 * numbers + (8 * count * num_columns + 16 * (num_columns + 1)) * num_rows * (
        stored.entries.form != F32
    )


@loop_kernel
def _fill_delay_tables(
    basis: np.ndarray, is_folded: bool, analysis: np.ndarray, synthesis: np.ndarray
) -> bool:
    """Both are folded, with the factor that `fold_band` leaves out. Returns whether they are real."""
    (num_delays, num_columns), is_real = synthesis.shape, True
    half = num_columns // 2
    for column in range(num_columns):
        for delay in range(num_delays):
            entry = at(basis, (column if is_folded else half) * num_delays + delay)
            if column < 2 * half and not is_folded:
                low = at(basis, column % half * num_delays + delay)
                high = at(basis, (num_columns - 1 - column % half) * num_delays + delay)
                entry = (low + high if column < half else (low - high) * 1j) * HALF_ROOT_2
            synthesis[delay, column] = entry * (HALF_ROOT_2 if column < 2 * half else 1.0)
            is_real &= entry.imag == 0
    for delay in range(num_delays):
        for column in range(num_columns):
            entry = synthesis[delay, column] * (1 + 1j * is_real)
            synthesis[delay, column] = entry
            if len(analysis):
                analysis[column, delay] = entry if is_real else entry.conjugate()
    return is_real


@kernel
def new_delay_basis(
    data: np.ndarray, stored: StoredBases, head: int, analyses: bool, room: Room, work: Room
) -> DelayBasis:
    _, num_columns, num_delays = stored.shape
    analysis = take(room, (num_columns * analyses, num_delays), np.complex64)
    synthesis = take(room, (num_delays, num_columns), np.complex64)
    is_real = _fill_delay_tables(
        read_bases(data, stored, work), stored.entries.form != F32, analysis, synthesis
    )
    return DelayBasis(analysis, synthesis, is_real, head)
