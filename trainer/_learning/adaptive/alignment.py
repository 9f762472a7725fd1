"""How to measure a cell's timings, and taking them out of its channels."""

import math
from typing import NamedTuple

import numpy as np

from csifb_kernel._codecs.adaptive.learning import MOST_TIMING_BITS, SYMBOL, timings_of

from ..coherence import coherence, has_timing

_LEAST_SUBCARRIERS = 4
_UNITS_PER_TAP = 4  # each doubling costs a bit, and sharpens the delay classes
_COHERENT = 0.95  # of the neighbours' correlation, which must be left at the lag that is used


class Timing(NamedTuple):
    bits: int  # 0 where channels have no timing to speak of
    lag: int


def learn_timing(channels: np.ndarray) -> Timing:
    """A longer lag measures better in noise, until the channel itself changes over it."""
    num_subcarriers = channels.shape[2]
    if num_subcarriers < _LEAST_SUBCARRIERS or not has_timing(channels):
        return Timing(0, 1)
    lag, nearest = 1, coherence(channels, 1)
    while 8 * lag <= num_subcarriers and coherence(channels, 2 * lag) > _COHERENT * nearest:
        lag *= 2
    return Timing(min(math.ceil(math.log2(_UNITS_PER_TAP * num_subcarriers)), MOST_TIMING_BITS), lag)


def align(channels: np.ndarray, timing: Timing, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The channels without their timings, and those. What a payload's rounding would leave stays in."""
    if not timing.bits:
        return channels, np.zeros(len(channels), int)
    timings = timings_of(channels, timing.lag)
    turns = timings / SYMBOL + rng.uniform(-0.5, 0.5, len(channels)) / (1 << timing.bits)
    places = np.arange(channels.shape[2]) - (channels.shape[2] - 1) / 2
    return channels * np.exp(2j * np.pi * turns[:, None, None] * places).astype(np.complex64), timings


def usual_timing(timings: np.ndarray, bits: int) -> tuple[int, int]:
    """The middle of some timings, and the saving on those near it that makes them cheapest."""
    turns = np.exp(2j * np.pi / SYMBOL * timings)
    middle = np.angle(turns.sum())
    distances = np.abs(np.angle(turns * np.exp(-1j * middle))) / np.pi
    savings = [saving * np.mean(distances < 2.0**-saving) - (saving > 0) for saving in range(bits + 1)]
    return round(middle / (2 * np.pi) * SYMBOL) % SYMBOL, int(np.argmax(savings))
