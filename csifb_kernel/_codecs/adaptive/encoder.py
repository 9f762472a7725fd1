"""The UE's kernels: from a channel to the target, to its coefficients, to their bits."""

import math
from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.products import Window, energy_of, scale_rows
from ..._compute.scaling import is_safe
from ..._compute.structs import part
from ..interface import best_rank, encode_report
from ..memory import COUNT, Memory, is_stream, may_build_on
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
    Change,
    Frame,
    change_bits,
    class_bits,
    drifted,
    frame_bits,
    nearest_drift,
    nearest_timing,
    prediction_bits,
    put_change,
    put_frame,
)
from .state import IDEAL_WEIGHT, WEIGHT, EncoderScratch, Tables
from .target.layers import find_layers
from .target.phases import align_with, align_with_wideband
from .target.prediction import ideal_weight, nearest_prediction, subtract
from .target.rank import rank_for
from .target.steering import fill_phasors, find_steering
from .target.timing import fill_ramp, match_timing, measure_timing
from .transform.delay import count_used, project
from .transform.noise import check_noise, shrink
from .transform.rotations import Classes, choose_classes, count_delays, rotate

# Shares of a report's energy. A prediction that has less than the first is not worth coding
# against, and with more than the second no report that stands alone would do better.
_POOR_PREDICTION, _GOOD_PREDICTION = 0.03, 0.75


class Target(NamedTuple):
    columns: Window  # [layer x antenna, column]
    rank: int
    power: float  # of an entry


class Projection(NamedTuple):
    width: int  # the delays in use
    noise: float  # in one coefficient, where a layer's energy is 1


@inline
def _mean_power(channel: np.ndarray) -> float:
    return energy_of(part(channel, 0, (channel.size,)), channel.size) / channel.size


@kernel
def _project(tables: Tables, scratch: EncoderScratch, target: Target, timing: int, least: int) -> Projection:
    """Take the timing out, and leave the projection in the spare tensor."""
    common, num_rows = scratch.common, target.rank * tables.num_antennas
    most_noise = target.power * (1.0 if tables.measures_noise else tables.noise_share)
    fill_ramp(timing, tables.num_columns, common.ramp)
    width, noise = project(
        tables.basis,
        target.columns,
        common.ramp,
        num_rows,
        target.power,
        most_noise,
        least,
        common.band,
        common.tensors.spare,
    )
    share = noise / target.power if tables.measures_noise else tables.noise_share
    return Projection(width, share / (tables.num_antennas * tables.num_columns))


@inline
def _steer(tables: Tables, scratch: EncoderScratch, target: Target, width: int, steering: int) -> None:
    """From the spare tensor to the main one, with the antennas' phases and the scale taken out."""
    tensors, phasors = scratch.common.tensors, scratch.common.phasors
    fill_phasors(
        tables.panel,
        steering,
        1 / math.sqrt(target.power * tables.num_antennas * tables.num_columns),
        -1.0,
        phasors,
    )
    scale_rows(
        (tensors.spare, 0, count_delays(tables.axes)),
        phasors,
        (tensors.tensor, 0, width),
        target.rank * tables.num_antennas,
        width,
    )


@kernel
def _rotate(
    tables: Tables, scratch: EncoderScratch, classes: Classes, rank: int, projection: Projection
) -> None:
    """From the main tensor to coefficients without their noise."""
    common, num_rows, size = (
        scratch.common,
        rank * tables.num_antennas,
        tables.num_antennas * tables.num_columns,
    )
    rotate(tables.axes, classes, common.tensors, num_rows, projection.width, common.coefficients)
    if tables.measures_noise:
        coefficients = common.coefficients, 0, count_delays(tables.axes)
        noise = check_noise(
            coefficients,
            tables.panel.num_x,
            tables.panel.num_y,
            num_rows,
            projection.width,
            projection.noise,
            size,
        )
        if noise > 0:
            shrink(
                coefficients, num_rows, projection.width, noise, 1 / math.sqrt(1 - noise * size), scratch.line
            )


