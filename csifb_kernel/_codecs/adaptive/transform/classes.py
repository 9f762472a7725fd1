"""Classes of one axis (panel x, panel y or delay): each is a KLT and its expected energy shares.

Three small choices stand for their product, tens of thousands of bases, at the storage and the
search cost of their sum.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import add_parts
from ...._compute.simd.vector import LANES, at, load, times_parts, total, zero
from .side_info import Rates, penalty

MOST_ATTENUATION = 127
_VARIANCES = 2 ** (np.arange(2 * MOST_ATTENUATION + 1) / -4)


@inline
def first_profile(rank: int) -> int:
    """Each layer of each rank has a profile of energy shares. A whole channel has the first."""
    return rank * (rank - 1) // 2


@inline
def variance_of(attenuation: int) -> float:
    """Of one axis, or of two together."""
    return float(at(_VARIANCES, attenuation))


class Axis(NamedTuple):
    bases: np.ndarray  # [class, size, size]: conj(B) in an encoder, for a basis B of directions in columns
    is_transposed: bool  # B^T, in a decoder
    is_real: bool  # then each number stands in both parts. Only the delay axis may be
    attenuations: np.ndarray  # [profile, class, length]: -4 log2 of each direction's share of the energy
    precisions: np.ndarray  # [class, lower triangle]; only an encoder has these
    constants: np.ndarray


@kernel
def best_class(axis: Axis, rates: Rates, field: int, triangle: np.ndarray, noise: float) -> int:
    """The class with the least misfit + lambda * cost, for a covariance whose trace includes `noise`."""
    keep_apart()
    size, length = axis.bases.shape[1], axis.precisions.shape[1]
    trace = 0.0
    for row in range(size):
        trace += at(triangle, row * (row + 3) // 2).real
    noise = min(noise, 0.9 * trace)
    for row in range(size):
        triangle[row * (row + 3) // 2] -= noise / size
    best, least = 0, np.inf
    for candidate in range(len(axis.bases)):
        cost = penalty(rates, field, candidate)
        if cost == np.inf:
            continue
        sums = others = zero()  # two, so that neither waits for the last addition
        for index in range(0, length, LANES):
            product = times_parts(load(axis.precisions, candidate * length + index), load(triangle, index))
            sums, others = others, sums + product
        misfit = total(add_parts(sums + others)).real + (at(axis.constants, candidate) + cost) * (
            trace - noise
        )
        if misfit < least:
            best, least = candidate, misfit
    return best
