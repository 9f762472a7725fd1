"""Gram-Schmidt twice over: on the kept DFT coefficients alone, and on the dense basis."""

import math

import numpy as np

from ...._compute.jit import inline, kernel, loop_kernel
from ...._compute.simd.vector import LANES, at, load, store
from ...._compute.structs.arena import Room, take
from ...._dsp.products import clear, inner
from .spectra import Spectra, value_of


@inline
def row_start(row: int) -> int:
    """In a lower triangle whose rows follow one another."""
    return row * (row + 1) // 2


def as_square(triangle: np.ndarray, size: int) -> np.ndarray:
    """Its first rows, as a matrix."""
    square = np.zeros((size, size), triangle.dtype)
    square[np.tril_indices(size)] = triangle[: row_start(size)]
    return square


@loop_kernel
def _factorise(
    spectra: Spectra,
    limit: float,
    dense: np.ndarray,
    overlaps: np.ndarray,
    energies: np.ndarray,
    weights: np.ndarray,
    chosen: np.ndarray,
) -> tuple[int, float]:
    """Fill `weights` and `chosen` for the rows s. Returns how many were chosen, and the most growth.

    With q[m] = sum over k of W[m, k] s[k], row n of W is e[n] - sum over m < n of <q[m], s[n]> W[m],
    scaled so that q[n] has norm 1. That takes only the overlaps <s[k], s[n]>, and never forms q.
    """
    (bins, words), (num_rows, kept), count, most = spectra, spectra.bins.shape, 0, 0.0
    clear(dense, 0, len(dense))
    for candidate in range(num_rows):
        chosen[count], own = candidate, weights[row_start(count) :]
        for index in range(candidate * kept, (candidate + 1) * kept):
            dense[at(bins, index)] = value_of(at(words, index))
        for earlier in range(count + 1):
            overlap = 0j
            for index in range(at(chosen, earlier) * kept, (at(chosen, earlier) + 1) * kept):
                overlap += value_of(at(words, index)).conjugate() * at(dense, at(bins, index))
            overlaps[earlier] = overlap
        for index in range(candidate * kept, (candidate + 1) * kept):
            dense[at(bins, index)] = 0

        clear(own, 0, count)
        energies[count] = residual = spread = at(overlaps, count).real
        own[count] = 1
        for earlier in range(count):
            projection = 0j
            for k in range(earlier + 1):
                projection += at(weights, row_start(earlier) + k).conjugate() * at(overlaps, k)
            residual -= (projection * projection.conjugate()).real
            for k in range(earlier + 1):
                own[np.uint64(k)] -= projection * at(weights, row_start(earlier) + k)

        for k in range(count):
            spread += (at(own, k) * at(own, k).conjugate()).real * at(energies, k)
        if spread <= limit * limit * residual:
            for k in range(count + 1):
                own[k] *= 1 / math.sqrt(residual)
            count, most = count + 1, max(most, spread / residual)
    return count, math.sqrt(most)


@kernel
def orthonormal_weights(
    spectra: Spectra, size: int, limit: float, work: Room
) -> tuple[np.ndarray, np.ndarray, float]:
    """Lower-triangular W such that the rows of W S are orthonormal, for the spectra S [component, bin].

    W [component, component] is the inverse of the Cholesky factor L in S S^H = L L^H.

    A component that lies so close to the earlier ones that rounding errors would grow more than
    `limit` times is left out. Returns the triangle of W, the indices of the components that its first rows
    stand for, and the most growth among those.
    """
    count = len(spectra.bins)
    weights, chosen = take(work, (row_start(count),), np.complex128), take(work, (count,), np.int64)
    dense, overlaps = take(work, (size,), np.complex128), take(work, (count,), np.complex128)
    count, growth = _factorise(
        spectra, limit, dense, overlaps, take(work, (count,), np.float64), weights, chosen
    )
    return weights, chosen[:count], growth


@loop_kernel
def orthonormalise(basis: np.ndarray) -> None:
    """Modified Gram-Schmidt with reorthogonalisation, in place on complex64 [component, entry].

    Each row v loses <q, v> q for each earlier row q in turn, and is then scaled to norm 1.
    """
    size = basis.shape[1]
    for current in range(0, basis.size, size):
        energy = inner(basis, current, basis, current, size).real
        for _sweep in range(2):
            for earlier in range(0, current, size):
                projection = inner(basis, earlier, basis, current, size)
                for index in range(0, size, LANES):
                    rest = load(basis, current + index) - load(basis, earlier + index) * projection
                    store(basis, current + index, rest)
            before, energy = energy, inner(basis, current, basis, current, size).real
            if energy > before / 2:  # little cancelled, so a second sweep would change nothing
                break
        scale = 1 / math.sqrt(energy)
        for index in range(current, current + size, LANES):
            store(basis, index, load(basis, index) * scale)
