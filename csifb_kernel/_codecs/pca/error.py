"""What a payload loses, from the UE's own coefficients.

With x the estimate at unit power, s its signal at unit power, r the mean plus the coded components, and
g the decoder's gain, a channel of N entries has

    NMSE = 1 - 2 g Re<s, r> / N + g^2 |r|^2 / N      <s, r> = (<x, r> - <noise, r>) / sqrt(1 - noise share)
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._dsp.cell_noise import delay_floor
from ..._dsp.cells import Grid
from ..._dsp.noise import noise_under
from ..._dsp.products import dot_parts, window_of

# A component has the noise that a codeword follows, which for the weakest ones is only a part.
_NOISE_FOLLOWED = 0.85
_CLUTTER_OVER_OUTSIDE = 2.0  # the quietest delays hold less than what the components leave out
_MOST_NOISE = 0.97


class Gauge(NamedTuple):
    grid: Grid
    mean: np.ndarray  # empty if it is too small to matter
    mean_energy: float
    signal_gain: float
    outside: float  # the signal's usual share outside the components
    found: float  # the share of a coefficient that the projection finds
    work: np.ndarray


class Measured(NamedTuple):
    """Of an estimate at unit power."""

    size: int
    noise: float
    along_mean: float


@kernel
def measure(gauge: Gauge, channel: np.ndarray, power: float) -> Measured:
    values, gain = window_of(channel).values, 1 / math.sqrt(power)
    floor, usual = delay_floor(gauge.grid, values, gain, gauge.work), 1 - 1 / gauge.signal_gain**2
    noise = noise_under(floor, _CLUTTER_OVER_OUTSIDE * gauge.outside, usual) if floor else usual
    return Measured(
        len(values), min(noise, _MOST_NOISE), gain * dot_parts(gauge.mean, 0, values, 0, len(gauge.mean))
    )


@inline
def decoder_gain(power: float, signal_gain: float) -> float:
    """The encoder scaled signal plus noise to unit power. This undoes that, but never exceeds unit power."""
    return 1 / math.sqrt(max(power, 1 / signal_gain**2))


@inline
def error_of(gauge: Gauge, measured: Measured, count: int, along: float, energy: float) -> float:
    """`along` and `energy` are what `count` coded components add to Re<x, r> and to |r|^2."""
    size, noise, along_mean = measured
    power = (energy + gauge.mean_energy) / size
    gain = decoder_gain(power, gauge.signal_gain)
    overlap = (along / gauge.found + along_mean - _NOISE_FOLLOWED * noise * count) / (
        size * math.sqrt(1 - noise)
    )
    return max(1 - 2 * gain * overlap + gain * gain * power, 0.0)
