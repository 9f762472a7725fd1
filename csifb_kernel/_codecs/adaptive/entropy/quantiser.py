"""One pass of the encoder along the scan: a level for each coefficient. None of this is format."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.vector import at
from .entries import adapt, context_for, forget, level_of, position_of
from .forecast import SMALLEST_SENT, bits_for
from .law import CONTEXT_ROUNDING, COST_BITS, NUM_SYMBOLS, LawTables, cost_of, symbol_of
from .levels import signal_share
from .work import RECORD, Job, Work

MOST_MAGNITUDE = 60_000.0  # keeps every escape within one step of the range coder
_PRICE = 0.085  # of a bit, in squared steps
_LEAST_MARKUP, _MOST_MARKUP, _STEADYING_BITS = 0.3, 1.8, 40
_WORTH_OF_A_BIT = 0.13  # to the whole payload, which could spend it on a finer step
_NEVER_SENT = 7  # levels below the squared step


class Attempt(NamedTuple):
    step: int
    budget: int
    forecast: float  # in bits
    correction: float  # by which the forecast is known to be off
    slot: int


class Outcome(NamedTuple):
    num_records: int
    captured: float  # the energy that the levels take out, in squared steps
    regret: float  # what a step that just filled the budget might have taken out as well
    load: float  # the bits that the step would take at the usual price, over the budget


@inline
def _markup(ahead: float, left: float) -> float:
    """The price of a bit is not sent. It follows what is still to come, so that the bits just last."""
    pressure = (ahead + _STEADYING_BITS) / (max(left, 0.0) + _STEADYING_BITS)
    return min(max((pressure * pressure) * (pressure * pressure), _LEAST_MARKUP), _MOST_MARKUP)


@kernel
def quantise(
    law: LawTables, work: Work, coefficients: np.ndarray, job: Job, stop: int, attempt: Attempt
) -> Outcome:
    """Send each level whose gain is worth its bits."""
    scan, sizes, (step, left, ahead, correction, slot) = work.scan, work.sizes, attempt
    contexts, records, per_step = work.contexts[slot], work.records[slot], 2 ** (step / 8)
    start, noise = job.num_anchors, job.noise * per_step**2
    while stop > start and (
        at(sizes, stop - 1) > step + SMALLEST_SENT
        or level_of(at(scan.entries, stop - 1)) > step + work.rule.reach
    ):
        stop -= 1
    count, unused, unpaid, captured, missed, markups = 0, left, 0, 0.0, 0.0, 1.0
    forget(scan)
    for place in range(start, stop):
        entry, size, symbol = at(scan.entries, place), int(at(sizes, place)), 0
        context = context_for(scan, entry, step)
        contexts[np.uint64(place)] = context
        zero_cost = at(law.costs, context * NUM_SYMBOLS)
        left -= zero_cost
        if size < step + _NEVER_SENT:
            value, rounding = at(coefficients, position_of(entry)), at(CONTEXT_ROUNDING, context)
            x = min(abs(value.real) * per_step, MOST_MAGNITUDE)
            y = min(abs(value.imag) * per_step, MOST_MAGNITUDE)
            real, imag = int(x + rounding), int(y + rounding)
            extra = cost_of(law, context, real, imag) - zero_cost
            gain = real * (2 * x - real) + imag * (2 * y - imag)
            gain *= signal_share(noise, context, x * x + y * y)
            markup = _markup(ahead * correction, left / (1 << COST_BITS))
            ahead -= bits_for(size, step) if size < step + SMALLEST_SENT else 0.0
            if gain > _PRICE / (1 << COST_BITS) * markup * extra and real | imag:
                if max(extra, 0) <= left and RECORD * (count + 1) < len(records):
                    symbol, record = symbol_of(context, real, imag), np.uint64(RECORD * count)
                    records[record], records[record + np.uint64(1)] = place, context
                    records[record + np.uint64(2)] = -real if value.real < 0 else real
                    records[record + np.uint64(3)] = -imag if value.imag < 0 else imag
                    left -= extra
                    count, unused, captured, markups = count + 1, left, captured + gain, markups + markup
                else:
                    unpaid = unpaid + extra
                    missed = missed + max(gain - _WORTH_OF_A_BIT * extra / (1 << COST_BITS), 0.0)
        adapt(scan, entry, at(law.nudges, context * NUM_SYMBOLS + symbol))
    load = (attempt.budget - unused + unpaid + 1) / (attempt.budget + 1) * (markups / (count + 1)) ** 0.25
    return Outcome(count, captured, missed + _WORTH_OF_A_BIT * unused / (1 << COST_BITS), load)
