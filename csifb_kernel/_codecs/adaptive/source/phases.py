"""A layer's phase is free in each subband. These choose it so that little is left to code.

Layers are [layer x antenna, subband], in rows of whole vectors whose padding is finite. A reference and
an output have the same layout, and the output may be the layers themselves.
"""

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import add_parts, conjugate, fill, inverse_root, leading, times
from ...._compute.simd.vector import (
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
from ...._dsp.products import Window, clear, column_overlaps

_ITERATIONS, _MOMENTUM = 5, 0.4  # more iterations gain under 0.0005 of SGCS, and more momentum overshoots
_ITERATIONS_OF_MANY = 3  # for several layers, where time is short. They give up 0.001


@inline
def _phase_of(overlaps: Vector) -> Vector:
    overlaps = overlaps + fill(1e-12, 0.0)  # where there is nothing, keep the phase
    return times_parts(overlaps, inverse_root(add_parts(times_parts(overlaps, overlaps))))


@kernel
def _turn_back(layer: Window, num_antennas: int, column: int, phases: Vector, out: np.ndarray) -> None:
    columns, start, stride = layer
    for index in range(start + column, start + num_antennas * stride, stride):
        store(out, index, times(load(columns, index), conjugate(phases)))


@kernel
def align_with_reference(
    layers: Window, num_antennas: int, rank: int, num_subbands: int, reference: np.ndarray, out: np.ndarray
) -> None:
    """Multiply each subband v of each layer by exp(-i arg(r^H v)), for a reference r."""
    columns, _, stride = layers
    for start in range(0, rank * num_antennas * stride, num_antennas * stride):
        layer, wanted = Window(columns, start, stride), Window(reference, start, stride)
        for column in range(0, stride, LANES):
            overlaps = column_overlaps(wanted, layer, num_antennas, column, num_subbands - column)
            _turn_back(layer, num_antennas, column, _phase_of(overlaps), out)


@inline
def _aligned_sum(columns: np.ndarray, row: int, phases: np.ndarray, length: int) -> complex:
    real, imag = zero(), zero()
    for column in range(0, length, LANES):
        entries, turns = load(columns, row + column), load(phases, column)
        real, imag = real + times_real(entries, turns), imag + times_imag(entries, turns)
    return total(real - times_i(imag))


@inline
def _overlaps(layer: Window, num_antennas: int, direction: Window) -> Vector:
    """Of a vector of subbands with a direction."""
    (columns, start, stride), real, imag, real2, imag2 = layer, zero(), zero(), zero(), zero()
    for antenna in range(num_antennas):
        entries, weight = (
            load(columns, start + antenna * stride),
            at(direction.values, direction.start + antenna),
        )
        real, real2, imag, imag2 = real2, real + entries * weight.real, imag2, imag + entries * weight.imag
    return real + real2 - times_i(imag + imag2)


@inline
def alignment_scratch_size(num_antennas: int, stride: int) -> int:
    return stride + num_antennas


@kernel
def align_with_wideband(
    layers: Window, num_antennas: int, rank: int, num_subbands: int, work: np.ndarray, out: np.ndarray
) -> None:
    """Align each layer with its wideband direction: the sum of its aligned subbands.

    For a layer V, the phases p are found by the power method with over-relaxation,
    p = phase(phase(V^T conj(V) p) - momentum * p), from the middle subband's.
    """
    keep_apart()
    columns, _, stride = layers
    direction = Window(work, stride, 0)  # after the phases
    middle = num_subbands // 2
    clear(work, 0, stride)
    for start in range(0, rank * num_antennas * stride, num_antennas * stride):
        for iteration in range(_ITERATIONS if rank == 1 else _ITERATIONS_OF_MANY):
            for antenna in range(num_antennas):
                row = start + antenna * stride
                entry = _aligned_sum(columns, row, work, stride) if iteration else at(columns, row + middle)
                work[np.uint64(stride + antenna)] = entry
            for column in range(0, stride, LANES):
                found = _phase_of(_overlaps(Window(columns, start + column, stride), num_antennas, direction))
                found = _phase_of(found - load(work, column) * _MOMENTUM) if iteration else found
                store(work, column, times_parts(found, leading(min(num_subbands - column, LANES))))
        for column in range(0, stride, LANES):
            _turn_back(Window(columns, start, stride), num_antennas, column, load(work, column), out)
