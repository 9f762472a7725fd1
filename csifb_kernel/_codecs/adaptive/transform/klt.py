"""The separable Karhunen-Loeve transform (KLT) of a tensor [plane, x, y, delay], and its choice.

    coefficients[p, i, j, k] = sum over x, y, d of conj(X[x, i] Y[y, j] T[d, k]) * tensor[p, x, y, d]

X, Y and T are the bases of one class for each axis, chosen by the tensor's covariance along it.

A plane is one polarisation of one layer. The delay classes cover only the head of that axis,
where nearly all users keep nearly all their energy. A tensor holds just the `width` delays in
use, and the coefficients hold all.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import conjugate
from ...._compute.simd.vector import LANES, at, load, load_strided, store
from ...._compute.structs.arena import Room, take_complex
from ...._dsp.products import (
    Window,
    clear,
    covariance_row,
    multiply,
    multiply_by_table,
    multiply_parts,
    window_of,
)
from .classes import Axis, best_class
from .side_info import DELAY_CLASS, X_CLASS, Y_CLASS, Classes, Rates


class Axes(NamedTuple):
    x: Axis
    y: Axis
    delay: Axis


class Tensor(NamedTuple):
    values: np.ndarray  # flat, with a vector's worth of padding
    num_rows: int  # planes times beams
    width: int


class KltScratch(NamedTuple):
    spare: np.ndarray  # a second tensor
    square: np.ndarray  # a covariance or a rotation
    triangle: np.ndarray  # a covariance's lower one


@kernel
def new_klt_scratch(room: Room, axes: Axes, spare: np.ndarray) -> KltScratch:
    square = max(axes.x.bases.shape[1], axes.y.bases.shape[1], axes.delay.bases.shape[1]) ** 2 + LANES
    return KltScratch(spare, take_complex(room, square), take_complex(room, square))


@kernel
def _panel_covariance(side: int, tensor: Tensor, length: int, out: np.ndarray) -> None:
    """The triangle for an axis whose steps are `length` entries apart."""
    count = tensor.num_rows * tensor.width // (side * length)
    for row in range(side):
        covariance_row(Window(tensor.values, 0, side * length), row, count, length, out, row * (row + 1) // 2)


@inline
def covariance_along_x(axes: Axes, tensor: Tensor, out: np.ndarray) -> None:
    _panel_covariance(axes.x.bases.shape[1], tensor, axes.y.bases.shape[1] * tensor.width, out)


@inline
def _delay_covariance(axis: Axis, tensor: Tensor, work: KltScratch, out: np.ndarray) -> None:
    """Real classes see only its real part."""
    (values, num_rows, width), head, index = tensor, axis.bases.shape[1], 0
    for place in range(0, 0 if axis.is_real else num_rows * width, LANES):
        store(work.spare, place, conjugate(load(values, place)))
    for top in range(0, head, 2 * LANES):  # only the blocks that reach the lower triangle
        stop, rows = min(top + 2 * LANES, head), Window(work.square, top * head, head)
        columns, sizes = Window(values, top, 1), (stop - top, num_rows, stop)
        if axis.is_real:
            multiply_parts(columns, width, Window(values, 0, width), rows, sizes)
        else:
            multiply(columns, width, Window(work.spare, 0, width), rows, sizes)
    for row in range(head):
        for column in range(row + 1):
            entry = at(work.square, row * head + column)
            out[np.uint64(index)] = complex(entry.real + entry.imag) if axis.is_real else entry
            index += 1


@kernel
def choose_classes(
    axes: Axes, rates: Rates, tensor: Tensor, covariance: np.ndarray, noise: float, work: KltScratch
) -> Classes:
    """It starts from the `covariance_along_x`, and overwrites it. `noise` is the energy in one entry."""
    all_noise, head = noise * (tensor.num_rows * tensor.width), axes.delay.bases.shape[1]
    x_class = best_class(axes.x, rates, X_CLASS, covariance, all_noise, work.square)
    _panel_covariance(axes.y.bases.shape[1], tensor, tensor.width, covariance)
    y_class = best_class(axes.y, rates, Y_CLASS, covariance, all_noise, work.square)
    _delay_covariance(axes.delay, tensor, work, covariance)
    return (
        x_class,
        y_class,
        best_class(axes.delay, rates, DELAY_CLASS, covariance, noise * tensor.num_rows * head, work.square),
    )


@kernel
def _rotation(axis: Axis, choice: int, is_back: bool, spare: np.ndarray) -> Window:
    """What a row is multiplied by: the conjugate of a class's basis, or on the way back its transpose."""
    side, table = axis.bases.shape[1], window_of(axis.bases).values
    if is_back == axis.is_transposed:
        return Window(table, choice * side * side, side)
    for row in range(side):
        for column in range(0, side, LANES):
            entries = load_strided(
                table, (choice * side + column) * side + row, side, min(side - column, LANES)
            )
            store(spare, row * side + column, entries if axis.is_real else conjugate(entries))
    return Window(spare, 0, side)


