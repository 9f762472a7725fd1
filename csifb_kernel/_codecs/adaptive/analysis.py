"""The encoder's way from a target to its coefficients. `estimate.synthesise` is the way back."""

import math
from typing import NamedTuple

from ..._compute.jit import inline, kernel
from ..._compute.products import Window, scale_rows
from .header import Frame, class_bits, nearest_timing
from .state import EncoderScratch, Tables
from .target.steering import fill_phasors, find_steering
from .target.timing import fill_ramp, measure_timing
from .transform.delay import fold, project
from .transform.noise import measure_noise, shrink
from .transform.rotations import Classes, choose_classes, count_delays, rotate


class Target(NamedTuple):
    columns: Window  # [layer x antenna, column]
    rank: int
    power: float  # of an entry


class _Projection(NamedTuple):
    num_rows: int
    width: int  # the delays in use
    gain: float  # that gives a layer an energy of 1
    noise: float  # in one coefficient, after that


@kernel
def _project(tables: Tables, scratch: EncoderScratch, target: Target, timing: int, least: int) -> _Projection:
    """Take the timing out, and leave the projection in the spare tensor."""
    common = scratch.common
    num_rows = target.rank * tables.num_antennas
    size = tables.num_antennas * tables.num_columns
    fill_ramp(timing, tables.num_columns, common.ramp)
    fold(target.columns, common.ramp, num_rows, tables.num_columns, common.band)
    # Only where most delays are empty can a flat level be told from a long tail of echoes.
    is_sparse = tables.measures_noise and 2 * count_delays(tables.axes) <= tables.num_columns
    most_noise = target.power * (1.0 if is_sparse else tables.noise_share)
    width, noise = project(
        tables.basis, common.band, num_rows, target.power, most_noise, least, common.tensors.spare
    )
    share = noise / target.power if tables.measures_noise else tables.noise_share
    return _Projection(num_rows, width, 1 / math.sqrt(target.power * size), share / size)


@kernel
def _steer(tables: Tables, scratch: EncoderScratch, projection: _Projection, steering: int) -> None:
    """From the spare tensor to the main one, with the antennas' phases and the scale taken out."""
    tensors, phasors, (num_rows, width, gain, _) = scratch.common.tensors, scratch.common.phasors, projection
    fill_phasors(tables.panel, steering, gain, -1.0, phasors)
    scale_rows(
        (tensors.spare, 0, count_delays(tables.axes)), phasors, (tensors.tensor, 0, width), num_rows, width
    )


@kernel
def _rotate(tables: Tables, scratch: EncoderScratch, projection: _Projection, classes: Classes) -> None:
    """From the main tensor to coefficients without their noise."""
    common, panel, (num_rows, width, _, noise) = scratch.common, tables.panel, projection
    rotate(tables.axes, classes, common.tensors, num_rows, width, common.coefficients)
    if tables.measures_noise:
        coefficients = common.coefficients, 0, count_delays(tables.axes)
        sizes = tables.basis.head, width, tables.num_columns
        noise, energy = measure_noise(coefficients, (panel.num_x, panel.num_y), num_rows, sizes, noise)
        if energy > tables.least_noise:
            shrink(coefficients, num_rows, width, noise, 1 / math.sqrt(1 - energy), scratch.line)


@inline
def analyse(tables: Tables, scratch: EncoderScratch, target: Target, bits: int) -> Frame:
    """Find the frame that suits a target best, and its coefficients in that frame."""
    fields, tensors, timing, steering = tables.fields, scratch.common.tensors, 0, 0
    if fields.timing:
        timing = measure_timing(target.columns, tables.num_antennas, tables.num_columns, tables.timing_lag)
    timing = nearest_timing(fields, timing)
    projection = _project(tables, scratch, target, timing, 0)
    num_rows, width, _, noise = projection
    _steer(tables, scratch, projection, 0)
    if fields.steering:
        steering = find_steering(tables.panel, tensors.tensor, num_rows, width, scratch.line)
        _steer(tables, scratch, projection, steering)
    classes = choose_classes(tables.axes, class_bits(fields, bits), tensors, num_rows, width, noise)
    _rotate(tables, scratch, projection, classes)
    return Frame(timing, steering, classes)


@inline
def analyse_in(
    tables: Tables, scratch: EncoderScratch, target: Target, frame: Frame, least_delays: int
) -> None:
    projection = _project(tables, scratch, target, frame.timing, least_delays)
    _steer(tables, scratch, projection, frame.steering)
    _rotate(tables, scratch, projection, frame.classes)
