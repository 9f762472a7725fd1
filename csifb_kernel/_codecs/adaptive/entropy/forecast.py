"""A forecast of the bits that a step will take, from the sizes that the coefficients really have."""

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import clear
from ...._compute.vector import at
from .entries import level_of, position_of
from .work import Job, Work

SMALLEST_SENT = 4  # in levels below the squared step
_LEAST_BITS, _BITS_AT_THE_STEP = 6.0, 4.5


@kernel
def measure_sizes(work: Work, job: Job, coefficients: np.ndarray, deepest: int) -> int:
    """Note each coefficient's true level, down to an expected one. Returns the place after the last."""
    entries, histogram, sizes = work.scan.entries, work.histogram, work.sizes
    clear(histogram, 0, len(histogram))
    for place in range(job.num_anchors, job.size):
        entry = at(entries, place)
        if level_of(entry) > deepest:
            return place
        value = at(coefficients, position_of(entry))
        # A float's leading bits are its logarithm, near enough.
        digits = int(np.float32(value.real * value.real + value.imag * value.imag).view(np.int32))
        size = min(max((127 << 2) - (digits >> 21), 0), len(histogram) - 1)
        sizes[np.uint64(place)] = size
        histogram[np.uint64(size)] += 1
    return job.size


@inline
def bits_for(size: int, step: int) -> float:
    """Of a coefficient that is sent. The least includes the zeros around it."""
    return max(_LEAST_BITS, _BITS_AT_THE_STEP + (step - size) / 4)


@kernel
def forecast(work: Work, step: int) -> float:
    bits = 1.0
    for size in range(min(step + SMALLEST_SENT, len(work.histogram))):
        bits += at(work.histogram, size) * bits_for(size, step)
    return bits
