"""Rate control: the search for the step at which RDOQ removes the most energy within the budget.

    step = argmax captured(step)   subject to   bits(step) <= budget

The forecast picks the first step. A pass that ends far from the budget corrects the forecast, which
picks the next. A short payload is quick to quantise and luck counts for more, so it also tries the
neighbouring steps. So does a job with noise left in its coefficients: the forecast takes that for
signal, and a step that just fills the budget is then up to 0.5 dB worse than a finer one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ..bitstream.coefficients import Body, Coder, Slots
from ..bitstream.header import Syntax, step_offset_cost
from ..bitstream.range_coder import COST_BITS
from .forecast import Energies, forecast_bits, measure_energies
from .rdoq import MOST_MAGNITUDE, Trial, quantise
from .steps import COARSEST_STEP, FINEST_STEP, StepRule, expected_step, step_size, step_spacing

# Each trades the encoder's time for quality, and was tuned on a split of the uplink training sets.
_MOST_PASSES = 6  # bounds the worst case
_BITS_OF_EFFORT = 300  # passes go on until their lengths add up to this
_BITS_FOR_ONE_PASS = 96  # layers with anchors gain less from them. A payload n times shorter gets n^2
_TOLERANCE = 0.06  # of shortfall, in squared steps for each nonzero; it widens with every pass
_ROUNDING = 8  # a budget may be off by this much with another offset in the header


class Quantiser(NamedTuple):
    rule: StepRule
    syntax: Syntax
    residual: np.ndarray  # what is quantised
    energies: Energies


class Job(NamedTuple):
    bits: int
    is_inter: bool
    budget: int  # what the header leaves, with a step offset of 0
    first: int  # the first place in the scan; anchors come before
    scan_size: int
    energy: float
    noise: float  # in a coefficient, if the decoder is to shrink it
    slots: Slots


class Quantised(NamedTuple):
    step_offset: int
    body: Body
    captured: float  # the energy that it removes


@kernel
def _budget_at(quantiser: Quantiser, job: Job, offset: int) -> int:
    syntax, bits, is_inter = quantiser.syntax, job.bits, job.is_inter
    extra = step_offset_cost(syntax, is_inter, bits, offset) - step_offset_cost(syntax, is_inter, bits, 0)
    return job.budget - extra - _ROUNDING


@inline
def _in_bits(budget: int) -> float:
    return (budget + 1) / (1 << COST_BITS)


@kernel
def _fitting_offset(
    quantiser: Quantiser, job: Job, expected: int, offset: int, least: int, most: int, correction: float
) -> int:
    """Walk within limits to the offset whose forecast comes closest to its budget."""
    spacing, move, last_load = step_spacing(quantiser.rule, job.bits), 0, 0.0
    while least <= offset + move <= most:
        budget = _budget_at(quantiser, job, offset + move)
        if budget <= 0:
            break
        needed = correction * forecast_bits(quantiser.energies, expected + (offset + move) * spacing)
        load = needed / _in_bits(budget)
        if (load * last_load - 1) * move > 0:
            break
        offset, move, last_load = offset + move, move or (1 if load < 1 else -1), load
    return offset


@inline
def _are_enough(passes: int, job: Job) -> bool:
    has_anchors = job.first > 0
    if has_anchors:
        return passes * job.bits * job.bits >= _BITS_FOR_ONE_PASS * _BITS_FOR_ONE_PASS
    return passes * job.bits > _BITS_OF_EFFORT


@kernel
def fill_budget(quantiser: Quantiser, coder: Coder, job: Job, coefficients: np.ndarray) -> Quantised:
    rule, energies = quantiser.rule, quantiser.energies
    expected, spacing = expected_step(rule, coder.scan, job.bits), step_spacing(rule, job.bits)
    # At a finer step than this, the largest coefficient might be clipped.
    energy = min(max(job.energy, 1e-6), MOST_MAGNITUDE)
    finest = min(int(4 * math.log2(MOST_MAGNITUDE * MOST_MAGNITUDE / energy)), FINEST_STEP)
    least, most = -((expected - COARSEST_STEP) // spacing), (finest - expected) // spacing
    stop = measure_energies(
        energies, coder.scan, coefficients, job.first, job.scan_size, expected + coder.reach
    )

    best, correction = Quantised(0, Body(expected, job.slots.first, job.first, 0), -1.0), 1.0
    offset = _fitting_offset(quantiser, job, expected, max(min(0, most), least), least, most, correction)
    lowest = highest = offset  # of those tried
    for count in range(1, _MOST_PASSES + 1):
        step, budget = expected + offset * spacing, _budget_at(quantiser, job, offset)
        if budget <= 0 or not least <= offset <= most:
            break
        slot = job.slots.first + job.slots.second - best.body.slot
        trial = Trial(step, budget, forecast_bits(energies, step), correction, slot)
        outcome = quantise(coder, energies, coefficients, job.first, stop, job.noise, trial)
        captured = outcome.captured * step_size(2 * step)
        if captured > best.captured:
            best = Quantised(offset, Body(step, trial.slot, job.first, outcome.num_nonzeros), captured)
        is_close = outcome.shortfall < _TOLERANCE * count * count * (outcome.num_nonzeros + 1)
        if is_close and _are_enough(count, job) and not job.noise:
            break
        measured = outcome.load * _in_bits(budget) / trial.forecast
        correction = min(max(measured, correction / 3), correction * 3)
        offset = _fitting_offset(quantiser, job, expected, offset, least, most, correction)
        if lowest <= offset <= highest:
            is_coarser = best.step_offset - lowest < highest - best.step_offset + (outcome.load > 1)
            offset = lowest - 1 if is_coarser else highest + 1
        lowest, highest = min(lowest, offset), max(highest, offset)
    return Quantised(best.step_offset, best.body, max(best.captured, 0.0))
