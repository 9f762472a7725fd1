"""An inter report takes a weighted copy of the reference from its coefficients, and codes what is left:

    residual = coefficients - min(weight, leak) * exp(i phase) * reference

The factor is below 1, so any difference between the two sides' references dies away. That holds for
a rounding error, and with a leak also for what a lost report would have added.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.lanes import both, load_first, store_first
from ...._compute.simd.vector import LANES, at, load, store
from ...memory import StreamMemory
from ..bitstream.header import PHASE_BITS, Syntax, Weighting, phase_bits, weight_bits
from ..bitstream.scan import Residual
from .reference import PHASE, STEP

NUM_WEIGHTS = 8
MOST_WEIGHT = 0.9995
_MOST_KEPT = 0.95  # for the encoder's own estimates, in a model that has no leak
_ERROR_BELOW_STEP = 9  # the attenuation of a quantised coefficient's error, over the squared step's
_RADIANS = 2 * math.pi / (1 << PHASE_BITS)  # in a unit of phase
# Adding and removing this clears what has decayed so far that it would turn subnormal and slow.
_FLUSH = 1e-12


class Weights(NamedTuple):
    values: np.ndarray  # the correlation between reports that each stands for
    gains: np.ndarray  # the gain from inter coding, as an attenuation
    floors: np.ndarray  # the attenuation of the reference's own error, over an intra report's water level
    leak: float  # the most of the reference that a report keeps


@inline
def expected_residual(
    weights: Weights, syntax: Syntax, weight: int, bits: int, memory: StreamMemory
) -> Residual:
    """The last step tells the reference's error best, but a resilient stream cannot rely on knowing it."""
    if syntax.is_resilient:
        return Residual(at(weights.gains, weight), at(weights.floors, weight), bits)
    return Residual(at(weights.gains, weight), at(memory.fields, STEP) + _ERROR_BELOW_STEP, 0)


@inline
def with_leak(weights: Weights, factor: complex) -> complex:
    """No more of the reference than a report may keep."""
    return factor * min(min(weights.leak, _MOST_KEPT) / (abs(factor) + 1e-20), 1.0)


@kernel
def nearest_weighting(
    weights: Weights, syntax: Syntax, ideal: complex, drift: int, bits: int, memory: StreamMemory
) -> Weighting:
    unit = 1 << PHASE_BITS - phase_bits(syntax, bits)
    phase = round((math.atan2(ideal.imag, ideal.real) / _RADIANS + at(memory.fields, PHASE)) / unit) * unit
    best = 0
    for weight in range(1, 1 << weight_bits(bits)):
        if abs(at(weights.values, weight) - abs(ideal)) < abs(at(weights.values, best) - abs(ideal)):
            best = weight
    return Weighting(best, phase % (1 << PHASE_BITS), drift)


@inline
def factor_of(weights: Weights, weighting: Weighting, memory: StreamMemory) -> complex:
    angle = (weighting.phase - at(memory.fields, PHASE)) * _RADIANS
    return cmath.rect(min(at(weights.values, weighting.weight), weights.leak), angle)


@kernel
def weigh_reference(reference: np.ndarray, factor: complex, size: int, out: np.ndarray) -> None:
    """`out` may be the reference."""
    for index in range(0, size - LANES + 1, LANES):
        store(out, index, load(reference, index) * factor + both(_FLUSH) - both(_FLUSH))
    if size % LANES:
        index, count = size // LANES * LANES, size % LANES
        store_first(
            out, index, count, load_first(reference, index, count) * factor + both(_FLUSH) - both(_FLUSH)
        )


@inline
def subtract_reference(
    coefficients: np.ndarray, reference: np.ndarray, factor: complex, size: int, out: np.ndarray
) -> None:
    weigh_reference(reference, factor, size, out)
    for index in range(np.uint64(size)):
        out[index] = coefficients[index] - out[index]