@inline
def _note(scratch: EncoderScratch, plan: Plan, weight: int) -> None:
    for place in range(len(plan)):
        scratch.outcome[place] = plan[place]
    scratch.outcome[WEIGHT] = weight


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
    common, fields, rank, timing, steering = scratch.common, tables.fields, target.rank, 0, 0
    if fields.timing:
        timing = measure_timing(target.columns, tables.num_antennas, tables.num_columns, tables.timing_lag)
    timing = nearest_timing(fields, timing, bits)
    projection, num_rows = _project(tables, scratch, target, timing, 0), rank * tables.num_antennas
    _steer(tables, scratch, target, projection.width, 0)
    if fields.steering:
        steering = find_steering(
            tables.panel, common.tensors.tensor, num_rows, projection.width, scratch.line
        )
        _steer(tables, scratch, target, projection.width, steering)
    classes = choose_classes(
        tables.axes, class_bits(fields, bits), common.tensors, num_rows, projection.width, projection.noise
    )
    _rotate(tables, scratch, classes, rank, projection)
    start_alone(tables, common, classes, rank)

    frame, flag_bits = Frame(timing, steering, classes), int(is_stream(memory))
    job = Job(
        bits,
        flag_bits + frame_bits(fields, timing, bits),
        count_coefficients(tables, rank),
        count_anchors(tables, rank),
        noise_left_in(tables),
    )
    plan, captured = plan_levels(tables.law, common.work, job, common.coefficients)
    if captured > rival:
        writer = put_frame(
            put_bits(start_writing(common.work.tape, bits), common.work.tape, 0, flag_bits),
            common.work.tape,
            fields,
            frame,
            bits,
        )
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
    common, fields, rank, held, last = (
        scratch.common,
        tables.fields,
        target.rank,
        memory.coefficients,
        held_frame(memory),
    )
    reference, size, drift = window_of(common.columns), count_coefficients(tables, rank), 0
    if tables.subband or fields.timing:
        synthesise(tables, common, Frame(0, last.steering, last.classes), held, rank, 1.0, reference)
    if tables.subband:
        align_with(reference[0], target.columns, tables.num_antennas, rank)
    if fields.timing:
        timing = match_timing(
            reference, target.columns, tables.num_antennas, tables.num_columns, scratch.line
        )
        drift = nearest_drift(fields, timing, last.timing, bits)
    frame, job = (
        drifted(fields, last, drift, bits),
        Job(bits, 1 + change_bits(fields, tables.subband, drift, bits), size, 0, 0.0),
    )
    projection = _project(
        tables, scratch, target, frame.timing, count_used(tables.basis, held, rank * tables.num_antennas)
    )
    _steer(tables, scratch, target, projection.width, frame.steering)
    _rotate(tables, scratch, frame.classes, rank, projection)

    ideal, energy = ideal_weight(held, common.coefficients, size), energy_of(common.coefficients, size)
    if abs(ideal) ** 2 * energy_of(held, size) <= _POOR_PREDICTION * energy or job.header_bits > min(
        bits // 2 + 8, 48
    ):
        return 0.0, -math.inf
    change = Change(
        drift, nearest_prediction(tables.predictor, ideal, *prediction_bits(tables.subband, bits))
    )
    start_change(tables, common, memory, change, rank)
    subtract(held, common.coefficients, size)
    predicted = energy - energy_of(common.coefficients, size)
    plan, captured = plan_levels(tables.law, common.work, job, common.coefficients)
    writer = put_change(
        put_bits(start_writing(common.work.tape, bits), common.work.tape, 1, 1),
        common.work.tape,
        fields,
        tables.subband,
        change,
        bits,
    )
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
    if predicted < _GOOD_PREDICTION:
        if tables.subband:
            align_with_wideband(target.columns, tables.num_antennas, rank, tables.num_columns, scratch.line)
        _encode_alone(tables, scratch, memory, target, bits, captured, out)
    if is_stream(memory):
        memory.fields[COUNT] += 1
    return True


@best_rank.register(Tables)
def _best_rank(
    tables: Tables, scratch: EncoderScratch, channel: np.ndarray, bits: int, snr: float, most: int
) -> int:
    power = _mean_power(channel)
    if not is_safe(power):
        return 0
    count = min(tables.max_rank, len(channel))
    find_layers(channel, power, tables.subband, count, scratch.lanczos, window_of(scratch.layers))
    return rank_for(scratch.lanczos.strengths, count, channel.shape, tables.subband, bits, snr, most)
