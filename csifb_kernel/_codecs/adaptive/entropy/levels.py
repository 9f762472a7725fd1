"""The levels of a payload: writing them, reading them, and the coefficients that they stand for."""

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.vector import at
from .anchor import VALUE_BITS, anchor_value, move_to_front
from .entries import adapt, context_for, forget, level_of, position_of
from .law import CONTEXT_SHIFTS, CONTEXT_VARIANCES, DIGITS, ESCAPE, NUM_SYMBOLS, LawTables, cost_of, symbol_of
from .range_coder import (
    PROBABILITY_BITS,
    Reader,
    Writer,
    finish,
    lies_below,
    put,
    put_bits,
    put_first,
    put_golomb,
    put_signed,
    raw_bits_taken,
    take,
    take_bits,
    take_first,
    take_flag,
    take_golomb,
    take_signed,
)
from .steps import COARSEST_STEP, FINEST_STEP, expected_step, step_spacing
from .work import RECORD, Plan, Work, budget_of

_LEAST_SIGNAL_SHARE = 0.2


@inline
def _put_part(writer: Writer, tape: np.ndarray, level: int, shift: int) -> Writer:
    magnitude = abs(level)
    if magnitude >> shift >= ESCAPE:
        writer = put_golomb(writer, tape, (magnitude >> shift) - ESCAPE, 0)
    if shift:
        writer = put_bits(writer, tape, magnitude & ((1 << shift) - 1), shift)
    return put_bits(writer, tape, 1 if level < 0 else 0, min(magnitude, 1))


@kernel
def write_levels(writer: Writer, law: LawTables, work: Work, plan: Plan, bits: int, out: np.ndarray) -> None:
    """Finish a payload whose header is on the tape."""
    tape, contexts, records, place = work.tape, work.contexts[plan.slot], work.records[plan.slot], plan.start
    writer = put_signed(writer, tape, plan.offset, work.rule.order)
    for layer in range(plan.start):
        writer = put_bits(writer, tape, at(work.anchors.choices, layer), work.anchors.choice_bits[layer])
        writer = put_bits(writer, tape, at(work.anchors.values, layer), VALUE_BITS)
    # The zeros after the last level need no work: they leave the interval's low end where it is.
    for record in range(0, RECORD * plan.num_records, RECORD):
        while place < at(records, record):
            context, place = int(at(contexts, place)), place + 1
            writer = put_first(writer, tape, at(law.starts, context * (NUM_SYMBOLS + 1) + 1))
            shift = at(CONTEXT_SHIFTS, context)
            if shift:
                writer = put_bits(put_bits(writer, tape, 0, shift), tape, 0, shift)
        context, real, imag = at(records, record + 1), at(records, record + 2), at(records, record + 3)
        row = context * (NUM_SYMBOLS + 1) + symbol_of(context, abs(real), abs(imag))
        start, shift = at(law.starts, row), at(CONTEXT_SHIFTS, context)
        writer = put(writer, tape, start, at(law.starts, row + 1) - start, PROBABILITY_BITS)
        writer, place = _put_part(_put_part(writer, tape, real, shift), tape, imag, shift), place + 1
    finish(tape, bits, out)


@inline
def _find_digit(reader: Reader, starts: np.ndarray, row: int, stride: int) -> int:
    """Seven comparisons that run side by side are faster than a division and a binary search."""
    digit = ESCAPE
    for candidate in range(1, DIGITS):
        digit -= lies_below(reader, at(starts, row + candidate * stride))
    return digit


@inline
def _take_part(reader: Reader, tape: np.ndarray, shift: int, magnitude: int) -> tuple[Reader, int]:
    if magnitude == ESCAPE:
        reader, excess = take_golomb(reader, tape, 0)
        magnitude += excess
    if shift:
        reader, low_bits = take_bits(reader, tape, shift)
        magnitude = magnitude << shift | low_bits
    reader, negative = take_flag(reader, tape, min(magnitude, 1))
    return reader, magnitude * (1 - 2 * negative)


@kernel
def read_levels(reader: Reader, law: LawTables, work: Work, size: int, num_anchors: int, bits: int) -> Plan:
    """Read the rest of a payload whose header is read."""
    scan, anchors, tape, records = work.scan, work.anchors, work.tape, work.records[0]
    reader, offset = take_signed(reader, tape, work.rule.order)
    for layer in range(num_anchors):
        reader, anchors.choices[layer] = take_bits(reader, tape, anchors.choice_bits[layer])
        reader, anchors.values[layer] = take_bits(reader, tape, VALUE_BITS)
        move_to_front(anchors, scan, layer)
    step = expected_step(work.rule, scan, bits) + offset * step_spacing(work.rule, bits)
    step = min(max(step, COARSEST_STEP), FINEST_STEP)
    left = budget_of(bits - raw_bits_taken(reader))
    count = 0
    forget(scan)
    for place in range(num_anchors, size):
        entry = at(scan.entries, place)
        context = context_for(scan, entry, step)
        cost = int(at(law.costs, context * NUM_SYMBOLS))
        if cost > left or level_of(entry) > step + work.rule.reach:
            break
        row, symbol, shift = context * (NUM_SYMBOLS + 1), 0, at(CONTEXT_SHIFTS, context)
        if shift == 0 and lies_below(reader, at(law.starts, row + 1)):
            reader = take_first(reader, tape, at(law.starts, row + 1))
        else:
            real = _find_digit(reader, law.starts, row, DIGITS)
            imag = _find_digit(reader, law.starts, row + real * DIGITS, 1)
            symbol = real * DIGITS + imag
            start = at(law.starts, row + symbol)
            reader = take(reader, tape, start, at(law.starts, row + symbol + 1) - start, PROBABILITY_BITS)
            reader, real = _take_part(reader, tape, shift, real)
            reader, imag = _take_part(reader, tape, shift, imag)
            cost, record = cost_of(law, context, abs(real), abs(imag)), np.uint64(RECORD * count)
            records[record], records[record + np.uint64(1)] = place, context
            records[record + np.uint64(2)], records[record + np.uint64(3)] = real, imag
            count += (real | imag) != 0
        left -= cost
        adapt(scan, entry, at(law.nudges, context * NUM_SYMBOLS + symbol))
    return Plan(offset, step, 0, num_anchors, count)


@inline
def signal_share(noise: float, context: int, energy: float) -> float:
    """The Wiener gain, for a variance halfway between the context's and the coefficient's own."""
    return (
        max(_LEAST_SIGNAL_SHARE, 1 - 2 * noise / (at(CONTEXT_VARIANCES, context) + energy)) if noise else 1.0
    )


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
        x = _value(law, context, int(at(records, record + 2)))
        y = _value(law, context, int(at(records, record + 3)))
        gain = step_size * signal_share(noise, context, x * x + y * y)
        coefficients[np.uint64(position_of(at(entries, at(records, record))))] += complex(x * gain, y * gain)
