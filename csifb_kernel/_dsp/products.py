"""Small complex matrix products and inner products, on windows of flat buffers."""

from typing import NamedTuple

import numpy as np

from .._compute.jit import compiled_as, inline, keep_apart, kernel
from .._compute.simd.lanes import load_first, load_repeated, store_first, swap_parts
from .._compute.simd.vector import (
    LANES,
    Vector,
    at,
    load,
    store,
    times_i,
    times_imag,
    times_parts,
    times_real,
    total,
    zero,
)
from .._compute.structs.packing import part

Sizes = tuple[int, int, int]  # of a product: rows, depth, columns


class Window(NamedTuple):
    """A matrix inside a flat buffer."""

    values: np.ndarray
    start: int  # of its first entry
    stride: int  # of its rows


@inline
def window_of(matrix: np.ndarray) -> Window:
    """A whole array, with its last axis as the rows."""
    return Window(part(matrix, 0, (matrix.size,)), 0, matrix.shape[-1])


@inline
def _conjugate_sum(real: Vector, imag: Vector) -> complex:
    real_sum, imag_sum = total(real), total(imag)
    return complex(real_sum.real + real_sum.imag, imag_sum.imag - imag_sum.real)


@inline
def inner(first: np.ndarray, first_start: int, second: np.ndarray, second_start: int, length: int) -> complex:
    """Sum of conj(first) * second."""
    real, imag, whole = zero(), zero(), length // LANES * LANES
    for index in range(0, whole, LANES):
        a, b = load(first, first_start + index), load(second, second_start + index)
        real += times_parts(a, b)
        imag += times_parts(swap_parts(a), b)
    result = _conjugate_sum(real, imag)
    for index in range(whole, length):
        result += at(first, first_start + index).conjugate() * at(second, second_start + index)
    return result


@kernel
def correlate(matrix: Window, lag: int, num_rows: int, num_columns: int) -> complex:
    """Sum of conj(entry) * the entry `lag` places on."""
    values, start, stride = matrix
    real, imag, real2, imag2 = zero(), zero(), zero(), zero()
    for _row in range(num_rows):
        index, stop = start, start + num_columns
        while index + 2 * LANES <= stop:
            a, b = load(values, index), load(values, index + lag)
            c, d = load(values, index + LANES), load(values, index + LANES + lag)
            real, imag = real + times_parts(a, b), imag + times_parts(swap_parts(a), b)
            real2, imag2 = real2 + times_parts(c, d), imag2 + times_parts(swap_parts(c), d)
            index += 2 * LANES
        if index + LANES <= stop:
            a, b = load(values, index), load(values, index + lag)
            real, imag = real + times_parts(a, b), imag + times_parts(swap_parts(a), b)
            index += LANES
        if index < stop:
            c = load_first(values, index, stop - index)
            d = load_first(values, index + lag, stop - index)
            real2, imag2 = real2 + times_parts(c, d), imag2 + times_parts(swap_parts(c), d)
        start += stride
    return _conjugate_sum(real + real2, imag + imag2)


@inline
def _add_halves(sums: tuple[Vector, Vector], entries: Vector, own: Vector) -> tuple[Vector, Vector]:
    return sums[0] + times_parts(own, entries), sums[1] + times_parts(swap_parts(own), entries)


@kernel
def covariance_row(
    tensor: Window, row: int, num_blocks: int, length: int, out: np.ndarray, start: int
) -> None:
    """Of [block, row, length], the sums of that row times the conjugate of each up to it, four at a time."""
    keep_apart()
    values, first, stride = tensor
    for column in range(0, row + 1, 4):
        gaps = min(column + 1, row) * length, min(column + 2, row) * length, min(column + 3, row) * length
        sums0 = sums1 = sums2 = sums3 = zero(), zero()
        for block in range(first, first + num_blocks * stride, stride):
            for index in range(block, block + length, LANES):
                count = block + length - index
                own = load_first(values, index + row * length, count)
                sums0 = _add_halves(sums0, load_first(values, index + column * length, count), own)
                sums1 = _add_halves(sums1, load_first(values, index + gaps[0], count), own)
                sums2 = _add_halves(sums2, load_first(values, index + gaps[1], count), own)
                sums3 = _add_halves(sums3, load_first(values, index + gaps[2], count), own)
        place = start + column
        for real, imag in (sums0, sums1, sums2, sums3):
            if place <= start + row:
                out[np.uint64(place)] = _conjugate_sum(real, imag).conjugate()
            place += 1


