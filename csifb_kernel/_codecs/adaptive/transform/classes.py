"""Classes of one axis (panel x, panel y or delay): each is a KLT and its expected energy shares.

Three small choices stand for their product, tens of thousands of bases, at the storage and the
search cost of their sum.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import add_parts, load_repeated
from ...._compute.simd.vector import LANES, Vector, at, load, store, times_parts, zero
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
    precisions: np.ndarray  # at `precision_at`, with a vector of padding. Only an encoder has these
    constants: np.ndarray


@inline
def precision_at(axis: Axis, choice: int, entry: int) -> int:
    """Of a class's lower triangle. Each class has a lane, so that no sum runs across a vector."""
    (count, size, _), lane = axis.bases.shape, choice % LANES
    return (choice - lane) * (size * (size + 1) // 2) + entry * min(count, LANES) + lane


@inline
def _term(axis: Axis, first: int, triangle: np.ndarray, entry: int) -> Vector:
    """One entry's part of the misfits of a vector of classes."""
    precisions = load(axis.precisions, precision_at(axis, first, entry))
    return times_parts(precisions, load_repeated(triangle, entry))


@kernel
def best_class(
    axis: Axis, rates: Rates, field: int, triangle: np.ndarray, noise: float, misfits: np.ndarray
) -> int:
    """The class with the least misfit + lambda * cost, for a covariance whose trace includes `noise`."""
    keep_apart()
    count, size, _ = axis.bases.shape
    trace, width = 0.0, min(count, LANES)
    for row in range(size):
        trace += at(triangle, row * (row + 3) // 2).real
    noise = min(noise, 0.9 * trace)
    for row in range(size):
        triangle[row * (row + 3) // 2] -= noise / size
    num_entries = size * (size + 1) // 2
    best, least, whole = 0, np.inf, num_entries // 4 * 4
    for first in range(0, count * (count > 1), LANES):
        sums = second = third = fourth = zero()  # four, so that none waits for the last addition
        for entry in range(0, whole, 4):
            sums += _term(axis, first, triangle, entry)
            second += _term(axis, first, triangle, entry + 1)
            third += _term(axis, first, triangle, entry + 2)
            fourth += _term(axis, first, triangle, entry + 3)
        for entry in range(whole, num_entries):
            sums += _term(axis, first, triangle, entry)
        store(misfits, 0, add_parts((sums + second) + (third + fourth)))
        for choice in range(first, first + width):
            fixed = at(axis.constants, choice) + penalty(rates, field, choice)
            misfit = at(misfits, choice - first).real + fixed * (trace - noise)
            if misfit < least:
                best, least = choice, misfit
    return best
