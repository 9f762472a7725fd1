"""A report's timing, and the phase ramp that takes it out.

A timing counts 1 / SYMBOL of the OFDM symbol, and wraps around.
"""

import cmath
import math

import numpy as np

from ...._compute.jit import inline, kernel

SYMBOL_BITS = 20
SYMBOL = 1 << SYMBOL_BITS


@inline
def as_timing(symbols: float) -> int:
    return round(symbols * SYMBOL) % SYMBOL


@inline
def count_units(span: int, bits: int) -> int:
    """The nearest signed number of 1 / 2^bits symbols, going round the shorter way."""
    units = ((span << bits) + SYMBOL // 2) >> SYMBOL_BITS
    return (units + (1 << bits >> 1)) % (1 << bits) - (1 << bits >> 1)


@inline
def moved(timing: int, units: int, bits: int) -> int:
    return (timing + units * (SYMBOL >> bits)) % SYMBOL


@kernel
def fill_ramp(timing: int, num_columns: int, ramp: np.ndarray) -> None:
    """The phasors that take a timing out of the first half of the band. The rest mirror them."""
    angle = 2 * math.pi * timing / SYMBOL
    phasor, turn = cmath.rect(1.0, -angle * (num_columns - 1) / 2), cmath.rect(1.0, angle)
    for column in range(len(ramp)):
        ramp[column] = phasor
        phasor *= turn
