"""The reference: the last report's coefficients, which both sides of a stream keep.

An inter report codes the residual of a first-order prediction:

    residual = coefficients - weight * exp(i phase) * reference

Every weight is below 1, so a rounding error that only one side's processor makes dies away.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import clear, energy_of, inner
from ...._compute.vector import at
from ...memory import CODECS_OWN, IN_STEP, RANK, Memory
from ..bitstream.scan import Residual
from ..transform.chain import SideInfo

NUM_WEIGHTS = 8
MOST_WEIGHT = 0.9995
_TIMING, _STEERING, _X, _Y, _DELAY, _STEP = range(CODECS_OWN, CODECS_OWN + 6)
_ERROR_BELOW_STEP = 9  # the attenuation of a quantised coefficient's error, over the squared step's
# Adding and removing this clears what has decayed so far that it would turn subnormal and slow.
_FLUSH = np.complex64(1e-12 + 1e-12j)


class Weights(NamedTuple):
    values: np.ndarray
    gains: np.ndarray  # the prediction gain that each stands for, in steps of attenuation


@inline
def last_side_info(memory: Memory) -> SideInfo:
    fields = memory.fields
    classes = at(fields, _X), at(fields, _Y), at(fields, _DELAY)
    return SideInfo(at(fields, _TIMING), at(fields, _STEERING), classes)


@inline
def remember(memory: Memory, side: SideInfo, rank: int, step: int) -> None:
    """Note what the reference's coefficients mean."""
    fields = memory.fields
    fields[IN_STEP], fields[RANK], fields[_STEP] = 1, rank, step
    fields[_TIMING], fields[_STEERING] = side.timing, side.steering
    fields[_X], fields[_Y], fields[_DELAY] = side.classes


@inline
def expected_residual(weights: Weights, weight: int, memory: Memory) -> Residual:
    return Residual(at(weights.gains, weight), at(memory.fields, _STEP) + _ERROR_BELOW_STEP)


@inline
def ideal_factor(reference: np.ndarray, coefficients: np.ndarray, size: int) -> complex:
    """The least-squares factor: <reference, coefficients> / |reference|^2."""
    return inner(reference, 0, coefficients, 0, size) * (1 / max(energy_of(reference, size), 1e-20))


@kernel
def nearest_factor(weights: Weights, ideal: complex, weight_bits: int, phase_bits: int) -> tuple[int, int]:
    """The indices of a weight and of a phase."""
    phase = round(math.atan2(ideal.imag, ideal.real) / (2 * math.pi) * (1 << phase_bits)) % (1 << phase_bits)
    best = 0
    for weight in range(1, 1 << weight_bits):
        if abs(at(weights.values, weight) - abs(ideal)) < abs(at(weights.values, best) - abs(ideal)):
            best = weight
    return best, phase


@inline
def factor_of(weights: Weights, weight: int, phase: int, phase_bits: int) -> complex:
    return cmath.rect(float(at(weights.values, weight)), 2 * math.pi * phase / (1 << phase_bits))


@kernel
def subtract_prediction(reference: np.ndarray, factor: complex, size: int, coefficients: np.ndarray) -> None:
    for index in range(np.uint64(size)):
        coefficients[index] -= reference[index] * np.complex64(factor) + _FLUSH - _FLUSH


@kernel
def predict_in_place(reference: np.ndarray, factor: complex, size: int) -> None:
    """Turn the reference into the prediction of `size` coefficients, and drop any layers beyond."""
    for index in range(np.uint64(size)):
        reference[index] = reference[index] * np.complex64(factor) + _FLUSH - _FLUSH
    clear(reference, size, len(reference))
