"""The transform's steps in order: `analyse` goes to coefficients, and `synthesise` comes back.

signal [layer x antenna, column]
  -> remove the timing, and project on the delay basis      timing.py, delay.py
  -> remove the calibration and the steering                steering.py
  -> apply one KLT along each of x, y and delay             klt.py, classes.py
  -> shrink the noise                                       noise.py
coefficients [layer, polarisation, x, y, delay], with an energy of 1 in each layer
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import Window, scale_rows
from .delay import DelayBasis, count_used, expand, fold, project
from .klt import Axes, Classes, Tensors, choose_classes, count_delays, covariance_along_x, rotate, rotate_back
from .noise import Denoiser, denoise
from .rates import Rates
from .steering import Panel, fill_phasors, find_steering
from .timing import TimingSearch, choose_timing, fill_ramp


class Signal(NamedTuple):
    columns: Window  # [layer x antenna, column]
    rank: int
    power: float  # of an entry


class SideInfo(NamedTuple):
    """The choices that fix the transform of one report."""

    timing: int
    steering: int
    classes: Classes


class Transform(NamedTuple):
    num_antennas: int
    num_columns: int
    panel: Panel
    basis: DelayBasis
    axes: Axes
    measures_noise: int
    noise_share: float  # otherwise, the training set's. The encoder leaves it in, for the decoder to shrink
    phasors: np.ndarray  # [antenna]
    ramp: np.ndarray  # [half of the columns]
    band: np.ndarray
    tensors: Tensors
    coefficients: np.ndarray
    # The steps that only some encoders have. What is None is not compiled.
    timing_search: TimingSearch | None = None
    denoiser: Denoiser | None = None
    beam_lags: np.ndarray | None = None


class _Projection(NamedTuple):
    num_rows: int
    width: int  # the delays in use
    gain: float  # that gives a layer an energy of 1
    noise: float  # in one coefficient, after that gain


@inline
def count_coefficients(transform: Transform, rank: int) -> int:
    return rank * transform.num_antennas * count_delays(transform.axes)


@inline
def noise_left_in(transform: Transform) -> float:
    """In one coefficient of an intra report."""
    return transform.noise_share / (transform.num_antennas * transform.num_columns)


@kernel
def _project(transform: Transform, signal: Signal, timing: int, least_delays: int) -> _Projection:
    """From the signal to the spare tensor."""
    num_rows, num_columns = signal.rank * transform.num_antennas, transform.num_columns
    fill_ramp(timing, num_columns, transform.ramp)
    fold(signal.columns, transform.ramp, num_rows, num_columns, transform.band)
    # Only where most delays are empty can a noise floor be told from a long tail of echoes.
    is_sparse = transform.measures_noise and 2 * count_delays(transform.axes) <= num_columns
    most_noise, out = signal.power * (1.0 if is_sparse else transform.noise_share), transform.tensors.spare
    width, noise = project(
        transform.basis, transform.band, num_rows, signal.power, most_noise, least_delays, out
    )
    share = noise / signal.power if transform.measures_noise else transform.noise_share
    size = transform.num_antennas * num_columns
    return _Projection(num_rows, width, 1 / math.sqrt(signal.power * size), share / size)


@kernel
def _steer(transform: Transform, projection: _Projection, steering: int) -> None:
    """From the spare tensor to the main one, with the antennas' phases and the scale removed."""
    tensors, (num_rows, width, gain, _) = transform.tensors, projection
    fill_phasors(transform.panel, steering, gain, -1.0, transform.phasors)
    source = tensors.spare, 0, count_delays(transform.axes)
    scale_rows(source, transform.phasors, (tensors.tensor, 0, width), num_rows, width)


@kernel
def _rotate(transform: Transform, projection: _Projection, classes: Classes) -> None:
    """From the main tensor to the coefficients."""
    axes, (num_rows, width, _, noise) = transform.axes, projection
    rotate(axes, classes, transform.tensors, num_rows, width, transform.coefficients)
    if transform.measures_noise:
        denoise(transform.denoiser, (transform.coefficients, 0, count_delays(axes)), num_rows, width, noise)


@inline
def analyse(transform: Transform, signal: Signal, rates: Rates) -> SideInfo:
    """Choose the side information that suits a signal, and leave its coefficients in the transform."""
    timing = choose_timing(
        transform.timing_search, signal.columns, transform.num_antennas, transform.num_columns
    )
    projection = _project(transform, signal, timing, 0)
    num_rows, width, _, noise = projection
    _steer(transform, projection, 0)
    covariance_along_x(transform.axes, transform.tensors, num_rows, width)
    steering = find_steering(
        transform.panel, rates, transform.tensors.triangle, signal.rank, transform.beam_lags
    )
    if steering:
        _steer(transform, projection, steering)
    classes = choose_classes(transform.axes, rates, transform.tensors, num_rows, width, noise)
    _rotate(transform, projection, classes)
    return SideInfo(timing, steering, classes)


@inline
def analyse_like(transform: Transform, signal: Signal, side: SideInfo, reference: np.ndarray) -> None:
    """`analyse` with given side information, over at least the delays that a reference uses."""
    least_delays = count_used(transform.basis, reference, signal.rank * transform.num_antennas)
    projection = _project(transform, signal, side.timing, least_delays)
    _steer(transform, projection, side.steering)
    _rotate(transform, projection, side.classes)


@kernel
def _unrotate(transform: Transform, side: SideInfo, coefficients: np.ndarray, sizes: _Projection) -> None:
    """From coefficients to the spare tensor, in rows of the given width."""
    tensors, (num_rows, width, gain, _) = transform.tensors, sizes
    rotate_back(transform.axes, side.classes, coefficients, num_rows, width, tensors)
    fill_phasors(transform.panel, side.steering, gain, 1.0, transform.phasors)
    scale_rows((tensors.tensor, 0, width), transform.phasors, (tensors.spare, 0, width), num_rows, width)


@kernel
def synthesise(
    transform: Transform, side: SideInfo, coefficients: np.ndarray, rank: int, gain: float, out: Window
) -> None:
    """From coefficients to `gain` times [layer x antenna, column]."""
    num_rows = rank * transform.num_antennas
    width = count_used(transform.basis, coefficients, num_rows)
    _unrotate(transform, side, coefficients, _Projection(num_rows, width, gain, 0.0))
    fill_ramp(side.timing, transform.num_columns, transform.ramp)
    expand(transform.basis, transform.tensors.spare, transform.ramp, num_rows, width, transform.band, out)


@inline
def change_basis(
    transform: Transform, old: SideInfo, new: SideInfo, rank: int, coefficients: np.ndarray
) -> None:
    """Express some coefficients under other steering and classes, in place."""
    sizes = _Projection(rank * transform.num_antennas, count_delays(transform.axes), 1.0, 0.0)
    _unrotate(transform, old, coefficients, sizes)
    _steer(transform, sizes, new.steering)
    rotate(transform.axes, new.classes, transform.tensors, sizes.num_rows, sizes.width, coefficients)
