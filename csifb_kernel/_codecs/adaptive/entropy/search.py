"""The encoder's search for the step that best fills a payload."""

import math

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import energy_of
from ...._compute.vector import at
from .anchor import anchor_value, set_anchor
from .forecast import forecast, measure_sizes
from .law import LawTables
from .quantiser import MOST_MAGNITUDE, Attempt, quantise
from .range_coder import signed_bits
from .steps import COARSEST_STEP, FINEST_STEP, expected_step, step_spacing
from .work import Job, Plan, Work, anchor_bits, budget_of

_MOST_PASSES = 6
_BITS_OF_EFFORT = 300  # passes go on until their lengths add up to this
_TOLERANCE = 0.06  # of regret, in squared steps for each level that is sent


@inline
def _spare_bits(work: Work, job: Job, offset: int) -> int:
    return job.bits - job.header_bits - anchor_bits(work, job) - signed_bits(offset, work.rule.order)


@kernel
def _fitting_offset(
    work: Work, job: Job, expected: int, offset: int, span: tuple[int, int], correction: float
) -> int:
    """Walk within a span to the offset whose forecast comes closest to its budget."""
    spacing, move, last_load = step_spacing(work.rule, job.bits), 0, 0.0
    while span[0] <= offset + move <= span[1] and _spare_bits(work, job, offset + move) > 0:
        needed = correction * forecast(work, expected + (offset + move) * spacing)
        load = needed / _spare_bits(work, job, offset + move)
        if (load * last_load - 1) * move > 0:
            break
        offset, move, last_load = offset + move, move or (1 if load < 1 else -1), load
    return offset


@kernel
def plan_levels(law: LawTables, work: Work, job: Job, coefficients: np.ndarray) -> tuple[Plan, float]:
    """Quantise so as to fill the payload. Returns the outcome, and the energy that it captures.

    The forecast picks a step, and a pass that ends far from its budget corrects the forecast. A
    short payload is quick to quantise and luck counts for more, so it also tries neighbouring steps.
    """
    given, anchored = energy_of(coefficients, job.size), 0.0
    for layer in range(job.num_anchors):
        set_anchor(work.anchors, work.scan, layer, coefficients)
        anchored += anchor_value(at(work.scan.entries, layer), at(work.anchors.values, layer)) ** 2
    energy = max(energy_of(coefficients, job.size) if job.num_anchors else given, 1e-30)
    expected, spacing = expected_step(work.rule, work.scan, job.bits), step_spacing(work.rule, job.bits)
    # At a finer step than this, the largest coefficient might be clipped.
    finest = min(int(4 * math.log2(MOST_MAGNITUDE**2 / min(max(energy, 1e-6), MOST_MAGNITUDE))), FINEST_STEP)
    least, most = -((expected - COARSEST_STEP) // spacing), (finest - expected) // spacing
    stop = measure_sizes(work, job, coefficients, expected + work.rule.reach)

    best, most_captured, correction = Plan(0, expected, 0, job.num_anchors, 0), -1.0, 1.0
    offset = _fitting_offset(work, job, expected, max(min(0, most), least), (least, most), 1.0)
    lowest = highest = offset  # of those tried
    for count in range(1, _MOST_PASSES + 1):
        step, spare_bits = expected + offset * spacing, _spare_bits(work, job, offset)
        if spare_bits <= 0 or not least <= offset <= most:
            break
        attempt = Attempt(step, budget_of(spare_bits), forecast(work, step), correction, 1 - best.slot)
        outcome, unit = quantise(law, work, coefficients, job, stop, attempt), 2 ** (-step / 4)
        if outcome.captured * unit > most_captured:
            best = Plan(offset, step, attempt.slot, job.num_anchors, outcome.num_records)
            most_captured = outcome.captured * unit
        is_close = outcome.regret < _TOLERANCE * count * count * (outcome.num_records + 1)
        if is_close and count * job.bits > _BITS_OF_EFFORT:
            break
        correction = min(max(outcome.load * spare_bits / attempt.forecast, correction / 3), correction * 3)
        offset = _fitting_offset(work, job, expected, offset, (least, most), correction)
        if lowest <= offset <= highest:
            is_coarser = best.offset - lowest < highest - best.offset + (outcome.load > 1)
            offset = lowest - 1 if is_coarser else highest + 1
        lowest, highest = min(lowest, offset), max(highest, offset)
    return best, (anchored + max(most_captured, 0.0)) * given / energy
