"""One pass of the encoder along the scan: a level for each coefficient. None of this is format."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import kernel
from ...._compute.vector import at
from .entries import adapt, context_for, forget, level_of, position_of
from .law import CONTEXT_ROUNDING, COST_BITS, NUM_SYMBOLS, LawTables, cost_of, symbol_of
from .levels import RECORD, Job, Work

MOST_MAGNITUDE = 60_000.0  # keeps every escape within one step of the range coder


class Pass(NamedTuple):
    stop: int  # the places that the budget reaches
    num_records: int
    needed: int  # the cost up to the last level worth sending, which may be over the budget
    captured: float  # the energy that the levels take out, in squared steps
    missed: float  # the same for those that did not fit


@kernel
def quantise(
    law: LawTables,
    work: Work,
    job: Job,
    coefficients: np.ndarray,
    step: int,
    price: float,
    budget: int,
    slot: int,
) -> Pass:
    """Send each level whose gain is worth its bits, at a `price` in squared steps for one."""
    scan, per_step, unit_price = work.scan, 2 ** (step / 8), price / (1 << COST_BITS)
    contexts, records = work.contexts[slot], work.records[slot]
    spent = unpaid = needed = count = 0
    captured = missed = 0.0
    stop, left = job.size, budget
    forget(scan)
    for place in range(job.num_anchors, job.size):
        entry = at(scan.entries, place)
        if level_of(entry) > step + work.rule.reach:
            stop = min(stop, place)
            break
        context = context_for(scan, entry, step)
        zero_cost, symbol = at(law.costs, context * NUM_SYMBOLS), 0
        contexts[np.uint64(place)] = context
        if spent + zero_cost > left:  # the payload ends here, and the rest only tells what it missed
            stop, left = min(stop, place), -1
        value = at(coefficients, position_of(entry))
        x, y = abs(value.real) * per_step, abs(value.imag) * per_step
        # Most coefficients could not pay even for a lone 1, and this one test sends them on.
        if 2 * max(x, y) - 1 > unit_price * (at(law.costs, context * NUM_SYMBOLS + 1) - zero_cost):
            x, y, rounding = min(x, MOST_MAGNITUDE), min(y, MOST_MAGNITUDE), at(CONTEXT_ROUNDING, context)
            real, imag = int(x + rounding), int(y + rounding)
            extra = cost_of(law, context, real, imag) - zero_cost
            gain = real * (2 * x - real) + imag * (2 * y - imag)
            if gain > unit_price * extra and real | imag:
                needed = spent + unpaid + zero_cost + extra
                if spent + zero_cost + extra <= left and RECORD * (count + 1) < len(records):
                    symbol, spent, captured = symbol_of(context, real, imag), spent + extra, captured + gain
                    record = np.uint64(RECORD * count)
                    records[record], records[record + np.uint64(1)] = place, context
                    records[record + np.uint64(2)] = -real if value.real < 0 else real
                    records[record + np.uint64(3)] = -imag if value.imag < 0 else imag
                    count += 1
                else:
                    unpaid, missed = unpaid + extra, missed + gain
                    if left < 0:
                        symbol = symbol_of(context, real, imag)
        spent += zero_cost
        adapt(scan, entry, at(law.nudges, context * NUM_SYMBOLS + symbol))
    return Pass(stop, count, needed, captured, missed)
