"""The transform's steps, forwards and back.

aligned signal [layer x antenna, column]
  -> project    remove the timing, and project on the delay basis      ramp.py, delay.py
  -> steer      remove the calibration and the steering                steering.py
  -> rotate     apply one KLT along each of x, y and delay             klt.py, classes.py
coefficients [layer, polarisation, x, y, delay], with an energy of 1 in each layer
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._dsp.products import Window, scale_rows
from ..signal import Aligned
from .delay import DelayBasis, count_used, expand, fold_band, project_band
from .klt import Axes, KltScratch, Tensor, count_delays, rotate, rotate_back
from .ramp import fill_ramp
from .side_info import SideInfo
from .steering import Panel, fill_phasors


class Transform(NamedTuple):
    num_antennas: int
    num_columns: int
    panel: Panel
    basis: DelayBasis
    axes: Axes
    most_floor: float  # as a share of the power. A higher floor in the delays may be echoes, and is projected
    phasors: np.ndarray  # [antenna]
    ramp: np.ndarray  # [half of the columns]
    band: np.ndarray
    projected: np.ndarray
    steered: np.ndarray
    klt: KltScratch


class Projection(NamedTuple):
    rows: Window  # [layer x antenna, delay]. They last only until the tensor is rotated
    num_rows: int
    width: int  # the delays in use
    gain: float  # that gives a layer an energy of 1
    floor: float  # the most that the noise can be, as a share of the power


@inline
def count_coefficients(transform: Transform, rank: int) -> int:
    return rank * transform.num_antennas * count_delays(transform.axes)


@kernel
def project(transform: Transform, signal: Aligned, timing: int, least_delays: int) -> Projection:
    keep_apart()
    num_rows, num_columns, power = signal.rank * transform.num_antennas, transform.num_columns, signal.power
    fill_ramp(timing, num_columns, transform.ramp)
    fold_band(signal.columns, transform.ramp, num_rows, num_columns, transform.band)
    most, rows = power * transform.most_floor, Window(transform.projected, 0, count_delays(transform.axes))
    width, floor = project_band(
        transform.basis, transform.band, num_rows, power, most, least_delays, rows.values
    )
    gain = 1 / math.sqrt(power * transform.num_antennas * num_columns)
    return Projection(rows, num_rows, width, gain, floor / power)


@kernel
def steer(transform: Transform, projection: Projection, steering: int) -> Tensor:
    """Take out the antennas' phases and the scale."""
    num_rows, width = projection.num_rows, projection.width
    fill_phasors(transform.panel, steering, projection.gain, -1.0, transform.phasors)
    scale_rows(projection.rows, transform.phasors, Window(transform.steered, 0, width), num_rows, width)
    return Tensor(transform.steered, num_rows, width)


@kernel
def transform_like(
    transform: Transform, signal: Aligned, side: SideInfo, reference: np.ndarray, out: np.ndarray
) -> Projection:
    """All three steps with given side information, over at least the delays that a reference uses."""
    least_delays = count_used(transform.basis, reference, signal.rank * transform.num_antennas)
    projection = project(transform, signal, side.timing, least_delays)
    rotate(transform.axes, side.classes, steer(transform, projection, side.steering), transform.klt, out)
    return projection


@kernel
def _to_projection(
    transform: Transform, side: SideInfo, coefficients: np.ndarray, num_rows: int, width: int, gain: float
) -> Projection:
    """Undo `rotate` and `steer`."""
    tensor, rows = Tensor(transform.steered, num_rows, width), Window(transform.projected, 0, width)
    rotate_back(transform.axes, side.classes, coefficients, transform.klt, tensor)
    fill_phasors(transform.panel, side.steering, gain, 1.0, transform.phasors)
    scale_rows(Window(tensor.values, 0, width), transform.phasors, rows, num_rows, width)
    return Projection(rows, num_rows, width, 1.0, 0.0)


@kernel
def synthesise(
    transform: Transform, side: SideInfo, coefficients: np.ndarray, rank: int, gain: float, out: Window
) -> None:
    """The inverse transform: from coefficients to `gain` times [layer x antenna, column]."""
    keep_apart()
    num_rows = rank * transform.num_antennas
    width = count_used(transform.basis, coefficients, num_rows)
    projection = _to_projection(transform, side, coefficients, num_rows, width, gain)
    fill_ramp(side.timing, transform.num_columns, transform.ramp)
    expand(transform.basis, projection.rows.values, transform.ramp, num_rows, width, transform.band, out)


@inline
def change_basis(
    transform: Transform, old: SideInfo, new: SideInfo, rank: int, coefficients: np.ndarray
) -> None:
    """Express some coefficients under other steering and classes, in place."""
    num_rows, width = rank * transform.num_antennas, count_delays(transform.axes)
    tensor = steer(
        transform, _to_projection(transform, old, coefficients, num_rows, width, 1.0), new.steering
    )
    rotate(transform.axes, new.classes, tensor, transform.klt, coefficients)
