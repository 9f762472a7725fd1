"""The rank that should give the most throughput, from the strengths of the layers."""

import math

import numpy as np

from ...._compute.jit import kernel
from ...._compute.vector import at

# A layer's strength is cut by this factor for each layer before it, as errors in the report turn
# layers towards each other. It falls as a layer gets fewer bits than `_AMPLE_BITS`.
_AMPLE_BITS = 40.0


@kernel
def rank_for(
    strengths: np.ndarray, num_subbands: int, subband: float, bits: int, snr: float, most: int
) -> int:
    """`strengths` is [1 + layer, subband], as `find_layers` leaves it."""
    best, highest = 1, 0.0
    for rank in range(1, most + 1):
        accuracy, rate = bits / (bits + _AMPLE_BITS * rank), 0.0
        for band in range(num_subbands):
            gain, product = snr / (rank * subband) * accuracy, 1.0
            for layer in range(rank):
                product *= 1 + gain * at(strengths, (1 + layer) * strengths.shape[1] + band).real
                gain *= accuracy
            rate += math.log(product)
        if rate > highest:
            best, highest = rank, rate
    return best
