"""A layer's phase is free in each subband. These choose it so that little is left to code.

Layers are [layer x antenna, subband], in rows of whole vectors.
"""

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.lanes import add_parts, conjugate, fill, inverse_root, load_leading, times
from ...._compute.products import Window, clear, inner
from ...._compute.vector import LANES, Vector, load, store, times_i, times_imag, times_parts, times_real, zero

_ITERATIONS = 3


@kernel
def column_overlaps(reference: Window, columns: Window, num_rows: int, column: int, count: int) -> Vector:
    """Sums of conj(reference) * columns down `count` columns. Only the reference needs padding."""
    (a, a_start, a_stride), (b, b_start, b_stride) = reference, columns
    real, imag = zero(), zero()
    for row in range(num_rows):
        first, place = load(a, a_start + row * a_stride + column), b_start + row * b_stride + column
        second = load(b, place) if count >= LANES else load_leading(b, place, 1, count)
        real, imag = real + times_real(second, first), imag + times_imag(second, first)
    return real - times_i(imag)


@inline
def _phase_of(overlaps: Vector) -> Vector:
    overlaps = overlaps + fill(1e-12, 0.0)  # where there is nothing, keep the phase
    return times_parts(overlaps, inverse_root(add_parts(times_parts(overlaps, overlaps))))


@kernel
def _turn_back(layer: Window, num_antennas: int, column: int, phases: Vector) -> None:
    columns, start, stride = layer
    for index in range(start + column, start + num_antennas * stride, stride):
        store(columns, index, times(load(columns, index), conjugate(phases)))


@kernel
def align_with(reference: np.ndarray, layers: Window, num_antennas: int, rank: int) -> None:
    """Turn each subband of each layer to the phase of a reference in the same layout."""
    columns, _, stride = layers
    for start in range(0, rank * num_antennas * stride, num_antennas * stride):
        layer = columns, start, stride
        for column in range(0, stride, LANES):
            overlaps = column_overlaps((reference, start, stride), layer, num_antennas, column, LANES)
            _turn_back(layer, num_antennas, column, _phase_of(overlaps))


@kernel
def align_with_wideband(
    layers: Window, num_antennas: int, rank: int, num_subbands: int, work: np.ndarray
) -> None:
    """Turn each subband to the phase of its layer's wideband direction, found by power iteration."""
    columns, _, stride = layers
    for start in range(0, rank * num_antennas * stride, num_antennas * stride):
        clear(work, 0, stride)
        work[num_subbands // 2] = 1
        for _iteration in range(_ITERATIONS):
            for antenna in range(num_antennas):
                work[stride + antenna] = inner(columns, start + antenna * stride, work, 0, stride)
            for column in range(0, stride, LANES):
                overlaps = zero()
                for antenna in range(num_antennas):
                    overlaps += (
                        load(columns, start + antenna * stride + column) * work[np.uint64(stride + antenna)]
                    )
                store(work, column, _phase_of(overlaps))
        for column in range(0, stride, LANES):
            _turn_back((columns, start, stride), num_antennas, column, load(work, column))