@inline
def _rotate_pairs(rotation: Window, source: np.ndarray, out: np.ndarray, size: int, width: int) -> None:
    """Rotate each two rows, as `_rotate_panel` does. What a vector writes beyond its row is written again."""
    matrix, first, _ = rotation
    a, b, c, d = at(matrix, first), at(matrix, first + 2), at(matrix, first + 1), at(matrix, first + 3)
    for start in range(0, size, 2 * width):
        for row, left, right in ((start, a, b), (start + width, c, d)):
            for column in range(0, width, LANES):
                store(
                    out,
                    row + column,
                    load(source, start + column) * left + load(source, start + width + column) * right,
                )


@kernel
def _rotate_panel(axes: Axes, classes: Classes, tensor: Tensor, work: KltScratch, is_back: bool) -> None:
    """In place. Here a rotation acts on columns, so it is read transposed."""
    (values, num_rows, width), num_x, num_y = tensor, axes.x.bases.shape[1], axes.y.bases.shape[1]
    size, length, rotation = (
        num_rows * width,
        num_y * width,
        _rotation(axes.x, classes[0], is_back, work.square),
    )
    for start in range(0, size, num_x * length):
        source, out = Window(values, start, length), Window(work.spare, start, length)
        multiply(Window(rotation.values, rotation.start, 1), num_x, source, out, (num_x, num_x, length))
    rotation = _rotation(axes.y, classes[1], is_back, work.square)
    if num_y == 2:  # NR's usual panel, whose many tiny products would be all overhead
        _rotate_pairs(rotation, work.spare, values, size, width)
        return
    for start in range(0, size, length):
        source, out = Window(work.spare, start, width), Window(values, start, width)
        multiply(Window(rotation.values, rotation.start, 1), num_y, source, out, (num_y, num_y, width))


@kernel
def _rotate_head(
    axis: Axis, rotation: Window, source: Window, out: Window, num_rows: int, width: int
) -> None:
    head = rotation.stride
    multiply_by_table(source, rotation, axis.is_real, out, (num_rows, head, head))
    for row in range(num_rows * (head < width)):
        for delay in range(head, width):
            out.values[np.uint64(row * out.stride + delay)] = at(source.values, row * source.stride + delay)


@inline
def count_delays(axes: Axes) -> int:
    return int(axes.delay.attenuations.shape[2])


@kernel
def rotate(axes: Axes, classes: Classes, tensor: Tensor, work: KltScratch, out: np.ndarray) -> None:
    """From a tensor, which is used up, to coefficients."""
    keep_apart()
    (values, num_rows, width), num_delays = tensor, count_delays(axes)
    _rotate_panel(axes, classes, tensor, work, False)
    clear(out, 0, num_rows * num_delays * (width < num_delays))
    rotation = _rotation(axes.delay, classes[2], False, work.square)
    _rotate_head(axes.delay, rotation, Window(values, 0, width), Window(out, 0, num_delays), num_rows, width)


@kernel
def rotate_back(
    axes: Axes, classes: Classes, coefficients: np.ndarray, work: KltScratch, out: Tensor
) -> None:
    (values, num_rows, width), rotation = out, _rotation(axes.delay, classes[2], True, work.square)
    _rotate_head(
        axes.delay,
        rotation,
        Window(coefficients, 0, count_delays(axes)),
        Window(values, 0, width),
        num_rows,
        width,
    )
    _rotate_panel(axes, classes, out, work, True)
