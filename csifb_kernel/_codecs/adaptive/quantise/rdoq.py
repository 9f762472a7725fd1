"""Rate-distortion optimised quantisation (RDOQ): one pass along the scan, at one step.

With c in steps, a dead-zone quantiser proposes the indices q. They are sent in the place of zeros if

    |c|^2 - |c - q|^2  >  lambda * (bits(q) - bits(0))

and if the budget allows. Lambda is not sent, so it can follow the budget: it rises when the forecast
for the rest of the scan exceeds the bits that are left. None of this is format.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.vector import at
from ..bitstream.coefficients import Coder, Nonzero, set_nonzero
from ..bitstream.contexts import (
    CONTEXT_VARIANCES,
    NUM_SYMBOLS,
    context_for,
    cost_of,
    reset_contexts,
    symbol_of,
    update_contexts,
)
from ..bitstream.range_coder import COST_BITS
from ..bitstream.scan import attenuation_of, position_of
from .dequantise import wiener_gain
from .forecast import SMALLEST_SENT, Energies, bits_for
from .steps import step_size

MOST_MAGNITUDE = 60_000.0  # keeps every escape within one step of the range coder
# The dead zone widens where zero is the likely index, as the bits for a 1 would not pay.
CONTEXT_ROUNDING = 0.5 - np.minimum(0.2, 0.05 * np.log2(1 + 1.2 * CONTEXT_VARIANCES**-0.75))

# These were tuned on a split of the uplink training sets. Lambdas are in squared steps for each bit.
_LAMBDA = 0.085  # a higher one zeroes more coefficients, and leaves the bits to a finer step
_LEAST_BOOST, _MOST_BOOST = 0.3, 1.8  # on lambda: a wider range saves passes, and spends bits less evenly
_STEADYING_BITS = 40  # keeps the boost from swinging over the last few coefficients
_SLOPE = 0.13  # of distortion against rate for the whole payload: what an unused bit could have bought
_NEVER_SENT = 7  # in attenuation below the squared step: no lambda would send less, so it is not tried


class Trial(NamedTuple):
    step: int
    budget: int
    forecast: float  # in bits
    correction: float  # the factor by which the forecast is known to be off
    slot: int


class Pass(NamedTuple):
    num_nonzeros: int
    captured: float  # the energy that the indices remove, in squared steps
    shortfall: float  # what a step that just filled the budget might have removed as well
    load: float  # the bits that the step would take at the usual lambda, over the budget


@inline
def _boost(bits_ahead: float, bits_left: float) -> float:
    pressure = (bits_ahead + _STEADYING_BITS) / (max(bits_left, 0.0) + _STEADYING_BITS)
    return min(max((pressure * pressure) * (pressure * pressure), _LEAST_BOOST), _MOST_BOOST)


@kernel
def quantise(
    coder: Coder,
    energies: Energies,
    coefficients: np.ndarray,
    first: int,
    stop: int,
    noise: float,
    trial: Trial,
) -> Pass:
    """Fill a slot from a range of the scan. `noise` is what the decoder will shrink in each coefficient."""
    keep_apart()
    step, left, bits_ahead, correction, slot = trial
    entries, contexts, measured = coder.scan.entries, coder.contexts, energies.by_place
    scanned_contexts, nonzeros, per_step = (
        coder.scanned_contexts[slot],
        coder.nonzeros[slot],
        step_size(-step),
    )
    noise = noise * step_size(-2 * step)
    while stop > first and (
        at(measured, stop - 1) > step + SMALLEST_SENT
        or attenuation_of(at(entries, stop - 1)) > step + coder.reach
    ):
        stop -= 1
    count, unused, unpaid, captured, missed, boosts = 0, left, 0, 0.0, 0.0, 1.0
    reset_contexts(contexts)
    for place in range(first, stop):
        entry, attenuation, symbol = at(entries, place), int(at(measured, place)), 0
        context = context_for(contexts, entry, step)
        scanned_contexts[np.uint64(place)] = context
        zero_cost = at(contexts.costs, context * NUM_SYMBOLS)
        left -= zero_cost
        if attenuation < step + _NEVER_SENT:
            value, rounding = at(coefficients, position_of(entry)), at(CONTEXT_ROUNDING, context)
            x = min(abs(value.real) * per_step, MOST_MAGNITUDE)
            y = min(abs(value.imag) * per_step, MOST_MAGNITUDE)
            real, imag = int(x + rounding), int(y + rounding)
            extra = cost_of(contexts, context, real, imag) - zero_cost
            gain = real * (2 * x - real) + imag * (2 * y - imag)
            gain *= wiener_gain(noise, context, x * x + y * y)
            boost = _boost(bits_ahead * correction, left / (1 << COST_BITS))
            bits_ahead -= bits_for(attenuation, step) if attenuation < step + SMALLEST_SENT else 0.0
            if gain > _LAMBDA / (1 << COST_BITS) * boost * extra and real | imag:
                if max(extra, 0) <= left and count + 1 < len(nonzeros):
                    symbol = symbol_of(context, real, imag)
                    real, imag = -real if value.real < 0 else real, -imag if value.imag < 0 else imag
                    set_nonzero(nonzeros, count, Nonzero(place, position_of(entry), context, real, imag))
                    left -= extra
                    count, unused, captured, boosts = count + 1, left, captured + gain, boosts + boost
                else:
                    unpaid = unpaid + extra
                    missed = missed + max(gain - _SLOPE * extra / (1 << COST_BITS), 0.0)
        update_contexts(contexts, entry, context, symbol)
    load = (
        (trial.budget - unused + unpaid + 1) / (trial.budget + 1) * math.sqrt(math.sqrt(boosts / (count + 1)))
    )
    return Pass(count, captured, missed + _SLOPE * unused / (1 << COST_BITS), load)
