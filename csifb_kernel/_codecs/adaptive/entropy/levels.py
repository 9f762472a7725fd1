"""The levels of a payload: writing them, reading them, and the coefficients that they stand for."""

from typing import NamedTuple

import numpy as np

from ...._compute.buffers import zeros
from ...._compute.jit import inline, kernel
from ...._compute.vector import at
from .anchor import VALUE_BITS, Anchors, anchor_value, move_to_front
from .entries import Scan, adapt, context_for, forget, level_of, position_of
from .law import (
    CONTEXT_SHIFTS,
    CONTEXT_VARIANCES,
    COST_BITS,
    DIGITS,
    ESCAPE,
    NUM_SYMBOLS,
    LawTables,
    cost_of,
    symbol_of,
)
from .range_coder import (
    PROBABILITY_BITS,
    Coder,
    finish,
    lies_below,
    peek,
    put,
    put_bits,
    put_golomb,
    put_signed,
    raw_bits_taken,
    take,
    take_bits,
    take_golomb,
    take_signed,
)
from .steps import COARSEST_STEP, FINEST_STEP, StepRule, expected_step, step_spacing

RECORD = 4  # numbers for a coefficient that is not zero: its place, its context and its two levels
_LEAST_SIGNAL_SHARE = 0.2
TUNE = np.array([0.085, 0.03, 6.0, 4.5, 4.0, 0.13, 300, 0.2, 40, 0.3, 1.8, 0, 0, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0, 0])


class Work(NamedTuple):
    """An encoder keeps two slots of levels: its best so far, and the one that it is trying."""

    rule: StepRule
    scan: Scan
    anchors: Anchors
    contexts: np.ndarray  # [slot, place]
    records: np.ndarray  # [slot, record x RECORD]
    sizes: np.ndarray  # per place: the level that the coefficient really has
    histogram: np.ndarray  # of those
    tune: np.ndarray


class Job(NamedTuple):
    bits: int
    header_bits: int  # those that other stages took
    size: int  # of the scan
    num_anchors: int
    noise: float  # in a coefficient, if the decoder is to shrink it


class Plan(NamedTuple):
    offset: int  # from the expected step, in spacings
    step: int
    slot: int
    start: int  # of the places that are coded; anchors come before
    num_records: int


def new_work(
    rule: StepRule,
    scan: Scan,
    layer_size: int,
    choice_bits: tuple[int, ...],
    most_records: int,
    num_slots: int,
) -> Work:
    anchors = Anchors(layer_size, choice_bits, *(zeros(len(choice_bits), np.int64) for _ in range(2)))
    size = len(scan.entries)
    records = zeros((num_slots, RECORD * (min(size, most_records) + 1)), np.int32)
    contexts, sizes = zeros((num_slots, size), np.uint8), zeros(size, np.uint8)
    return Work(rule, scan, anchors, contexts, records, sizes, zeros(FINEST_STEP + 8, np.int64), TUNE)


@inline
def anchor_bits(work: Work, job: Job) -> int:
    bits = 0
    for layer in range(job.num_anchors):
        bits += work.anchors.choice_bits[layer] + VALUE_BITS
    return bits


@inline
def budget_of(spare_bits: int) -> int:
    """One unit covers the range coder's rounding so far."""
    return (spare_bits << COST_BITS) - 1


@inline
def _put_part(coder: Coder, out: np.ndarray, level: int, shift: int) -> Coder:
    magnitude = abs(level)
    if magnitude >> shift >= ESCAPE:
        coder = put_golomb(coder, out, (magnitude >> shift) - ESCAPE, 0)
    if shift:
        coder = put_bits(coder, out, magnitude & ((1 << shift) - 1), shift)
    return put_bits(coder, out, 1 if level < 0 else 0, min(magnitude, 1))


@kernel
def write_levels(coder: Coder, law: LawTables, work: Work, plan: Plan, bits: int, out: np.ndarray) -> None:
    """Finish a payload whose header is written."""
    coder = put_signed(coder, out, plan.offset, work.rule.order)
    for layer in range(plan.start):
        coder = put_bits(coder, out, at(work.anchors.choices, layer), work.anchors.choice_bits[layer])
        coder = put_bits(coder, out, at(work.anchors.values, layer), VALUE_BITS)
    contexts, records, place = work.contexts[plan.slot], work.records[plan.slot], plan.start
    # The zeros after the last level need no work: they leave the interval's low end where it is.
    for record in range(0, RECORD * plan.num_records, RECORD):
        while place < at(records, record):
            context, place = int(at(contexts, place)), place + 1
            coder = put(coder, out, 0, at(law.starts, context * (NUM_SYMBOLS + 1) + 1), PROBABILITY_BITS)
            if at(CONTEXT_SHIFTS, context):
                for _part in range(2):
                    coder = put_bits(coder, out, 0, at(CONTEXT_SHIFTS, context))
        context, real, imag = int(at(records, record + 1)), int(at(records, record + 2)), int(at(records, record + 3))
        row, shift = context * (NUM_SYMBOLS + 1) + symbol_of(context, abs(real), abs(imag)), at(CONTEXT_SHIFTS, context)
        coder = put(coder, out, at(law.starts, row), at(law.starts, row + 1) - at(law.starts, row), PROBABILITY_BITS)
        coder, place = _put_part(_put_part(coder, out, real, shift), out, imag, shift), place + 1
    finish(coder, out, bits)


