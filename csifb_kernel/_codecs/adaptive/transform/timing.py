"""A report's timing: a delay common to all paths, which shows as a phase ramp over the subcarriers.

A timing t counts 1 / SYMBOL of the OFDM symbol, late being positive, and wraps around. It multiplies
subcarrier c of C by exp(-2 pi i t / SYMBOL * (c - (C - 1) / 2)).
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import Window, column_overlaps, correlate
from ...._compute.vector import LANES, store

SYMBOL_BITS = 20
SYMBOL = 1 << SYMBOL_BITS
_ROWS_FOR_A_GUESS = 16  # enough to pick the right cycle at -5 dB, at a fraction of the cost of all


class TimingSearch(NamedTuple):
    bits: int  # a payload sends the timing in units of 1 / 2^bits symbols; 0 if it sends none
    usual: int  # the timing that the units count from
    lag: int


@inline
def count_units(span: int, bits: int) -> int:
    """The nearest signed number of 1 / 2^bits symbols, going round the shorter way."""
    units = ((span << bits) + SYMBOL // 2) >> SYMBOL_BITS
    return (units + (1 << bits >> 1)) % (1 << bits) - (1 << bits >> 1)


@inline
def moved(timing: int, units: int, bits: int) -> int:
    return (timing + units * (SYMBOL >> bits)) % SYMBOL


@inline
def _refined(timing: float, correlation: complex, lag: int) -> float:
    """The timing nearest to a guess that gives a correlation its phase. Both count symbols."""
    turns = -math.atan2(correlation.imag, correlation.real) / (2 * math.pi) - timing * lag
    return timing + (turns - math.floor(turns + 0.5)) / lag


@kernel
def measure_timing(channel: Window, num_antennas: int, num_subcarriers: int, lag: int) -> int:
    """The mean delay of [antenna, subcarrier]: -arg(sum conj(h[c]) h[c + lag]) / (2 pi lag).

    A lag of 1 gives it without ambiguity, but too roughly in noise, so the longer lag refines it.
    """
    values, start, stride = channel
    skip = (num_antennas // _ROWS_FOR_A_GUESS) | 1  # odd, so as to visit every row of a panel
    few = (num_antennas + skip - 1) // skip
    timing = _refined(0.0, correlate((values, start, stride * skip), 1, few, num_subcarriers - 1), 1)
    timing = _refined(timing, correlate(channel, lag, num_antennas, num_subcarriers - lag), lag)
    return round(timing * SYMBOL) % SYMBOL


@kernel
def choose_timing(search: TimingSearch | None, channel: Window, num_antennas: int, num_columns: int) -> int:
    """The nearest to the channel's timing that a payload can send."""
    if search is None:
        return 0
    timing = measure_timing(channel, num_antennas, num_columns, search.lag) if search.bits else 0
    return moved(search.usual, count_units(timing - search.usual, search.bits), search.bits)


@kernel
def match_timing(
    reference: Window, channel: Window, num_antennas: int, num_subcarriers: int, work: np.ndarray
) -> int:
    """The timing that brings a reference closest to the channel: the slope of their cross-spectrum."""
    for column in range(0, num_subcarriers, LANES):
        overlaps = column_overlaps(reference, channel, num_antennas, column, num_subcarriers - column)
        store(work, column, overlaps)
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
