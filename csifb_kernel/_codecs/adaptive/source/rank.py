"""Rank adaptation: the rank that should give the most throughput, from the layers' strengths.

With a and d as below, and s[l, b] the energy of layer l in subband b less its share of the noise:

    rate(r) = sum over subbands b and layers l < r of log(1 + snr / r * a * d^l * s[l, b] / subband)
    a = bits / (bits + 9 r)                     what quantisation leaves of a layer's gain
    d = a * 0.6^((r - 1) / UE antennas)         what each stronger layer's interference leaves

The two constants were fitted to the throughput of an MMSE receiver on urban uplink channels.
"""

import math

import numpy as np

from ...._compute.jit import kernel
from ...._compute.vector import at

_HALF_ACCURATE_BITS = 9.0  # for each layer
# What a layer keeps beside each stronger one, when the receiver has as many interferers as antennas.
_CROWDING = 0.6


@kernel
def rank_for(
    strengths: np.ndarray,
    num_found: int,
    shape: tuple[int, ...],
    subband: int,
    bits: int,
    snr: float,
    most: int,
) -> int:
    """`strengths` is [1 + layer, subband], as `find_layers` leaves it for a channel of that shape."""
    (num_ue_antennas, num_antennas, num_subcarriers), stride = shape, strengths.shape[1]
    width = num_ue_antennas * subband
    # What lies beyond the layers is taken for noise, which lifts each of them by this many times as much.
    lift = (1 + math.sqrt(width / num_antennas)) ** 2 / (width - num_found) if width > 2 * num_found else 0.0
    best, highest = 1, 0.0
    for rank in range(1, most + 1):
        accuracy, rate = bits / (bits + _HALF_ACCURATE_BITS * rank), 0.0
        decay = accuracy * _CROWDING ** ((rank - 1) / num_ue_antennas)
        for band in range((num_subcarriers + subband - 1) // subband):
            rest, gain, product = float(at(strengths, band).real), snr * accuracy / (rank * subband), 1.0
            for layer in range(1, num_found + 1):
                rest -= at(strengths, layer * stride + band).real
            for layer in range(1, rank + 1):
                strength = at(strengths, layer * stride + band).real
                product = product * (
                    1 + gain * max(strength - lift * rest, 0.0 if layer > 1 else strength / 4)
                )
                gain = gain * decay
            rate += math.log(product)
        if rate > highest:
            best, highest = rank, rate
    return best
