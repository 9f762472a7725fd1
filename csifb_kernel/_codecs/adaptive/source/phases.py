"""A layer's phase is free in each subband. These choose it so that little is left to code.

Layers are [layer x antenna, subband], in rows of whole vectors.
"""

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.lanes import add_parts, conjugate, fill, inverse_root, times
from ...._compute.products import Window, clear, column_overlaps, inner
from ...._compute.vector import LANES, Vector, load, store, times_parts, zero

_ITERATIONS = 3  # of the power method: a rough direction aligns the phases as well as an exact one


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
    """Multiply each subband v of each layer by exp(-i arg(r^H v)), for a reference r in the same layout."""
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
    """`align_with` each layer's wideband direction: the sum of its aligned subbands, found by iterating."""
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
