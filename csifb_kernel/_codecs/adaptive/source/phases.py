"""A layer's phase is free in each subband. These choose it so that little is left to code.

Layers are [layer x antenna, subband], in rows of whole vectors whose padding is finite.
"""

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.lanes import add_parts, conjugate, fill, inverse_root, store_first, times
from ...._compute.products import Window, clear, column_overlaps, multiply
from ...._compute.vector import (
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

_ITERATIONS, _MOMENTUM = 5, 0.4  # more iterations gain under 0.0005 of SGCS, and more momentum overshoots
_ITERATIONS_OF_MANY = 3  # for several layers, where time is short. They give up 0.001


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
def align_with(
    reference: np.ndarray, layers: Window, num_antennas: int, rank: int, num_subbands: int
) -> None:
    """Multiply each subband v of each layer by exp(-i arg(r^H v)), for a reference r in the same layout."""
    columns, _, stride = layers
    for start in range(0, rank * num_antennas * stride, num_antennas * stride):
        layer = columns, start, stride
        for column in range(0, stride, LANES):
            count = num_subbands - column  # the reference's padding may hold anything
            overlaps = column_overlaps((reference, start, stride), layer, num_antennas, column, count)
            _turn_back(layer, num_antennas, column, _phase_of(overlaps))


@inline
def _aligned_sum(columns: np.ndarray, row: int, phases: np.ndarray, length: int) -> complex:
    real, imag = zero(), zero()
    for column in range(0, length, LANES):
        entries, turns = load(columns, row + column), load(phases, column)
        real, imag = real + times_real(entries, turns), imag + times_imag(entries, turns)
    return total(real - times_i(imag))


def alignment_scratch_size(num_antennas: int, stride: int) -> int:
    return 2 * stride + num_antennas


@kernel
def align_with_wideband(
    layers: Window, num_antennas: int, rank: int, num_subbands: int, work: np.ndarray
) -> None:
    """`align_with` each layer's wideband direction: the sum of its aligned subbands.

    For a layer V, the phases p are found by the power method with over-relaxation,
    p = phase(phase(V^T conj(V) p) - momentum * p), from the middle subband's.
    """
    columns, _, stride = layers
    overlaps, direction = (work, stride, 0), (work, 2 * stride, 0)  # after the phases
    middle = num_subbands // 2
    clear(work, 0, stride)
    for start in range(0, rank * num_antennas * stride, num_antennas * stride):
        for iteration in range(_ITERATIONS if rank == 1 else _ITERATIONS_OF_MANY):
            for antenna in range(num_antennas):
                row = start + antenna * stride
                entry = _aligned_sum(columns, row, work, stride) if iteration else at(columns, row + middle)
                work[np.uint64(2 * stride + antenna)] = entry.conjugate()
            multiply(direction, 1, (columns, start, stride), overlaps, (1, num_antennas, stride))
            for column in range(0, stride, LANES):
                found = _phase_of(load(work, stride + column))
                found = _phase_of(found - load(work, column) * _MOMENTUM) if iteration else found
                store_first(work, column, num_subbands - column, found)
        for column in range(0, stride, LANES):
            _turn_back((columns, start, stride), num_antennas, column, load(work, column))