@kernel
def column_overlaps(reference: Window, columns: Window, num_rows: int, column: int, count: int) -> Vector:
    """Sums of conj(reference) * columns down `count` columns."""
    (a, a_start, a_stride), (b, b_start, b_stride) = reference, columns
    a_start, b_start, real, imag, real2, imag2 = (
        a_start + column,
        b_start + column,
        zero(),
        zero(),
        zero(),
        zero(),
    )
    for _ in range(num_rows // 2):  # two sums, so that neither waits for the last addition
        first, second = load_first(a, a_start, count), load_first(b, b_start, count)
        real, imag = real + times_real(second, first), imag + times_imag(second, first)
        first, second = load_first(a, a_start + a_stride, count), load_first(b, b_start + b_stride, count)
        real2, imag2 = real2 + times_real(second, first), imag2 + times_imag(second, first)
        a_start, b_start = a_start + 2 * a_stride, b_start + 2 * b_stride
    first, second = (
        load_first(a, a_start, count * (num_rows % 2)),
        load_first(b, b_start, count * (num_rows % 2)),
    )
    real, imag = real + real2 + times_real(second, first), imag + imag2 + times_imag(second, first)
    return real - times_i(imag)


@inline
def _add_parts_product(
    sums: Vector, first: np.ndarray, first_index: int, second: np.ndarray, second_index: int
) -> Vector:
    return sums + times_parts(load(first, first_index), load(second, second_index))


@kernel
def dot_parts(
    first: np.ndarray, first_start: int, second: np.ndarray, second_start: int, length: int
) -> float:
    """The real part of `inner`."""
    sums = others = zero()  # two, so that neither waits for the last addition
    for index in range(0, length, LANES):
        own, other = (
            load_first(first, first_start + index, length - index),
            load_first(second, second_start + index, length - index),
        )
        sums, others = others, sums + times_parts(own, other)
    result = total(sums + others)
    return float(result.real + result.imag)


@kernel
def energy_of(values: np.ndarray, length: int) -> float:
    sums0 = sums1 = sums2 = sums3 = zero()
    whole = length // (4 * LANES) * (4 * LANES)
    for index in range(0, whole, 4 * LANES):
        sums0 = _add_parts_product(sums0, values, index, values, index)
        sums1 = _add_parts_product(sums1, values, index + LANES, values, index + LANES)
        sums2 = _add_parts_product(sums2, values, index + 2 * LANES, values, index + 2 * LANES)
        sums3 = _add_parts_product(sums3, values, index + 3 * LANES, values, index + 3 * LANES)
    for index in range(whole, length, LANES):
        rest = load_first(values, index, length - index)
        sums0 += times_parts(rest, rest)
    result = total((sums0 + sums1) + (sums2 + sums3))
    return float(result.real + result.imag)


@kernel
def window_energy(matrix: Window, num_rows: int, num_columns: int) -> float:
    (values, start, stride), squares = matrix, zero()
    for row in range(num_rows):
        index, stop, row_squares = start + row * stride, start + row * stride + num_columns, zero()
        while index + LANES <= stop:
            row_squares, index = _add_parts_product(row_squares, values, index, values, index), index + LANES
        if index < stop:
            rest = load_first(values, index, stop - index)
            row_squares += times_parts(rest, rest)
        squares += row_squares
    return float(total(squares).real + total(squares).imag)


@kernel
def _multiply_narrow(left: Window, step: int, right: Window, out: Window, sizes: Sizes) -> None:
    """At most one vector of columns."""
    (a, a_start, a_stride), (b, b_start, b_stride), (c, c_start, c_stride) = left, right, out
    num_rows, depth, num_columns = sizes
    for top in range(0, num_rows, 2):
        bottom, real0, imag0, real1, imag1 = min(top + 1, num_rows - 1), zero(), zero(), zero(), zero()
        for k in range(depth):
            row = load_first(b, b_start + k * b_stride, num_columns)
            x, y = at(a, a_start + top * a_stride + k * step), at(a, a_start + bottom * a_stride + k * step)
            real0, imag0 = real0 + row * x.real, imag0 + row * x.imag
            real1, imag1 = real1 + row * y.real, imag1 + row * y.imag
        store_first(c, c_start + top * c_stride, num_columns, real0 + times_i(imag0))
        store_first(c, c_start + bottom * c_stride, num_columns, real1 + times_i(imag1))


@kernel
def multiply(left: Window, step: int, right: Window, out: Window, sizes: Sizes) -> None:
    """out = left @ right. A row of `left` advances by `step`.

    `out` must be apart from both inputs. Blocks at the edges overlap their neighbours and compute
    some entries twice, which spares all padding.
    """
    keep_apart()
    (a, a_start, a_stride), (b, b_start, b_stride), (c, c_start, c_stride) = left, right, out
    num_rows, depth, num_columns = sizes
    if num_columns <= LANES:
        _multiply_narrow(left, step, right, out, sizes)
        return
    gap = min(LANES, num_columns - LANES)
    for top in range(0, num_rows, 2):
        bottom = min(top + 1, num_rows - 1)
        for block in range(0, num_columns, 2 * LANES):
            column = min(block, num_columns - LANES - gap)
            real0, real1, real2, real3 = zero(), zero(), zero(), zero()
            imag0, imag1, imag2, imag3 = zero(), zero(), zero(), zero()
            for k in range(depth):
                place = b_start + k * b_stride + column
                near, far = load(b, place), load(b, place + gap)
                x = at(a, a_start + top * a_stride + k * step)
                y = at(a, a_start + bottom * a_stride + k * step)
                real0, imag0 = real0 + near * x.real, imag0 + near * x.imag
                real1, imag1 = real1 + far * x.real, imag1 + far * x.imag
                real2, imag2 = real2 + near * y.real, imag2 + near * y.imag
                real3, imag3 = real3 + far * y.real, imag3 + far * y.imag
            upper, lower = c_start + top * c_stride + column, c_start + bottom * c_stride + column
            store(c, upper, real0 + times_i(imag0))
            store(c, upper + gap, real1 + times_i(imag1))
            store(c, lower, real2 + times_i(imag2))
            store(c, lower + gap, real3 + times_i(imag3))


@inline
def _add_product(
    sums: tuple[Vector, Vector], entry: Vector, near: Vector, far: Vector
) -> tuple[Vector, Vector]:
    return sums[0] + times_parts(entry, near), sums[1] + times_parts(entry, far)


_FourSums = tuple[Vector, Vector, Vector, Vector]


@inline
def _add_column(sums: _FourSums, left: np.ndarray, place: int, stride: int, row: Vector) -> _FourSums:
    return (
        sums[0] + times_parts(load_repeated(left, place), row),
        sums[1] + times_parts(load_repeated(left, place + stride), row),
        sums[2] + times_parts(load_repeated(left, place + 2 * stride), row),
        sums[3] + times_parts(load_repeated(left, place + 3 * stride), row),
    )


@kernel
def _multiply_parts_narrow(left: Window, step: int, right: Window, out: Window, sizes: Sizes) -> None:
    """One vector of columns at a time. Eight rows go together, as fewer would wait for each other's sums."""
    (a, a_start, a_stride), (b, b_start, b_stride), (c, c_start, c_stride) = left, right, out
    num_rows, depth, num_columns = sizes
    height = 8 if num_rows >= 8 else 1
    for column in range(0, num_columns, LANES):
        for band in range(0, num_rows, height):
            top, stride = min(band, num_rows - height), a_stride * (height > 1)
            upper = lower = zero(), zero(), zero(), zero()
            for k in range(depth):
                row = load_first(b, b_start + k * b_stride + column, num_columns - column)
                place = a_start + top * a_stride + k * step
                upper = _add_column(upper, a, place, stride, row)
                lower = _add_column(lower, a, place + 4 * stride, stride, row)
            place = c_start + top * c_stride + column
            for sums in upper + lower:
                store_first(c, place, num_columns - column, sums)
                place += c_stride * (height > 1)


@kernel
def multiply_parts(left: Window, step: int, right: Window, out: Window, sizes: Sizes) -> None:
    """`multiply` for the real parts and for the imaginary parts apart, at half the cost.

    That is the whole product where `right` is real, and holds each number in both parts.
    """
    keep_apart()
    (a, a_start, a_stride), (b, b_start, b_stride), (c, c_start, c_stride) = left, right, out
    num_rows, depth, num_columns = sizes
    if num_columns <= LANES or num_rows < 4:
        _multiply_parts_narrow(left, step, right, out, sizes)
        return
    gap = min(LANES, num_columns - LANES)
    for band in range(0, num_rows, 4):
        top = min(band, num_rows - 4)
        for block in range(0, num_columns, 2 * LANES):
            column, row = min(block, num_columns - LANES - gap), a_start + top * a_stride
            sums0 = sums1 = sums2 = sums3 = zero(), zero()
            for k in range(depth):
                place = b_start + k * b_stride + column
                near, far = load(b, place), load(b, place + gap)
                sums0 = _add_product(sums0, load_repeated(a, row), near, far)
                sums1 = _add_product(sums1, load_repeated(a, row + a_stride), near, far)
                sums2 = _add_product(sums2, load_repeated(a, row + 2 * a_stride), near, far)
                sums3 = _add_product(sums3, load_repeated(a, row + 3 * a_stride), near, far)
                row += step
            place = c_start + top * c_stride + column
            for sums in (sums0, sums1, sums2, sums3):
                store(c, place, sums[0])
                store(c, place + gap, sums[1])
                place += c_stride


@inline
def multiply_by_table(left: Window, table: Window, is_real: bool, out: Window, sizes: Sizes) -> None:
    """A real table holds each number in both parts."""
    if is_real:
        multiply_parts(left, 1, table, out, sizes)
    else:
        multiply(left, 1, table, out, sizes)


@kernel
def scale_rows(source: Window, factors: np.ndarray, out: Window, num_rows: int, num_columns: int) -> None:
    """Each row times a factor. They repeat if there are more rows. `out` must be apart from `source`."""
    (a, a_start, a_stride), (c, c_start, c_stride), which = source, out, 0
    for _row in range(num_rows):
        factor = at(factors, which)
        if num_columns < LANES:
            store_first(c, c_start, num_columns, load_first(a, a_start, num_columns) * factor)
        else:
            for block in range(0, num_columns, LANES):
                column = min(block, num_columns - LANES)
                store(c, c_start + column, load(a, a_start + column) * factor)
        a_start = a_start + a_stride
        c_start = c_start + c_stride
        which = which + 1 if which + 1 < len(factors) else 0


@kernel
def scale(values: np.ndarray, start: int, length: int, factor: complex) -> None:
    whole = start + length // LANES * LANES
    for index in range(start, whole, LANES):
        store(values, index, load(values, index) * factor)
    for index in range(whole, start + length):
        values[index] *= factor


@inline
def clear(values: np.ndarray, start: int, stop: int) -> None:
    for index in range(np.uint64(start), np.uint64(stop)):
        values[index] = 0


def _copy(values: np.ndarray, length: int, out: np.ndarray) -> None:
    for index in range(np.uint64(length)):
        out[index] = values[index]


@compiled_as(_copy)
def copy(values: np.ndarray, length: int, out: np.ndarray) -> None:
    out[:length] = values[:length]
