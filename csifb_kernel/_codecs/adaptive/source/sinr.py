"""Each subband's SINR at an MMSE receiver, with equal power on each of the decoded layers W.

On a subcarrier the UE receives E = H^H W, which is [UE antenna, layer]. The channel's modes stand in for H,
which spares a pass over it and leaves out most of its noise.

    1 + SINR[l] = 1 / inverse(I + snr / rank * E^H E)[l, l]

A subband's SINR is the flat one that has the same mean of log(1 + SINR).
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import both, divide_parts, fill, larger_parts, root_parts, times, times_conjugate
from ...._compute.simd.vector import LANES, at, load, store, times_parts, times_real, zero
from ...._compute.structs.arena import Room, take, take_complex
from ...._dsp.products import Window, clear, column_overlaps
from ...._format.geometry import MAX_RANK
from .lanczos import Modes, receiver_at, strength_at

_LEAST_ERROR, _LEAST_SINR = 1e-14, 1e-6  # beyond these float32 says nothing
_SAFE_PRODUCT = 1e-200


class SinrScratch(NamedTuple):
    """A subband in each lane."""

    gains: np.ndarray  # [mode, layer]: what the mode passes on of the layer
    received: np.ndarray  # [layer]: a row of E
    gram: np.ndarray  # [layer, layer]
    products: np.ndarray  # [layer]: of the errors so far, which are 1 / (1 + SINR)
    logs: np.ndarray  # of earlier products


@kernel
def new_sinr_scratch(room: Room) -> SinrScratch:
    square, line = MAX_RANK * MAX_RANK * LANES, MAX_RANK * LANES
    gains, received, gram = take_complex(room, square), take_complex(room, line), take_complex(room, square)
    return SinrScratch(
        gains, received, gram, take(room, (line,), np.float64), take(room, (line,), np.float64)
    )


@inline
def _place(row: int, column: int) -> int:
    return (row * MAX_RANK + column) * LANES


@inline
def _find_gains(modes: Modes, decoded: Window, rank: int, first: int, snr: float, out: np.ndarray) -> None:
    size, count = modes.num_antennas * decoded.stride, modes.num_subbands - first
    power = snr / rank * modes.num_subbands / modes.signal
    for mode in range(modes.num_modes):
        amplitude = root_parts(
            larger_parts(load(modes.buffers.strengths, strength_at(modes, first, mode)), zero()) * power
        )
        own = Window(modes.buffers.layers, mode * size, decoded.stride)
        for layer in range(rank):
            sent = Window(decoded.values, layer * size, decoded.stride)
            overlap = times_parts(column_overlaps(own, sent, modes.num_antennas, first, count), amplitude)
            store(out, _place(mode, layer), times_parts(overlap, fill(1.0, modes.mirror)))


@inline
def _fill_gram(modes: Modes, rank: int, first: int, offset: int, work: SinrScratch) -> None:
    """I + E^H E, on the subcarrier at that offset in each subband."""
    for row in range(rank):
        for column in range(rank):
            store(work.gram, _place(row, column), fill(1.0, 0.0) if row == column else zero())
    for ue_antenna in range(modes.num_ue_antennas):
        for row in range(rank):
            entry = zero()
            for mode in range(modes.num_modes):
                place = (
                    receiver_at(modes, first, mode) + (offset * modes.num_ue_antennas + ue_antenna) * LANES
                )
                entry += times(load(modes.buffers.receivers, place), load(work.gains, _place(mode, row)))
            store(work.received, row * LANES, entry)
            for column in range(row + 1):
                product = times_conjugate(load(work.received, column * LANES), entry)
                store(work.gram, _place(row, column), load(work.gram, _place(row, column)) + product)


@inline
def _invert(matrix: np.ndarray, size: int) -> None:
    """A Hermitian matrix's lower triangle becomes minus that of its inverse, by sweeps."""
    mirror = fill(1.0, -1.0)
    for pivot in range(size):
        inverse = divide_parts(
            both(1.0), larger_parts(times_real(both(1.0), load(matrix, _place(pivot, pivot))), both(1.0))
        )
        for row in range(pivot):  # the pivot's column, above the diagonal
            store(matrix, _place(row, pivot), times_parts(load(matrix, _place(pivot, row)), mirror))
        for row in range(size):
            factor = times_parts(load(matrix, _place(row, pivot)), inverse)
            for column in range((row + 1) * (row != pivot)):
                if column != pivot:
                    change = times_conjugate(factor, load(matrix, _place(column, pivot)))
                    store(matrix, _place(row, column), load(matrix, _place(row, column)) - change)
        for other in range(size):
            place = _place(max(other, pivot), min(other, pivot))
            store(
                matrix,
                place,
                times_parts(fill(-1.0, 0.0) if other == pivot else load(matrix, place), inverse),
            )


@inline
def _geometric_mean(product: float, log_of_rest: float, count: int) -> float:
    if count == 4 and not log_of_rest:  # NR's usual subband needs no logarithm
        return math.sqrt(math.sqrt(product))
    return math.exp((log_of_rest + math.log(product)) / count)


@kernel
def find_sinr(
    modes: Modes, decoded: Window, rank: int, snr: float, work: SinrScratch, out: np.ndarray
) -> None:
    """Write [subband, layer] in dB, for decoded layers [layer x antenna, subband] of length 1."""
    keep_apart()
    products, logs = work.products, work.logs
    for first in range(0, modes.num_subbands, LANES):
        _find_gains(modes, decoded, rank, first, snr, work.gains)
        clear(logs, 0, rank * LANES)
        for place in range(rank * LANES):
            products[place] = 1.0
        for offset in range(modes.subband):
            _fill_gram(modes, rank, first, offset, work)
            _invert(work.gram, rank)
            for place in range(rank * LANES):
                error = -at(work.gram, _place(place // LANES, place // LANES) + place % LANES).real
                products[place] *= error if error > _LEAST_ERROR else _LEAST_ERROR
                if at(products, place) < _SAFE_PRODUCT:
                    logs[place], products[place] = at(logs, place) + math.log(at(products, place)), 1.0
        for subband in range(first, min(first + LANES, modes.num_subbands)):
            count = min(modes.num_subcarriers - subband * modes.subband, modes.subband)
            for layer in range(rank):
                place = layer * LANES + subband - first
                sinr = 1 / _geometric_mean(at(products, place), at(logs, place), count) - 1
                out[subband, layer] = 10 / math.log(10) * math.log(np.float32(max(sinr, _LEAST_SINR)))
