"""The separable Karhunen-Loeve transform (KLT) of a tensor [plane, x, y, delay], and its choice.

    coefficients[p, i, j, k] = sum over x, y, d of conj(X[x, i] Y[y, j] T[d, k]) * tensor[p, x, y, d]

X, Y and T are the bases of one class for each axis, chosen by the tensor's covariance along it.

A plane is one polarisation of one layer. The delay classes cover only the head of that axis,
where nearly all users keep nearly all their energy. A tensor holds just the `width` delays in
use, and the coefficients hold all.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.buffers import zeros
from ...._compute.jit import inline, kernel
from ...._compute.lanes import conjugate
from ...._compute.products import Window, clear, correlate, multiply, window_of
from ...._compute.vector import LANES, at, load, load_strided, store
from .classes import Axis, best_class
from .rates import DELAY_CLASS, X_CLASS, Y_CLASS, Rates

Classes = tuple[int, int, int]


class Axes(NamedTuple):
    x: Axis
    y: Axis
    delay: Axis


class Tensors(NamedTuple):
    tensor: np.ndarray
    spare: np.ndarray
    square: np.ndarray  # a covariance or a rotation
    triangle: np.ndarray


def new_tensors(axes: Axes, tensor: np.ndarray, spare: np.ndarray) -> Tensors:
    """Both buffers need a vector's worth of padding."""
    square = max(axis.bases[0].size for axis in axes) + LANES
    return Tensors(tensor, spare, zeros(square), zeros(square))


@kernel
def _panel_covariance(side: int, work: Tensors, size: int, length: int) -> None:
    """Fill the triangle for an axis whose steps are `length` entries apart, in a tensor of `size` entries."""
    index, count = 0, size // (side * length)
    for row in range(side):
        for column in range(row + 1):
            entries = work.tensor, column * length, side * length
            work.triangle[np.uint64(index)] = correlate(entries, (row - column) * length, count, length)
            index += 1


@inline
def covariance_along_x(axes: Axes, work: Tensors, num_rows: int, width: int) -> None:
    _panel_covariance(axes.x.bases.shape[1], work, num_rows * width, axes.y.bases.shape[1] * width)


@kernel
def choose_classes(
    axes: Axes, rates: Rates, work: Tensors, num_rows: int, width: int, noise: float
) -> Classes:
    """The triangle must hold the `covariance_along_x`. `noise` is the energy in one entry of the tensor."""
    size, head, index = num_rows * width, axes.delay.bases.shape[1], 0
    x_class = best_class(axes.x, rates, X_CLASS, work.triangle, noise * size)
    _panel_covariance(axes.y.bases.shape[1], work, size, width)
    y_class = best_class(axes.y, rates, Y_CLASS, work.triangle, noise * size)
    for entry in range(0, size, LANES):
        store(work.spare, entry, conjugate(load(work.tensor, entry)))
    for top in range(0, head, 2 * LANES):  # only the blocks that reach the lower triangle
        stop = min(top + 2 * LANES, head)
        rows = work.square, top * head, head
        multiply((work.tensor, top, 1), width, (work.spare, 0, width), rows, (stop - top, num_rows, stop))
    for row in range(head):
        for column in range(row + 1):
            work.triangle[index] = at(work.square, row * head + column)
            index += 1
    return (
        x_class,
        y_class,
        best_class(axes.delay, rates, DELAY_CLASS, work.triangle, noise * num_rows * head),
    )


@kernel
def _rotation(axis: Axis, choice: int, is_back: bool, spare: np.ndarray) -> Window:
    """What a row is multiplied by: the conjugate of a class's basis, or on the way back its transpose."""
    side, table = axis.bases.shape[1], window_of(axis.bases)[0]
    if is_back == axis.is_transposed:
        return table, choice * side * side, side
    for row in range(side):
        for column in range(0, side, LANES):
            entries = load_strided(
                table, (choice * side + column) * side + row, side, min(side - column, LANES)
            )
            store(spare, row * side + column, conjugate(entries))
    return spare, 0, side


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
def _rotate_panel(axes: Axes, classes: Classes, work: Tensors, size: int, width: int, is_back: bool) -> None:
    """From `work.tensor` back into it. Here a rotation acts on columns, so it is read transposed."""
    num_x, num_y = axes.x.bases.shape[1], axes.y.bases.shape[1]
    length = num_y * width
    matrix, first, _ = _rotation(axes.x, classes[0], is_back, work.square)
    for start in range(0, size, num_x * length):
        source, out = (work.tensor, start, length), (work.spare, start, length)
        multiply((matrix, first, 1), num_x, source, out, (num_x, num_x, length))
    rotation = _rotation(axes.y, classes[1], is_back, work.square)
    if num_y == 2:  # NR's usual panel, whose many tiny products would be all overhead
        _rotate_pairs(rotation, work.spare, work.tensor, size, width)
        return
    for start in range(0, size, length):
        source, out = (work.spare, start, width), (work.tensor, start, width)
        multiply((rotation[0], rotation[1], 1), num_y, source, out, (num_y, num_y, width))


@kernel
def _rotate_head(rotation: Window, source: Window, out: Window, num_rows: int, width: int) -> None:
    head = rotation[2]
    multiply(source, 1, rotation, out, (num_rows, head, head))
    for row in range(num_rows):
        for delay in range(head, width):
            out[0][np.uint64(row * out[2] + delay)] = at(source[0], row * source[2] + delay)


@inline
def count_delays(axes: Axes) -> int:
    return int(axes.delay.attenuations.shape[2])


@kernel
def rotate(
    axes: Axes, classes: Classes, work: Tensors, num_rows: int, width: int, coefficients: np.ndarray
) -> None:
    """From `work.tensor`, which is lost, to coefficients."""
    _rotate_panel(axes, classes, work, num_rows * width, width, False)
    clear(coefficients, 0, num_rows * count_delays(axes))
    rotation = _rotation(axes.delay, classes[2], False, work.square)
    _rotate_head(rotation, (work.tensor, 0, width), (coefficients, 0, count_delays(axes)), num_rows, width)


@kernel
def rotate_back(
    axes: Axes, classes: Classes, coefficients: np.ndarray, num_rows: int, width: int, work: Tensors
) -> None:
    """From coefficients to `work.tensor`."""
    rotation = _rotation(axes.delay, classes[2], True, work.square)
    _rotate_head(rotation, (coefficients, 0, count_delays(axes)), (work.tensor, 0, width), num_rows, width)
    _rotate_panel(axes, classes, work, num_rows * width, width, True)
