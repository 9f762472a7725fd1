"""A report's timing, which shows as a phase that grows from subcarrier to subcarrier.

A timing counts 1 / SYMBOL of the OFDM symbol, late being positive, and wraps around.
"""

import cmath
import math

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import Window, correlate
from ...._compute.vector import LANES, store
from .phases import column_overlaps

SYMBOL_BITS = 20
SYMBOL = 1 << SYMBOL_BITS
_ROWS_FOR_A_GUESS = 16


@inline
def _refined(timing: float, correlation: complex, lag: int) -> float:
    """The timing nearest to a guess that gives a correlation its phase. Both count symbols."""
    turns = -math.atan2(correlation.imag, correlation.real) / (2 * math.pi) - timing * lag
    return timing + (turns - math.floor(turns + 0.5)) / lag


@kernel
def measure_timing(channel: Window, num_antennas: int, num_subcarriers: int, lag: int) -> int:
    """Where the channel's energy lies. Neighbouring subcarriers tell that without ambiguity, but
    too roughly in noise, so those `lag` apart refine it."""
    values, start, stride = channel
    skip = (num_antennas // _ROWS_FOR_A_GUESS) | 1  # odd, so as to visit every row of a panel
    few = (num_antennas + skip - 1) // skip
    timing = _refined(0.0, correlate((values, start, stride * skip), 1, few, num_subcarriers - 1), 1)
    timing = _refined(timing, correlate(channel, lag, num_antennas, num_subcarriers - lag), lag)
    return round(timing * SYMBOL) % SYMBOL


@kernel
def match_timing(
    reference: Window, channel: Window, num_antennas: int, num_subcarriers: int, work: np.ndarray
) -> int:
    """The timing that brings a reference closest to the channel."""
    for column in range(0, num_subcarriers, LANES):
        store(
            work, column, column_overlaps(reference, channel, num_antennas, column, num_subcarriers - column)
        )
    timing, lag = 0.0, 1
    while 2 * lag <= num_subcarriers:
        timing = _refined(timing, correlate((work, 0, 0), lag, 1, num_subcarriers - lag), lag)
        lag *= 2
    return round(timing * SYMBOL) % SYMBOL


@kernel
def fill_ramp(timing: int, num_columns: int, ramp: np.ndarray) -> None:
    """The phasors that take a timing out of the first half of the band. The rest mirror them."""
    angle = 2 * math.pi * timing / SYMBOL
    phasor, turn = cmath.rect(1.0, -angle * (num_columns - 1) / 2), cmath.rect(1.0, angle)
    for column in range(len(ramp)):
        ramp[column] = phasor
        phasor *= turn
