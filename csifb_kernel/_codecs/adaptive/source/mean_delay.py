"""Measuring the timing that a whole channel's report sends: its mean delay, or near its first path."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, take_complex
from ...._dsp.products import Window, correlate
from ...._dsp.timing import refined
from ..transform.ramp import as_timing, count_units, moved

_ROWS_FOR_A_GUESS = 16  # enough to pick the right cycle at -5 dB, at a fraction of the cost of all
# A tap is 1 / C of the symbol. These were tuned on a split of the uplink training sets.
_COMPACT = 0.93  # coherence over 1/32 of the band. Above it, no time is spent on a delay profile
_PROFILE_LAGS, _PROFILE_TAPS = 16, 64  # the profile resolves about 4 taps, and repeats after 64
_FIRST_PATH_SHARE = 0.1  # of the power: a lower one takes noise and sidelobes for paths
_MOST_TAPS_AFTER = 5.0  # the first path, that a timing may lie


class TimingSearch(NamedTuple):
    bits: int  # a payload sends the timing in units of 1 / 2^bits symbols; 0 if it sends none
    usual: int  # the timing that the units count from
    lag: int
    correlations: np.ndarray  # scratch


@kernel
def new_timing_search(room: Room, bits: int, usual: int, lag: int) -> TimingSearch:
    return TimingSearch(bits, usual, lag, take_complex(room, _PROFILE_LAGS))


@inline
def _share_at(correlations: np.ndarray, turns: float) -> float:
    """The share of the power near a delay that turns the first lag by that much, by Blackman-Tukey."""
    turn, total = cmath.rect(1.0, 2 * math.pi * turns), 0j
    for index in range(_PROFILE_LAGS - 1, 0, -1):
        total = (total + at(correlations, index)) * turn
    return (2 * total.real + 1) / _PROFILE_LAGS


@kernel
def _first_path(
    rows: Window, num_rows: int, num_columns: int, signal: float, mean: float, work: np.ndarray
) -> float:
    """The earliest strong peak of the power delay profile, if that comes before the mean delay."""
    spacing = max(num_columns // _PROFILE_TAPS, 1)
    for index in range(1, _PROFILE_LAGS):
        taper, lag = (1 - index / _PROFILE_LAGS) / signal, index * spacing
        work[index] = taper * correlate(rows, lag, num_rows, max(num_columns - lag, 0))
    first, later, here = mean, math.inf, math.inf
    for tap in range(-1, num_columns // (4 * spacing)):
        earlier = _share_at(work, (mean - tap / num_columns) * spacing)
        if later < here > max(earlier, _FIRST_PATH_SHARE):
            vertex = (later - earlier) / (2 * (2 * here - earlier - later))
            first = mean - (tap - 1 - vertex) / num_columns
        later, here = here, earlier
    return first


@kernel
def measure_timing(search: TimingSearch, channel: Window, num_antennas: int, num_subcarriers: int) -> int:
    """The mean delay of [antenna, subcarrier]: -arg(sum conj(h[c]) h[c + lag]) / (2 pi lag).

    A lag of 1 gives it without ambiguity, but too roughly in noise, so the model's lag refines it.
    Strong echoes pull the mean far behind the first path, which would then fall outside the delay
    basis. So the timing of a channel with a long delay spread stays close to its first path.
    """
    (values, start, stride), lag, far = channel, search.lag, max(num_subcarriers // 32, 1) + 1
    skip = (num_antennas // _ROWS_FOR_A_GUESS) | 1  # odd, so as to visit every row of a panel
    few, num_few = Window(values, start, stride * skip), (num_antennas + skip - 1) // skip
    nearest = correlate(few, 1, num_few, num_subcarriers - 1)
    timing = refined(0.0, nearest, 1)
    timing = refined(timing, correlate(channel, lag, num_antennas, num_subcarriers - lag), lag)
    count = max(num_subcarriers - far, 0)
    if abs(correlate(few, far, num_few, count)) * (num_subcarriers - 1) < _COMPACT * abs(nearest) * count:
        first = _first_path(few, num_few, num_subcarriers, abs(nearest), timing, search.correlations)
        timing = min(timing, first + _MOST_TAPS_AFTER / num_subcarriers)
    return as_timing(timing)


@kernel
def choose_timing(search: TimingSearch, channel: Window, num_antennas: int, num_columns: int) -> int:
    """The nearest to the channel's timing that a payload can send."""
    timing = measure_timing(search, channel, num_antennas, num_columns) if search.bits else 0
    return moved(search.usual, count_units(timing - search.usual, search.bits), search.bits)
