"""Gram-Schmidt twice over: on the kept DFT coefficients alone, and on the dense basis."""

import math

import numpy as np

from ..._compute.jit import cached_kernel
from ..._compute.products import inner
from ..._compute.vector import LANES, load, store
from .spectra import Spectra


@cached_kernel
def _factorise(
    positions: np.ndarray,
    values: np.ndarray,
    limit: float,
    dense: np.ndarray,
    overlaps: np.ndarray,
    weights: np.ndarray,
    chosen: np.ndarray,
) -> int:
    """Fill `weights` and `chosen` for unit rows s, and return how many rows were chosen.

    With q[m] = sum over k of W[m, k] s[k], row n of W is e[n] - sum over m < n of <q[m], s[n]> W[m],
    scaled so that q[n] has norm 1. That takes only the overlaps <s[k], s[n]>, and never forms q.
    """
    count = 0
    for candidate in range(len(positions)):
        chosen[count] = candidate
        for k in range(positions.shape[1]):
            dense[positions[candidate, k]] = values[candidate, k]
        for earlier in range(count + 1):
            row, overlap = chosen[earlier], 0j
            for k in range(positions.shape[1]):
                overlap += values[row, k].conjugate() * dense[np.uint64(positions[row, k])]
            overlaps[earlier] = overlap
            weights[count, earlier] = 0
        for k in range(positions.shape[1]):
            dense[positions[candidate, k]] = 0

        energy = residual = overlaps[count].real
        weights[count, count] = 1
        for earlier in range(count):
            projection = 0j
            for k in range(earlier + 1):
                projection += weights[earlier, k].conjugate() * overlaps[k]
            residual -= projection.real**2 + projection.imag**2
            for k in range(earlier + 1):
                weights[count, k] -= projection * weights[earlier, k]

        spread = 0.0
        for k in range(count + 1):
            spread += weights[count, k].real ** 2 + weights[count, k].imag ** 2
        if spread * energy <= limit**2 * residual:
            for k in range(count + 1):
                weights[count, k] *= 1 / math.sqrt(residual)
            count += 1
    return count


def orthonormal_weights(spectra: Spectra, size: int, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Lower-triangular W such that the rows of W S are orthonormal, for the spectra S [component, bin].

    W [component, component] is the inverse of the Cholesky factor L in S S^H = L L^H.

    A component that lies so close to the earlier ones that rounding errors would grow more than
    `limit` times is left out. Returns W and the indices of the components that it covers.
    """
    count = len(spectra)
    weights, chosen = np.zeros((count, count), np.complex128), np.zeros(count, np.int64)
    dense, overlaps = np.zeros(size, np.complex128), np.zeros(count, np.complex128)
    # Unit rows make the length of a row of W the growth of the errors.
    norms = np.linalg.norm(spectra.values.astype(np.complex128), axis=1)
    unit_rows = spectra.values / norms[:, None]
    count = _factorise(spectra.positions, unit_rows, float(limit), dense, overlaps, weights, chosen)
    return weights[:count, :count] / norms[chosen[:count]], chosen[:count]


@cached_kernel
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
