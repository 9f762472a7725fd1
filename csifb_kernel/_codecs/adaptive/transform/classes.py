"""Classes of one axis (panel x, panel y or delay): each is a KLT and its expected energy shares.

Three small choices stand for their product, tens of thousands of bases, at the storage and the
search cost of their sum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._compute.buffers import aligned, round_up
from ...._compute.jit import inline, kernel
from ...._compute.products import dot_parts
from ...._compute.vector import LANES, at
from ...._format.container import Reader, integers
from .rates import Rates, penalty

MOST_CLASS_BITS = 6
MOST_ATTENUATION = 127


def precisions(bases: np.ndarray, shares: np.ndarray, water: float) -> tuple[np.ndarray, np.ndarray]:
    """Each class's R^-1 and log det R. Its misfit to a covariance C is tr(R^-1 C) + log det R.

    That is the Gaussian negative log-likelihood. Directions below `water` times the mean get no bits,
    so `water` is added to R's eigenvalues to keep them from counting.
    """
    variances = shares / shares.sum(axis=1, keepdims=True) + water / shares.shape[1]
    return (bases / variances[:, None, :]) @ bases.conj().swapaxes(1, 2), np.log(variances).sum(axis=1)


@inline
def first_profile(rank: int) -> int:
    """Each layer of each rank has a profile of energy shares. A whole channel has the first."""
    return rank * (rank - 1) // 2


class Axis(NamedTuple):
    bases: np.ndarray  # [class, size, size]: conj(B) in an encoder, for a basis B of directions in columns
    is_transposed: bool  # B^T, in a decoder
    attenuations: np.ndarray  # [profile, class, length]
    precisions: np.ndarray  # [class, lower triangle]; only an encoder has these
    constants: np.ndarray


@dataclass(frozen=True)
class AxisClasses:
    bases: np.ndarray  # complex64 [class, size, size]
    attenuations: np.ndarray  # [profile, class, length]: -4 log2 of each direction's share of the energy

    @property
    def bits(self) -> int:
        return len(self.bases).bit_length() - 1

    def serialise(self) -> bytes:
        return (
            integers(self.bits)
            + self.bases.astype("<c8").tobytes()
            + self.attenuations.astype("u1").tobytes()
        )

    @classmethod
    def parse(cls, reader: Reader, size: int, length: int, max_rank: int) -> "AxisClasses":
        count = 1 << reader.integer("class index width", 0, MOST_CLASS_BITS)
        bases = reader.complex_array("class bases", 2, count, size, size)
        shape = first_profile(max_rank + 1), count, length
        return cls(bases, reader.bounded("class variances", "u1", 0, MOST_ATTENUATION, *shape))

    def tables(self, water: float, *, encoding: bool) -> Axis:
        count, size, _ = self.bases.shape
        matrices, constants = precisions(self.bases, 2 ** (self.attenuations[0, :, :size] / -4), water)
        rows, columns = np.tril_indices(size)
        triangles = matrices[: count if encoding else 0, rows, columns] * np.where(rows == columns, 1, 2)
        padded = aligned(triangles, shape=(len(triangles), round_up(len(rows), LANES)))
        return Axis(
            aligned(self.bases.conj() if encoding else self.bases.swapaxes(1, 2)),
            not encoding,
            aligned(self.attenuations, np.uint8),
            padded,
            aligned(constants, np.float64),
        )


@kernel
def best_class(axis: Axis, rates: Rates, field: int, triangle: np.ndarray, noise: float) -> int:
    """The class with the least misfit + lambda * cost, for a covariance whose trace includes `noise`."""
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
        misfit = dot_parts(axis.precisions, candidate * length, triangle, 0, length)
        misfit += (at(axis.constants, candidate) + cost) * (trace - noise)
        if misfit < least:
            best, least = candidate, misfit
    return best
