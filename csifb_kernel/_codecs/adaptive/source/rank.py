"""Rank adaptation: the rank that should give an MMSE receiver the most throughput.

On a subcarrier the UE receives the layers through E = H^H V, which is [UE antenna, layer]. Its QR
factors say what the UE can tell apart: |R[l, l]|^2 is the part of layer l that no stronger layer
resembles, and |R[j, l]|^2 is what it has in common with layer j. A second singular vector that only
stands for a subband's frequency selectivity has next to none of the first. With X the mean of |R|^2
over a subband, after the noise is taken out of the singular values, and s[l] = X[l, l]:

    SINR[j] = g s[j] / (1 + sum over l > j of (X[j, l] + leakage * X[j, j]) / (1 / g + s[l]))
    rate    = sum over subbands and layers of log(1 + SINR)

Quantisation keeps a share a = bits / (bits + 9 rank) of a layer. So g = a * SNR / rank, and the
leakage is 0.3 (1 - a). The constants were fitted to the throughput on urban uplink channels, with
ordinary, weak, dead and correlated UE antennas.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import (
    TINY,
    add_parts,
    both,
    divide_parts,
    inverse_root,
    larger_parts,
    root_parts,
    times,
    times_conjugate,
)
from ...._compute.simd.vector import LANES, Vector, at, load, store, times_parts, times_real, zero
from ...._compute.structs.arena import Room, take, take_complex
from ...._dsp.products import clear
from ...._format.geometry import MAX_RANK
from .lanczos import Modes, receiver_at, strength_at

_HALF_ACCURATE_BITS = 9.0  # for each layer
_LEAKAGE = 0.3
_NOISE_SHARE = 0.7  # of the noise counts, since the encoder removes some. Less would take noise for layers


class RankScratch(NamedTuple):
    receivers: np.ndarray  # a copy of one block's
    strengths: np.ndarray  # [layer, lane], without the noise
    shares: np.ndarray  # X: [stronger layer, layer, lane]
    growth: np.ndarray  # [lane]: the product of 1 + SINR
    rates: np.ndarray  # [rank - 1]


@kernel
def new_rank_scratch(room: Room, width: int) -> RankScratch:
    line = MAX_RANK * LANES
    receivers, strengths = take_complex(room, width * line), take_complex(room, line)
    shares, growth = take_complex(room, MAX_RANK * line), take_complex(room, LANES)
    return RankScratch(receivers, strengths, shares, growth, take(room, (MAX_RANK,), np.float64))


@inline
def _place(stronger: int, layer: int) -> int:
    return (stronger * MAX_RANK + layer) * LANES


@kernel
def _tell_apart(
    vectors: np.ndarray, count: int, num_ue_antennas: int, subband: int, shares: np.ndarray
) -> None:
    """Gram-Schmidt on each subcarrier's part of the right singular vectors, which gives X for unit layers."""
    step, length = num_ue_antennas * LANES, num_ue_antennas * subband * LANES
    clear(shares, 0, len(shares))
    for offset in range(0, length, step):
        for stronger in range(count):
            inverse = zero()
            for layer in range(stronger, count):
                first, gap, overlap = stronger * length + offset, (layer - stronger) * length, zero()
                for index in range(first, first + step, LANES):
                    overlap += times_conjugate(load(vectors, index + gap), load(vectors, index))
                if layer == stronger:
                    inverse = inverse_root(times_real(both(1.0), overlap))
                entry, place = times_parts(overlap, inverse), _place(stronger, layer)
                store(
                    shares, place, load(shares, place) + add_parts(times_parts(entry, entry)) * (1 / subband)
                )
                for index in range(first, first + step * (layer > stronger), LANES):
                    along = times(load(vectors, index), times_parts(entry, inverse))
                    store(vectors, index + gap, load(vectors, index + gap) - along)


@inline
def _share(work: RankScratch, stronger: int, layer: int) -> Vector:
    return times_parts(load(work.shares, _place(stronger, layer)), load(work.strengths, layer * LANES))


@inline
def _shrink(strengths: np.ndarray, count: int, noise: Vector, num_antennas: int, width: int) -> None:
    """Gavish and Donoho's shrinker, for the squared singular values y of an A x W matrix in noise n:

    ((y - (A + W) n)^2 - 4 A W n^2) / y, or 0 where noise alone could give y. The first keeps a quarter.
    """
    middle, spread = noise * float(num_antennas + width), noise * (2 * math.sqrt(num_antennas * width))
    for place in range(0, count * LANES, LANES):
        strength = load(strengths, place)
        excess = larger_parts(strength - middle, spread)
        shrunk = divide_parts(times_parts(excess - spread, excess + spread), strength + both(TINY))
        store(strengths, place, larger_parts(shrunk, strength * (0.0 if place else 0.25)))


@kernel
def _growth(work: RankScratch, rank: int, bits: int, snr: float) -> Vector:
    """The fourth root of the product of 1 + SINR over the layers, which float32 can hold."""
    accuracy = bits / (bits + _HALF_ACCURATE_BITS * rank)
    gain, product = snr * accuracy / rank, both(1.0)
    for stronger in range(rank):
        interference, leaked = (
            both(1.0),
            _share(work, stronger, stronger) * (_LEAKAGE * (1 - accuracy)),
        )
        for layer in range(stronger + 1, rank):
            common = _share(work, stronger, layer) + leaked
            interference += divide_parts(common, both(1 / gain) + _share(work, layer, layer))
        sinr = divide_parts(_share(work, stronger, stronger) * gain, interference)
        product = times_parts(product, root_parts(root_parts(both(1.0) + sinr)))
    return product


@kernel
def best_rank(modes: Modes, bits: int, snr: float, most: int, work: RankScratch) -> int:
    """What lies beyond a subband's modes is taken for its noise. If too little does, `noise` stands in."""
    keep_apart()
    buffers, count, num_ue_antennas, num_antennas = (
        modes.buffers,
        modes.num_modes,
        modes.num_ue_antennas,
        modes.num_antennas,
    )
    num_subbands, subband, rates = modes.num_subbands, modes.subband, work.rates
    width = num_ue_antennas * subband
    clear(rates, 0, MAX_RANK)
    for first in range(0, num_subbands, LANES):
        for index in range(0, count * width * LANES, LANES):
            store(work.receivers, index, load(buffers.receivers, receiver_at(modes, first, 0) + index))
        for mode in range(count):
            store(work.strengths, mode * LANES, load(buffers.strengths, strength_at(modes, first, mode)))
        rest = load(buffers.strengths, strength_at(modes, first, count))
        level = rest * (1 / ((width - count) * num_antennas)) if width > 2 * count else both(modes.noise)
        _shrink(work.strengths, count, level * _NOISE_SHARE, num_antennas, width)
        _tell_apart(work.receivers, count, num_ue_antennas, subband, work.shares)
        for rank in range(1, most + 1):
            store(work.growth, 0, _growth(work, rank, bits, snr))
            product = 1.0
            for lane in range(min(num_subbands - first, LANES)):
                product *= at(work.growth, lane).real
            rates[rank - 1] += math.log(product)
    best = 1
    for rank in range(2, most + 1):
        best = rank if at(rates, rank - 1) > at(rates, best - 1) else best
    return best
