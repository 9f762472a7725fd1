"""Timing: a delay common to all paths, which shows as a phase ramp over the subcarriers.

A timing of t symbols multiplies subcarrier c of C by exp(-2 pi i t (c - (C - 1) / 2)).
"""

import math

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.simd.vector import LANES, store
from .products import Window, column_overlaps, correlate


@inline
def refined(timing: float, correlation: complex, lag: int) -> float:
    """The timing nearest to a guess that gives a correlation over `lag` subcarriers its phase."""
    turns = -math.atan2(correlation.imag, correlation.real) / (2 * math.pi) - timing * lag
    return timing + (turns - math.floor(turns + 0.5)) / lag


@kernel
def match_timing(
    reference: Window, channel: Window, num_rows: int, num_subcarriers: int, cross: np.ndarray
) -> float:
    """The timing that brings a reference closest to the channel: the slope of their cross-spectrum.

    That is left in `cross`. Each doubling of the lag refines the slope, and the shorter ones pick the cycle.
    """
    for column in range(0, num_subcarriers, LANES):
        store(cross, column, column_overlaps(reference, channel, num_rows, column, num_subcarriers - column))
    timing, lag = 0.0, 1
    while 2 * lag <= num_subcarriers:
        timing = refined(timing, correlate(Window(cross, 0, 0), lag, 1, num_subcarriers - lag), lag)
        lag *= 2
    return timing
