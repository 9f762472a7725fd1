"""The law of a quantised coefficient: its context, its symbol and their integer tables.

A context is a guess at the coefficient's variance over the squared step, in half octaves. A
symbol holds the leading digits of the magnitudes of both parts, 8 * real + imaginary. The digit 7
escapes to a Golomb code. Lower digits and signs are sent as they are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._compute.buffers import aligned
from ...._compute.jit import inline
from ...._compute.vector import at
from ...._format.container import Reader
from .range_coder import PROBABILITY_BITS, golomb_bits

NUM_CONTEXTS = 64
DIGITS = 8
ESCAPE = DIGITS - 1
NUM_SYMBOLS = DIGITS**2
UNIT_CONTEXT = 20  # a variance of one squared step
COST_BITS = 12  # costs count 1/4096 bit
_HALF_OCTAVE_BITS = 7
NUDGE_PER_OCTAVE = 2 << _HALF_OCTAVE_BITS
_MOST_NUDGE = 4 * NUDGE_PER_OCTAVE

CONTEXT_VARIANCES = 2 ** ((np.arange(NUM_CONTEXTS) - UNIT_CONTEXT) / 2)
# How many low bits of each magnitude the symbol leaves out.
CONTEXT_SHIFTS = np.maximum(0, (np.arange(NUM_CONTEXTS) - UNIT_CONTEXT - 4) // 4)
# Values round up late where zero is the likely level, as the bits for a 1 would not pay.
CONTEXT_ROUNDING = 0.5 - np.minimum(0.2, 0.05 * np.log2(1 + 1.2 * CONTEXT_VARIANCES**-0.75))


class LawTables(NamedTuple):
    starts: np.ndarray  # [context, symbol + 1]: cumulative frequencies
    costs: np.ndarray  # [context, symbol], with the low bits and without signs or escapes
    nudges: np.ndarray
    centroids: np.ndarray


def _costs(frequencies: np.ndarray) -> np.ndarray:
    """An upper bound on -log2(probability). Logarithms by squaring keep this in integers."""
    logs = np.searchsorted(1 << np.arange(1, PROBABILITY_BITS + 1), frequencies, side="right").astype(
        np.int64
    )
    mantissas = frequencies << (30 - logs)
    for _ in range(COST_BITS):
        mantissas = mantissas**2 >> 30
        digits = mantissas >> 31
        logs, mantissas = 2 * logs + digits, mantissas >> digits
    # The extra unit covers the range coder's own rounding.
    return np.asarray((PROBABILITY_BITS << COST_BITS) - logs + 1)


@dataclass(frozen=True)
class Law:
    frequencies: np.ndarray  # [context, symbol]; each row adds up to 2^16
    nudges: np.ndarray  # [context, symbol]: added to the log variance of the beam and the delay
    centroids: np.ndarray  # [context, 2]: added to a magnitude of 1, and to larger ones

    def serialise(self) -> bytes:
        parts = self.frequencies.astype("<u2"), self.nudges.astype("<i2"), self.centroids.astype("<f4")
        return b"".join(part.tobytes() for part in parts)

    @classmethod
    def parse(cls, reader: Reader) -> "Law":
        shape = NUM_CONTEXTS, NUM_SYMBOLS
        frequencies = reader.bounded("frequencies", "<u2", 1, 0xFFFF, *shape).astype(np.int64)
        reader.require(
            (frequencies.sum(axis=1) == 1 << PROBABILITY_BITS).all(), "its frequencies do not add up"
        )
        nudges = reader.bounded("nudges", "<i2", -_MOST_NUDGE, _MOST_NUDGE, *shape)
        return cls(frequencies, nudges, reader.bounded("centroids", "<f4", -0.5, 0.5, NUM_CONTEXTS, 2))

    def tables(self) -> LawTables:
        return LawTables(
            aligned(np.pad(np.cumsum(self.frequencies, axis=1), ((0, 0), (1, 0))), np.int32),
            aligned(_costs(self.frequencies) + (2 * CONTEXT_SHIFTS[:, None] << COST_BITS), np.int32),
            aligned(self.nudges, np.int16),
            aligned(self.centroids, np.float32),
        )


@inline
def context_of(prior: int, bias: int) -> int:
    """From the class's variance over the squared step, in quarter octaves, and the nudges so far."""
    half_octaves = ((prior + 1) * (NUDGE_PER_OCTAVE // 4) + bias) >> _HALF_OCTAVE_BITS
    return min(max(UNIT_CONTEXT + half_octaves, 0), NUM_CONTEXTS - 1)


@inline
def symbol_of(context: int, real: int, imag: int) -> int:
    shift = at(CONTEXT_SHIFTS, context)
    return min(real >> shift, ESCAPE) * DIGITS + min(imag >> shift, ESCAPE)


@inline
def _side_bits(magnitude: int, shift: int) -> int:
    """Bits for the sign and the escape."""
    excess = (magnitude >> shift) - ESCAPE
    return min(magnitude, 1) + (golomb_bits(excess, 0) if excess >= 0 else 0)


@inline
def cost_of(law: LawTables, context: int, real: int, imag: int) -> int:
    """All that a pair of magnitudes takes."""
    shift = at(CONTEXT_SHIFTS, context)
    side_bits = _side_bits(real, shift) + _side_bits(imag, shift)
    return int(
        at(law.costs, context * NUM_SYMBOLS + symbol_of(context, real, imag)) + (side_bits << COST_BITS)
    )
