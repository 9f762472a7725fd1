"""Bringing a channel of any finite scale into the range where float32 is safe."""

import math

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.simd.vector import at
from .products import energy_of, window_of

# Between these, no square or sum that a codec forms leaves the range of float32.
_LEAST_POWER = 2.0**-40
_MOST_POWER = 2.0**40


@inline
def mean_power(channel: np.ndarray) -> float:
    return energy_of(window_of(channel).values, channel.size) / channel.size


@inline
def is_safe(power: float) -> bool:
    return _LEAST_POWER < power < _MOST_POWER


@kernel
def rescale(channel: np.ndarray, out: np.ndarray) -> float:
    """Copy times the power of two that brings the largest part just under 1, which rounds nothing.

    Returns the factor that undoes this. It is 0 or not finite if the channel is, and nothing is copied.
    """
    peak = total = 0.0
    for index in range(channel.size):
        real, imag = abs(float(at(channel, index).real)), abs(float(at(channel, index).imag))
        peak, total = max(peak, real, imag), total + real + imag
    if not 0 < total < math.inf:
        return total
    exponent = int(np.float64(peak).view(np.int64)) >> 52
    gain = float(np.int64((2045 - exponent) << 52).view(np.float64))
    for index in range(channel.size):
        out[index] = complex(float(at(channel, index).real) * gain, float(at(channel, index).imag) * gain)
    return 1 / gain
