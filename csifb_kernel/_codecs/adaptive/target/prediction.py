"""A stream's prediction: the last report's coefficients times one complex weight.

The weight is below 1, so a rounding error that one processor makes and another does not dies away.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import energy_of, inner
from ...._compute.vector import at

NUM_WEIGHTS = 8
MOST_WEIGHT = 0.9995
# Adding and removing this clears what has decayed so far that it would turn subnormal and slow.
_FLUSH = np.complex64(1e-12 + 1e-12j)


class Predictor(NamedTuple):
    weights: np.ndarray
    drops: np.ndarray  # per weight: the levels by which the change should lie below the channel


class Prediction(NamedTuple):
    weight: int
    phase: int
    phase_bits: int


@inline
def ideal_weight(held: np.ndarray, coefficients: np.ndarray, size: int) -> complex:
    return inner(held, 0, coefficients, 0, size) * (1 / max(energy_of(held, size), 1e-20))


@kernel
def nearest_prediction(predictor: Predictor, ideal: complex, weight_bits: int, phase_bits: int) -> Prediction:
    phase = round(math.atan2(ideal.imag, ideal.real) / (2 * math.pi) * (1 << phase_bits)) % (1 << phase_bits)
    best = 0
    for weight in range(1, 1 << weight_bits):
        if abs(at(predictor.weights, weight) - abs(ideal)) < abs(at(predictor.weights, best) - abs(ideal)):
            best = weight
    return Prediction(best, phase, phase_bits)


@kernel
def predict(predictor: Predictor, prediction: Prediction, held: np.ndarray, size: int) -> None:
    """Turn the last report into the prediction of this one."""
    angle = 2 * math.pi * prediction.phase / (1 << prediction.phase_bits)
    factor = np.complex64(cmath.rect(float(at(predictor.weights, prediction.weight)), angle))
    for index in range(np.uint64(size)):
        held[index] = held[index] * factor + _FLUSH - _FLUSH


@kernel
def subtract(held: np.ndarray, coefficients: np.ndarray, size: int) -> None:
    for index in range(np.uint64(size)):
        coefficients[index] -= held[index]
