"""First-order prediction of a report from the reference. An inter report codes what is left:

    residual = coefficients - min(weight, leak) * exp(i phase) * reference

The factor is below 1, so any difference between the two sides' references dies away. That holds for
a rounding error, and with a leak also for what a lost report would have added.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import clear, energy_of, inner
from ...._compute.vector import at
from ...memory import Memory
from ..bitstream.header import PHASE_BITS, Prediction, Syntax, phase_bits, weight_bits
from ..bitstream.scan import Residual
from .reference import PHASE, STEP

NUM_WEIGHTS = 8
MOST_WEIGHT = 0.9995
_ERROR_BELOW_STEP = 9  # the attenuation of a quantised coefficient's error, over the squared step's
_RADIANS = 2 * math.pi / (1 << PHASE_BITS)  # in a unit of phase
# Adding and removing this clears what has decayed so far that it would turn subnormal and slow.
_FLUSH = np.complex64(1e-12 + 1e-12j)


class Weights(NamedTuple):
    values: np.ndarray  # the correlation between reports that each stands for
    gains: np.ndarray  # its prediction gain, as an attenuation
    floors: np.ndarray  # the attenuation of the reference's own error, over an intra report's water level
    leak: float  # the most of the reference that a prediction keeps


@inline
def expected_residual(weights: Weights, syntax: Syntax, weight: int, bits: int, memory: Memory) -> Residual:
    """The last step tells the reference's error best, but a resilient stream cannot rely on knowing it."""
    if syntax.is_resilient:
        return Residual(at(weights.gains, weight), at(weights.floors, weight), bits)
    return Residual(at(weights.gains, weight), at(memory.fields, STEP) + _ERROR_BELOW_STEP, 0)


@inline
def ideal_factor(reference: np.ndarray, coefficients: np.ndarray, size: int) -> complex:
    """The least-squares factor: <reference, coefficients> / |reference|^2."""
    return inner(reference, 0, coefficients, 0, size) * (1 / max(energy_of(reference, size), 1e-20))


@kernel
def nearest_prediction(
    weights: Weights, syntax: Syntax, ideal: complex, drift: int, bits: int, memory: Memory
) -> Prediction:
    unit = 1 << PHASE_BITS - phase_bits(syntax, bits)
    phase = round((math.atan2(ideal.imag, ideal.real) / _RADIANS + at(memory.fields, PHASE)) / unit) * unit
    best = 0
    for weight in range(1, 1 << weight_bits(bits)):
        if abs(at(weights.values, weight) - abs(ideal)) < abs(at(weights.values, best) - abs(ideal)):
            best = weight
    return Prediction(best, phase % (1 << PHASE_BITS), drift)


@inline
def factor_of(weights: Weights, prediction: Prediction, memory: Memory) -> complex:
    angle = (prediction.phase - at(memory.fields, PHASE)) * _RADIANS
    return cmath.rect(min(at(weights.values, prediction.weight), weights.leak), angle)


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
