"""Small complex matrix products and inner products, on windows of flat buffers."""

import numpy as np

from .jit import inline, kernel
from .lanes import fill, load_first, load_repeated, store_first, swap_parts
from .structs import part
from .vector import LANES, Vector, at, load, store, times_i, times_imag, times_parts, times_real, total, zero

# A matrix inside a buffer: the buffer, the index of its first entry, and the stride of its rows.
Window = tuple[np.ndarray, int, int]
Sizes = tuple[int, int, int]  # of a product: rows, depth, columns


@inline
def window_of(matrix: np.ndarray) -> Window:
    """A whole array, with its last axis as the rows."""
    return part(matrix, 0, (matrix.size,)), 0, matrix.shape[-1]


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


@kernel
def column_overlaps(reference: Window, columns: Window, num_rows: int, column: int, count: int) -> Vector:
    """Sums of conj(reference) * columns down `count` columns."""
    (a, a_start, a_stride), (b, b_start, b_stride) = reference, columns
    real, imag = zero(), zero()
    for row in range(num_rows):
        first, place = (
            load_first(a, a_start + row * a_stride + column, count),
            b_start + row * b_stride + column,
        )
        second = load_first(b, place, count)
        real, imag = real + times_real(second, first), imag + times_imag(second, first)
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
    sums0 = sums1 = sums2 = sums3 = zero()
    index, stop, gap = first_start, first_start + length, second_start - first_start
    while index + 4 * LANES <= stop:
        sums0 = _add_parts_product(sums0, first, index, second, index + gap)
        sums1 = _add_parts_product(sums1, first, index + LANES, second, index + gap + LANES)
        sums2 = _add_parts_product(sums2, first, index + 2 * LANES, second, index + gap + 2 * LANES)
        sums3 = _add_parts_product(sums3, first, index + 3 * LANES, second, index + gap + 3 * LANES)
        index += 4 * LANES
    while index + LANES <= stop:
        sums0, index = _add_parts_product(sums0, first, index, second, index + gap), index + LANES
    if index < stop:
        sums1 = sums1 + times_parts(
            load_first(first, index, stop - index), load_first(second, index + gap, stop - index)
        )
    result = total((sums0 + sums1) + (sums2 + sums3))
    return float(result.real + result.imag)


@inline
def energy_of(values: np.ndarray, length: int) -> float:
    return dot_parts(values, 0, values, 0, length)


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
def _multiply_narrow(left: Window, step: int, right: Window, out: Window, sizes: Sizes, mix: float) -> None:
    """At most one vector of columns. `mix` weighs the imaginary parts of `right`."""
    (a, a_start, a_stride), (b, b_start, b_stride), (c, c_start, c_stride) = left, right, out
    (num_rows, depth, num_columns), weights = sizes, fill(1.0, mix)
    for top in range(0, num_rows, 2):
        bottom, real0, imag0, real1, imag1 = min(top + 1, num_rows - 1), zero(), zero(), zero(), zero()
        for k in range(depth):
            row = times_parts(load_first(b, b_start + k * b_stride, num_columns), weights)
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
    (a, a_start, a_stride), (b, b_start, b_stride), (c, c_start, c_stride) = left, right, out
    num_rows, depth, num_columns = sizes
    if num_columns <= LANES:
        _multiply_narrow(left, step, right, out, sizes, 1.0)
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
def _multiply_real_tall(left: Window, right: Window, out: Window, num_rows: int, depth: int) -> None:
    """One vector of columns, and eight rows at a time, as fewer would wait for each other's sums."""
    (a, a_start, a_stride), (b, b_start, b_stride), (c, c_start, c_stride) = left, right, out
    for band in range(0, num_rows, 8):
        top = min(band, num_rows - 8)
        upper = lower = zero(), zero(), zero(), zero()
        for k in range(depth):
            row, place = load(b, b_start + k * b_stride), a_start + top * a_stride + k
            upper = _add_column(upper, a, place, a_stride, row)
            lower = _add_column(lower, a, place + 4 * a_stride, a_stride, row)
        for offset, sums in enumerate(upper + lower):
            store(c, c_start + (top + offset) * c_stride, sums)


@kernel
def multiply_real(left: Window, right: Window, out: Window, sizes: Sizes) -> None:
    """`multiply` at half the cost, for a real `right` that holds each number in both parts."""
    (a, a_start, a_stride), (b, b_start, b_stride), (c, c_start, c_stride) = left, right, out
    num_rows, depth, num_columns = sizes
    if num_columns == LANES and num_rows >= 8:
        _multiply_real_tall(left, right, out, num_rows, depth)
        return
    if num_columns < LANES or num_rows < 4:
        for column in range(0, num_columns, LANES):
            narrow = num_rows, depth, min(num_columns - column, LANES)
            _multiply_narrow(
                left, 1, (b, b_start + column, b_stride), (c, c_start + column, c_stride), narrow, 0.0
            )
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
                sums0 = _add_product(sums0, load_repeated(a, row + k), near, far)
                sums1 = _add_product(sums1, load_repeated(a, row + a_stride + k), near, far)
                sums2 = _add_product(sums2, load_repeated(a, row + 2 * a_stride + k), near, far)
                sums3 = _add_product(sums3, load_repeated(a, row + 3 * a_stride + k), near, far)
            place = c_start + top * c_stride + column
            for sums in (sums0, sums1, sums2, sums3):
                store(c, place, sums[0])
                store(c, place + gap, sums[1])
                place += c_stride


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