@inline
def _find_symbol(starts: np.ndarray, row: int, target: int) -> int:
    symbol, stride = 0, NUM_SYMBOLS // 2
    while stride:
        symbol += stride * (at(starts, row + symbol + stride) <= target)
        stride >>= 1
    return symbol


@inline
def _take_part(coder: Coder, payload: np.ndarray, bits: int, shift: int, magnitude: int) -> tuple[Coder, int]:
    if magnitude == ESCAPE:
        coder, excess = take_golomb(coder, payload, bits, 0)
        magnitude += excess
    if shift:
        coder, low_bits = take_bits(coder, payload, bits, shift)
        magnitude = magnitude << shift | low_bits
    coder, negative = take_bits(coder, payload, bits, min(magnitude, 1))
    return coder, magnitude * (1 - 2 * negative)


@kernel
def read_levels(
    coder: Coder, law: LawTables, work: Work, size: int, num_anchors: int, payload: np.ndarray, bits: int
) -> Plan:
    """Read the rest of a payload whose header is read."""
    scan, anchors, records = work.scan, work.anchors, work.records[0]
    coder, offset = take_signed(coder, payload, bits, work.rule.order)
    for layer in range(num_anchors):
        coder, anchors.choices[layer] = take_bits(coder, payload, bits, anchors.choice_bits[layer])
        coder, anchors.values[layer] = take_bits(coder, payload, bits, VALUE_BITS)
        move_to_front(anchors, scan, layer)
    step = expected_step(work.rule, scan, bits) + offset * step_spacing(work.rule, bits)
    step, left, count = min(max(step, COARSEST_STEP), FINEST_STEP), budget_of(bits - raw_bits_taken(coder)), 0
    forget(scan)
    for place in range(num_anchors, size):
        entry = at(scan.entries, place)
        context = context_for(scan, entry, step)
        cost = int(at(law.costs, context * NUM_SYMBOLS))
        if cost > left or level_of(entry) > step + work.rule.reach:
            break
        row, symbol, shift = context * (NUM_SYMBOLS + 1), 0, at(CONTEXT_SHIFTS, context)
        if shift == 0 and lies_below(coder, at(law.starts, row + 1)):
            coder = take(coder, payload, bits, 0, at(law.starts, row + 1), PROBABILITY_BITS)
        else:
            symbol = _find_symbol(law.starts, row, peek(coder, PROBABILITY_BITS))
            start = at(law.starts, row + symbol)
            coder = take(
                coder, payload, bits, start, at(law.starts, row + symbol + 1) - start, PROBABILITY_BITS
            )
            coder, real = _take_part(coder, payload, bits, shift, symbol // DIGITS)
            coder, imag = _take_part(coder, payload, bits, shift, symbol % DIGITS)
            cost, record = cost_of(law, context, abs(real), abs(imag)), np.uint64(RECORD * count)
            records[record], records[record + np.uint64(1)] = place, context
            records[record + np.uint64(2)], records[record + np.uint64(3)] = real, imag
            count += 1
        left -= cost
        adapt(scan, entry, at(law.nudges, context * NUM_SYMBOLS + symbol))
    return Plan(offset, step, 0, num_anchors, count)


@inline
def signal_share(noise: float, context: int, energy: float) -> float:
    """The Wiener gain, for a variance halfway between the context's and the coefficient's own."""
    return max(_LEAST_SIGNAL_SHARE, 1 - 2 * noise / (at(CONTEXT_VARIANCES, context) + energy)) if noise else 1.0


@inline
def _value(law: LawTables, context: int, level: int) -> float:
    centroid = at(law.centroids, 2 * context + (1 if abs(level) > 1 else 0))
    return float(level + centroid * min(max(level, -1), 1))


@kernel
def add_values(law: LawTables, work: Work, plan: Plan, noise: float, coefficients: np.ndarray) -> None:
    """Add what the levels stand for. Each is shrunk if the encoder left `noise` in a coefficient."""
    entries, records = work.scan.entries, work.records[plan.slot]
    for layer in range(plan.start):
        entry = at(entries, layer)
        coefficients[position_of(entry)] += anchor_value(entry, at(work.anchors.values, layer))
    step_size, noise = 2 ** (-plan.step / 8), noise * 2 ** (plan.step / 4)
    for record in range(0, RECORD * plan.num_records, RECORD):
        context = int(at(records, record + 1))
        x, y = (
            _value(law, context, int(at(records, record + 2))),
            _value(law, context, int(at(records, record + 3))),
        )
        gain = step_size * signal_share(noise, context, x * x + y * y)
        coefficients[np.uint64(position_of(at(entries, at(records, record))))] += complex(x * gain, y * gain)
