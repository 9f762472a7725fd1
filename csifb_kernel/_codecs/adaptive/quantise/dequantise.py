"""Dequantisation: from indices to the coefficients that they stand for."""

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import at
from ..bitstream.coefficients import Body, Coder, nonzero_at
from ..bitstream.contexts import CONTEXT_VARIANCES
from .steps import step_size

_LEAST_WIENER_GAIN = 0.2


@inline
def wiener_gain(noise: float, context: int, energy: float) -> float:
    """1 - noise / variance, for a variance halfway between the context's and the coefficient's own.

    All three count squared steps.
    """
    if not noise:
        return 1.0
    return max(_LEAST_WIENER_GAIN, 1 - 2 * noise / (at(CONTEXT_VARIANCES, context) + energy))


@inline
def _centroid(centroids: np.ndarray, context: int, index: int) -> float:
    shift = at(centroids, 2 * context + (1 if abs(index) > 1 else 0))
    return float(index + shift * min(max(index, -1), 1))


@kernel
def add_dequantised(coder: Coder, body: Body, noise: float, coefficients: np.ndarray) -> None:
    """coefficients += step size * Wiener gain * centroid, for the `noise` that the encoder left in each."""
    nonzeros, centroids = coder.nonzeros[body.slot], coder.contexts.centroids
    size, noise = step_size(body.step), noise * step_size(-2 * body.step)
    for number in range(body.num_nonzeros):
        _, position, context, real, imag = nonzero_at(nonzeros, number)
        x, y = _centroid(centroids, context, real), _centroid(centroids, context, imag)
        gain = size * wiener_gain(noise, context, x * x + y * y)
        coefficients[np.uint64(position)] += complex(x * gain, y * gain)
