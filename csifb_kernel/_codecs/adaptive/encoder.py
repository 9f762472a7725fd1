"""The UE's kernels: find the target, then code it against the last report or on its own."""

import math

import numpy as np

from ..._compute.jit import inline
from ..._compute.products import energy_of
from ..._compute.scaling import is_safe
from ..interface import best_rank, encode_report
from ..memory import COUNT, Memory, is_stream, may_build_on
from .analysis import Target, analyse, analyse_in
from .entropy.levels import add_values, write_levels
from .entropy.range_coder import put_bits, start_writing
from .entropy.search import plan_levels
from .entropy.work import Job, Plan
from .estimate import (
    count_anchors,
    count_coefficients,
    finish_alone,
    held_frame,
    hold,
    noise_left_in,
    start_alone,
    start_change,
    synthesise,
    window_of,
)
from .header import (
    MOST_DRIFT,
    Change,
    Frame,
    change_bits,
    drifted,
    frame_bits,
    nearest_drift,
    prediction_bits,
    put_change,
    put_frame,
)
from .state import IDEAL_WEIGHT, WEIGHT, EncoderScratch, Tables
from .target.layers import find_layers
from .target.phases import align_with, align_with_wideband
from .target.prediction import ideal_weight, nearest_prediction, subtract
from .target.rank import rank_for
from .target.timing import match_timing
from .transform.delay import count_used

# Shares of a report's energy. A prediction that has less than the first is not worth coding
# against, and with more than the second no report that stands alone would do better.
_POOR_PREDICTION, _GOOD_PREDICTION = 0.03, 0.75
_REPORTS_PER_FRAME = 8  # after this many the user may have moved, and a new frame gets a try


@inline
def _mean_power(channel: np.ndarray) -> float:
    return energy_of(window_of(channel)[0], channel.size) / channel.size


@inline
def _note(scratch: EncoderScratch, plan: Plan, weight: int) -> None:
    for place in range(len(plan)):
        scratch.outcome[place] = plan[place]
    scratch.outcome[WEIGHT] = weight


@inline
def _line_up(
    tables: Tables, scratch: EncoderScratch, target: Target, frame: Frame, estimate: np.ndarray
) -> int:
    """Turn layers to the phases of an estimate. For a whole channel, return the timing that fits it."""
    reference, untimed = window_of(scratch.common.columns), Frame(0, frame.steering, frame.classes)
    synthesise(tables, scratch.common, untimed, estimate, target.rank, 1.0, reference)
    if tables.subband:
        align_with(reference[0], target.columns, tables.num_antennas, target.rank)
    if tables.fields.timing:
        return match_timing(reference, target.columns, tables.num_antennas, tables.num_columns, scratch.line)
    return frame.timing


@inline
def _encode_alone(
    tables: Tables,
    scratch: EncoderScratch,
    memory: Memory,
    target: Target,
    bits: int,
    rival: float,
    out: np.ndarray,
) -> None:
    """Write a report that stands alone, if it captures more energy than its `rival`."""
    common, rank, flag_bits = scratch.common, target.rank, int(is_stream(memory))
    size, num_anchors = count_coefficients(tables, rank), count_anchors(tables, rank)
    if tables.subband:
        align_with_wideband(target.columns, tables.num_antennas, rank, tables.num_columns, scratch.line)
    # A lone layer is quick to code, so it has a second round with the phases that the first one led to.
    rounds = 2 if num_anchors == 1 else 1
    while True:
        frame, rounds = analyse(tables, scratch, target, bits), rounds - 1
        start_alone(tables, common, frame.classes, rank)
        header_bits = flag_bits + frame_bits(tables.fields, frame.timing, bits)
        job = Job(bits, header_bits, size, num_anchors, noise_left_in(tables))
        plan, captured = plan_levels(tables.law, common.work, job, common.coefficients)
        if not rounds:
            break
        finish_alone(tables, common, plan, common.coefficients[:size])
        _line_up(tables, scratch, target, frame, common.coefficients)
    if captured > rival:
        writer = put_bits(start_writing(common.work.tape, bits), common.work.tape, 0, flag_bits)
        writer = put_frame(writer, common.work.tape, tables.fields, frame, bits)
        write_levels(writer, tables.law, common.work, plan, bits, out)
        _note(scratch, plan, -1)
        if is_stream(memory):
            finish_alone(tables, common, plan, memory.coefficients)
            hold(memory, frame, rank, plan.step)


