"""From a signal to its coefficients, intra or inter. Nothing here depends on the length that is coded."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline
from ..._dsp.products import energy_of, inner
from ..memory import StreamMemory
from .bitstream.header import drifted, nearest_drift
from .inter.reference import side_info_of
from .inter.weighting import with_leak
from .reconstruction import Stages
from .signal import Purity, Signal
from .transform.chain import count_coefficients, project, steer, transform_like
from .transform.klt import choose_classes, covariance_along_x, rotate
from .transform.shrinkage import Prior, Shrinker, leave_noise_in, noise_in, shrink_layers
from .transform.side_info import Rates, SideInfo
from .transform.steering import find_steering, steer_covariance


class Analysis(NamedTuple):
    """It can be coded at any length, any number of times."""

    side: SideInfo
    coefficients: np.ndarray
    energy: float  # of those
    purity: Purity
    is_inter: bool
    drift: int  # of the timing, since that of the side information
    factor: complex  # that brings the reference closest to the coefficients
    likeness: float  # the share of their energy that it then explains


@inline
def analyse_intra(
    stages: Stages, shrinker: Shrinker, signal: Signal, rates: Rates, out: np.ndarray
) -> Analysis:
    """Choose the side information that suits the signal, at those rates."""
    transform, aligned = stages.transform, stages.source.align(stages.transform, signal)
    projection = project(transform, aligned, aligned.timing, 0)

    tensor, covariance = steer(transform, projection, 0), transform.klt.triangle
    covariance_along_x(transform.axes, tensor, covariance)
    steering = find_steering(transform.panel, rates, covariance, signal.rank, transform.klt.square)
    if steering:
        tensor = steer(transform, projection, steering)
        steer_covariance(transform.panel, steering, covariance)

    noise = stages.noise_left_in or noise_in(shrinker, signal.noise, projection)
    classes = choose_classes(transform.axes, rates, tensor, covariance, noise, transform.klt)
    rotate(transform.axes, classes, tensor, transform.klt, out)
    if stages.noise_left_in:
        purity = leave_noise_in(shrinker, classes, signal.noise, projection, out)
    else:
        purity = shrink_layers(shrinker, classes, signal.noise, projection, Prior(out, 0j), out)
    energy = energy_of(out, count_coefficients(transform, signal.rank))
    return Analysis(SideInfo(aligned.timing, steering, classes), out, energy, purity, False, 0, 0j, 0.0)


@inline
def analyse_inter(
    stages: Stages, shrinker: Shrinker, signal: Signal, memory: StreamMemory, out: np.ndarray
) -> Analysis:
    """Keep the reference's side information."""
    transform, side, reference = stages.transform, side_info_of(memory), memory.coefficients
    aligned = stages.source.align_with(transform, signal, side, reference)
    drift = nearest_drift(stages.syntax, side, aligned.timing)
    projection = transform_like(transform, aligned, drifted(stages.syntax, side, drift), reference, out)

    size = count_coefficients(transform, signal.rank)
    inverse, overlap = 1 / max(energy_of(reference, size), 1e-20), inner(reference, 0, out, 0, size)
    prior = Prior(reference, with_leak(stages.weights, overlap * inverse))
    purity = shrink_layers(shrinker, side.classes, signal.noise, projection, prior, out)
    if purity.uncertainty:
        overlap = inner(reference, 0, out, 0, size)
    factor, energy = overlap * inverse, energy_of(out, size)
    likeness = (factor * overlap.conjugate()).real / max(energy, 1e-20)
    return Analysis(side, out, energy, purity, True, drift, factor, likeness)
