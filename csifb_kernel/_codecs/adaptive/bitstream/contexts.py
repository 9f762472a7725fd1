"""The context model: the probabilities under which a coefficient's two indices are range coded.

A context is the coefficient's expected variance over the squared step, in half octaves:

    context = 20 + 2 log2(variance / step^2) + the offsets of its beam and of its delay

Each coded symbol then updates those two offsets, since a large coefficient makes large ones likely
on the same beam and at the same delay.

A symbol holds the leading digits of both magnitudes, as 8 * real + imaginary. The digit 7 escapes to
a Golomb code. Lower digits and signs are sent raw.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline
from ...._compute.simd.vector import at
from ...._dsp.products import clear
from .range_coder import COST_BITS, golomb_bits
from .scan import attenuation_of, groups_of

NUM_CONTEXTS = 64
DIGITS = 8
ESCAPE = DIGITS - 1
NUM_SYMBOLS = DIGITS**2
UNIT_CONTEXT = 20  # a variance of one squared step
_HALF_OCTAVE_BITS = 7
OFFSET_PER_OCTAVE = 2 << _HALF_OCTAVE_BITS

CONTEXT_VARIANCES = 2 ** ((np.arange(NUM_CONTEXTS) - UNIT_CONTEXT) / 2)
# How many low bits of each magnitude the symbol leaves out.
CONTEXT_SHIFTS = np.maximum(0, (np.arange(NUM_CONTEXTS) - UNIT_CONTEXT - 4) // 4)


class Contexts(NamedTuple):
    starts: np.ndarray  # [context, symbol + 1]: cumulative frequencies
    costs: np.ndarray  # [context, symbol], with the low bits and without signs or escapes
    updates: np.ndarray  # [context, symbol]: added to the offsets of the beam and the delay
    centroids: np.ndarray  # [context, 2]: added to a magnitude of 1, and to larger ones
    offsets: np.ndarray  # scratch: for each group of the scan, the sum of its updates so far


@inline
def reset_contexts(contexts: Contexts) -> None:
    clear(contexts.offsets, 0, len(contexts.offsets))


@inline
def context_for(contexts: Contexts, entry: int, step: int) -> int:
    beam, delay = groups_of(entry)
    prior = (step - attenuation_of(entry) + 1) * (OFFSET_PER_OCTAVE // 4)
    half_octaves = (prior + at(contexts.offsets, beam) + at(contexts.offsets, delay)) >> _HALF_OCTAVE_BITS
    return min(max(UNIT_CONTEXT + half_octaves, 0), NUM_CONTEXTS - 1)


@inline
def update_contexts(contexts: Contexts, entry: int, context: int, symbol: int) -> None:
    (beam, delay), update = groups_of(entry), at(contexts.updates, context * NUM_SYMBOLS + symbol)
    contexts.offsets[np.uint64(beam)] += update
    contexts.offsets[np.uint64(delay)] += update


@inline
def symbol_of(context: int, real: int, imag: int) -> int:
    shift = at(CONTEXT_SHIFTS, context)
    return min(real >> shift, ESCAPE) * DIGITS + min(imag >> shift, ESCAPE)


@inline
def _sign_and_escape_bits(magnitude: int, shift: int) -> int:
    excess = (magnitude >> shift) - ESCAPE
    return min(magnitude, 1) + (golomb_bits(excess, 0) if excess >= 0 else 0)


@inline
def cost_of(contexts: Contexts, context: int, real: int, imag: int) -> int:
    """All that a pair of magnitudes takes."""
    shift = at(CONTEXT_SHIFTS, context)
    raw_bits = _sign_and_escape_bits(real, shift) + _sign_and_escape_bits(imag, shift)
    symbol = symbol_of(context, real, imag)
    return int(at(contexts.costs, context * NUM_SYMBOLS + symbol) + (raw_bits << COST_BITS))