@inline
def _encode_change(
    tables: Tables, scratch: EncoderScratch, memory: Memory, target: Target, bits: int, out: np.ndarray
) -> tuple[float, float]:
    """Write a report that builds on the last, if that is any use.

    Returns the share of the energy that the prediction has, and the energy that the report captures.
    """
    common, fields, rank, held = scratch.common, tables.fields, target.rank, memory.coefficients
    last, size, tape = held_frame(memory), count_coefficients(tables, rank), common.work.tape
    drift = nearest_drift(fields, _line_up(tables, scratch, target, last, held), last.timing)
    frame = drifted(fields, last, drift)
    job = Job(bits, 1 + change_bits(fields, tables.subband, drift, bits), size, 0, 0.0)
    analyse_in(tables, scratch, target, frame, count_used(tables.basis, held, rank * tables.num_antennas))
    ideal, energy = ideal_weight(held, common.coefficients, size), energy_of(common.coefficients, size)
    is_poor = abs(ideal) ** 2 * energy_of(held, size) <= _POOR_PREDICTION * energy
    if is_poor or job.header_bits + 1 + tables.rule.order > bits or abs(drift) > MOST_DRIFT:
        return 0.0, -math.inf

    weight_bits, phase_bits = prediction_bits(tables.subband, bits)
    change = Change(drift, nearest_prediction(tables.predictor, ideal, weight_bits, phase_bits))
    start_change(tables, common, memory, change, rank)
    subtract(held, common.coefficients, size)
    predicted = energy - energy_of(common.coefficients, size)
    plan, captured = plan_levels(tables.law, common.work, job, common.coefficients)
    writer = put_bits(start_writing(tape, bits), tape, 1, 1)
    writer = put_change(writer, tape, fields, tables.subband, change, bits)
    write_levels(writer, tables.law, common.work, plan, bits, out)
    add_values(tables.law, common.work, plan, 0.0, held)
    hold(memory, frame, rank, plan.step)
    _note(scratch, plan, change.prediction.weight)
    scratch.outcome[IDEAL_WEIGHT] = abs(ideal)
    return predicted / energy, predicted + captured


@encode_report.register(Tables)
def _encode(
    tables: Tables,
    scratch: EncoderScratch,
    memory: Memory,
    channel: np.ndarray,
    bits: int,
    rank: int,
    out: np.ndarray,
) -> bool:
    target = Target(window_of(channel), rank, _mean_power(channel))
    if not is_safe(target.power):
        return False
    if tables.subband:
        find_layers(channel, target.power, tables.subband, rank, scratch.lanczos, window_of(scratch.layers))
        target = Target(window_of(scratch.layers), rank, 1 / (tables.num_antennas * tables.num_columns))
    predicted, captured = 0.0, -math.inf
    if may_build_on(memory):
        predicted, captured = _encode_change(tables, scratch, memory, target, bits, out)
    if predicted < _GOOD_PREDICTION or memory.fields[COUNT] % _REPORTS_PER_FRAME == 0:
        _encode_alone(tables, scratch, memory, target, bits, captured, out)
    if is_stream(memory):
        memory.fields[COUNT] += 1
    return True


@best_rank.register(Tables)
def _best_rank(
    tables: Tables, scratch: EncoderScratch, channel: np.ndarray, bits: int, snr: float, most: int
) -> int:
    power, count = _mean_power(channel), min(tables.max_rank, len(channel))
    if not is_safe(power):
        return 0
    find_layers(channel, power, tables.subband, count, scratch.lanczos, window_of(scratch.layers))
    return rank_for(scratch.lanczos.strengths, count, channel.shape, tables.subband, bits, snr, most)
