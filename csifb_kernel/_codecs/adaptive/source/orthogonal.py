"""From decoded layers, which quantisation has left askew, to an orthogonal precoder.

One symmetric step shares each pair's overlap between its two layers, and Gram-Schmidt removes the rest.
"""

import cmath
import math

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import (
    add_parts,
    both,
    conjugate,
    fill,
    inverse_root,
    leading,
    load_repeated,
    negative_parts,
    times,
)
from ...._compute.simd.vector import LANES, Vector, at, load, store, times_parts, total, zero
from ...._compute.structs.packing import part
from ...._dsp.products import Window, column_overlaps

# Both layers of a pair carry errors, so the stronger takes this share of the correction.
# Plain Gram-Schmidt is a share of 0, which puts all of the stronger one's error into the weaker.
_YIELD = 0.4
_EMPTY = 1e-25
_DEPENDENT = 1e-3  # what may be left of a unit layer beside the earlier ones


@kernel
def _normalise(layer: Window, num_antennas: int, least: float) -> Vector:
    """Scale a vector of subbands to an energy of 1. Returns 1 for those below `least`, now zero."""
    columns, start, stride = layer
    squares = zero()
    for index in range(start, start + num_antennas * stride, stride):
        squares += times_parts(load(columns, index), load(columns, index))
    is_empty = negative_parts(add_parts(squares) - both(least))
    gain = times_parts(inverse_root(add_parts(squares)), both(1.0) - is_empty)
    for index in range(start, start + num_antennas * stride, stride):
        store(columns, index, times_parts(load(columns, index), gain))
    return is_empty


@kernel
def _separate(layer: Window, earlier: int, num_antennas: int, share: float) -> None:
    """Remove the overlap of two unit layers. The `earlier` takes `share` of the change."""
    columns, start, stride = layer
    overlaps = column_overlaps(Window(columns, earlier, stride), layer, num_antennas, 0, LANES)
    own, other = overlaps * (1 - share), conjugate(overlaps) * share
    for index in range(0, num_antennas * stride, stride):
        strong, weak = load(columns, earlier + index), load(columns, start + index)
        store(columns, earlier + index, strong - times(weak, other))
        store(columns, start + index, weak - times(strong, own))


@inline
def _stand_in(layer: Window, num_antennas: int, beam: int, is_empty: Vector) -> None:
    columns, start, stride = layer
    for antenna in range(num_antennas):
        weight = cmath.rect(num_antennas**-0.5, 2 * math.pi * beam * antenna / num_antennas)
        index = start + antenna * stride
        store(columns, index, load(columns, index) + times_parts(is_empty, fill(weight.real, weight.imag)))


@kernel
def make_orthogonal(layers: Window, num_antennas: int, num_subbands: int, num_held: int, rank: int) -> None:
    """Make the first `rank` layers orthonormal in each subband. Those from `num_held` on are zero.

    A precoder must point somewhere, so a DFT beam stands in for a layer that is empty or repeats
    the earlier ones. Of the first `layer + 1` beams, at least one is free.
    """
    keep_apart()
    columns, _, stride = layers
    size = num_antennas * stride
    for column in range(0, num_subbands, LANES):
        in_use = leading(min(num_subbands - column, LANES))
        for start in range(column, num_held * size, size):
            _normalise(Window(columns, start, stride), num_antennas, _EMPTY)
            for earlier in range(column, start, size):
                _separate(Window(columns, start, stride), earlier, num_antennas, _YIELD)
        for order in range(rank):
            layer = Window(columns, column + order * size, stride)
            for beam in range(order + 2):
                for earlier in range(column, layer.start, size):
                    _separate(layer, earlier, num_antennas, 0.0)
                is_empty = times_parts(_normalise(layer, num_antennas, _DEPENDENT), in_use)
                if total(is_empty).real == 0:
                    break
                _stand_in(layer, num_antennas, beam, is_empty)


@kernel
def likeness(layers: Window, decoded: Window, num_antennas: int, num_subbands: int, rank: int) -> float:
    """The SGCS, for layers with an energy of 1 over all subbands, and decoded ones with 1 in each."""
    squares, stride = zero(), layers.stride
    for start in range(0, rank * num_antennas * stride, num_antennas * stride):
        own, other = Window(layers.values, start, stride), Window(decoded.values, start, stride)
        for column in range(0, num_subbands, LANES):
            overlaps = column_overlaps(own, other, num_antennas, column, num_subbands - column)
            squares += times_parts(overlaps, overlaps)
    return total(add_parts(squares)).real / rank


@kernel
def repeat_over_subbands(layers: Window, subband: int, out: np.ndarray) -> None:
    """Write unit layers to [layer, antenna, subcarrier], at a mean entry power of 1."""
    (columns, _, stride), (rank, num_antennas, num_subcarriers) = layers, out.shape
    gain, flat = np.float32(math.sqrt(num_antennas)), part(out, 0, (out.size,))
    for row in range(rank * num_antennas):
        source, target = row * stride, row * num_subcarriers
        end = target + num_subcarriers
        while target < end:
            stop = min(target + subband, end)
            # A vector may spill into the subbands that follow, which are written after it.
            while target < stop and target + LANES <= end:
                store(flat, target, load_repeated(columns, source) * gain)
                target += LANES
            for index in range(target, stop):
                flat[np.uint64(index)] = at(columns, source) * gain
            source, target = source + 1, stop
