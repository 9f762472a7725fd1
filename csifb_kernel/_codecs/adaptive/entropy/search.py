"""The encoder's search for the step and the price of a bit that best fill a payload."""

import math

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import clear, energy_of
from ...._compute.vector import at
from .anchor import anchor_value, set_anchor
from .entries import level_of, position_of
from .law import COST_BITS, LawTables
from .levels import Job, Plan, Work, anchor_bits, budget_of
from .quantiser import MOST_MAGNITUDE, quantise
from .range_coder import signed_bits
from .steps import COARSEST_STEP, FINEST_STEP, expected_step, step_spacing

_MOST_PASSES = 6
_SMALLEST_SENT = 4  # in levels below the squared step


@kernel
def _count_levels(work: Work, job: Job, coefficients: np.ndarray, deepest: int) -> None:
    """A histogram of the levels that the coefficients really have."""
    histogram = work.histogram
    clear(histogram, 0, len(histogram))
    for place in range(job.num_anchors, job.size):
        entry = at(work.scan.entries, place)
        if level_of(entry) > deepest:
            break
        value = at(coefficients, position_of(entry))
        # A float's leading bits are its logarithm, near enough.
        digits = int(np.float32(value.real * value.real + value.imag * value.imag).view(np.int32))
        histogram[np.uint64(min(max((127 << 2) - (digits >> 21), 0), len(histogram) - 1))] += 1


@kernel
def _forecast(histogram: np.ndarray, step: int, tune: np.ndarray) -> float:
    """The bits that a step will take. The least level's share includes the zeros around it."""
    bits = 1.0
    for level in range(min(step + _SMALLEST_SENT, len(histogram) - 1)):
        bits += at(histogram, level) * max(tune[2], tune[3] + (step - level) / 4)
    return bits


@inline
def _spare_bits(work: Work, job: Job, offset: int) -> int:
    return job.bits - job.header_bits - anchor_bits(work, job) - signed_bits(offset, work.rule.order)


@kernel
def plan_levels(law: LawTables, work: Work, job: Job, coefficients: np.ndarray) -> tuple[Plan, float]:
    """Quantise so as to fill the payload. Returns the outcome, and the energy that it captures.

    A histogram forecasts the cost of each step, and each pass corrects the forecast. The search
    need not land exactly: a payload that runs out only loses the end of the scan.
    """
    tune = work.tune
    given, anchored = energy_of(coefficients, job.size), 0.0
    for layer in range(job.num_anchors):
        set_anchor(work.anchors, work.scan, layer, coefficients)
        anchored += anchor_value(at(work.scan.entries, layer), at(work.anchors.values, layer)) ** 2
    energy = max(energy_of(coefficients, job.size), 1e-30) if job.num_anchors else given
    expected, spacing = expected_step(work.rule, work.scan, job.bits), step_spacing(work.rule, job.bits)
    _count_levels(work, job, coefficients, expected + work.rule.reach)

    # At a finer step than this, the largest coefficient might be clipped.
    finest = min(int(4 * math.log2(MOST_MAGNITUDE**2 / min(max(energy, 1e-6), MOST_MAGNITUDE))), FINEST_STEP)
    least, most = -((expected - COARSEST_STEP) // spacing), (finest - expected) // spacing
    offset, correction = max(min(0, most), least), 1.0
    best, most_captured, slot = Plan(0, expected, 0, job.num_anchors, job.num_anchors, 0), -1.0, 0
    for _pass in range(_MOST_PASSES):
        offset = min(offset, most)
        load = (
            correction
            * _forecast(work.histogram, expected + offset * spacing, tune)
            / max(_spare_bits(work, job, offset), 1)
        )
        move = 1 if load < 1 else -1
        while least <= offset + move <= most and _spare_bits(work, job, offset + move) > 0:
            other = (
                correction
                * _forecast(work.histogram, expected + (offset + move) * spacing, tune)
                / _spare_bits(work, job, offset + move)
            )
            if (load * other - 1) * move > 0:
                break
            offset, load = offset + move, other
        if _spare_bits(work, job, offset) <= 0:
            break
        # The price of a bit is not sent, so it can take up what lies between two steps.
        step, budget = expected + offset * spacing, budget_of(_spare_bits(work, job, offset))
        markup = min(max(load ** tune[4], 0.5), 2.0)
        result = quantise(law, work, job, coefficients, step, tune[0] * markup, budget, slot)
        tune[15] += 1
        captured = result.captured * 2 ** (-step / 4)
        if captured > most_captured:
            best, most_captured, slot = (
                Plan(offset, step, slot, job.num_anchors, result.stop, result.num_records),
                captured,
                1 - slot,
            )
        unused = (budget - result.needed) / (1 << COST_BITS)
        regret = (result.missed + tune[5] * unused) * 2 ** (-step / 4)
        if regret < tune[1] * (energy - anchored - captured):
            break
        if result.missed > 4 * tune[5] * (4 - unused):  # large coefficients were cut off
            most = max(offset - 1, least)
        correction *= min(max((result.needed + 1) / (budget + 1) * markup ** (1 / tune[4]) / load, 0.3), 3.0)
    return best, (anchored + max(most_captured, 0.0)) * given / max(energy, 1e-30)
