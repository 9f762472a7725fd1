"""The cell's delay basis: the leading eigenvectors of the covariance between columns."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.linalg

from csifb_kernel._codecs.adaptive.learning import DELAY_BLOCK, MOST_DELAYS, folded

HEAD = 16
_SPARE_DELAYS = 64
# Delay vectors are added until the energy outside them is this share of the expected distortion.
_TRUNCATION_SHARE = 0.002
# Mirrored vectors are twice as fast to apply, which is worth this share of the distortion.
_MIRRORING_SHARE = 0.02


def _expected_distortion(variances: np.ndarray, bits: int) -> float:
    """Of reverse water-filling on Gaussian coefficients."""
    octaves = np.log2(np.sort(variances, axis=None)[::-1])
    water = 2 ** ((np.cumsum(octaves) - bits) / np.arange(1, len(octaves) + 1)).max()
    return float(np.minimum(variances, water).sum())


def _leading(covariance: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = scipy.linalg.eigh(
        covariance, subset_by_index=(len(covariance) - count, len(covariance) - 1)
    )
    return values[::-1], vectors[:, ::-1]


def _leading_mirrored(covariance: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The best vectors whose second half is the conjugate of their first, backwards.

    They are the best of all, unless something like a guard band sets one end of the band apart.
    """
    values, vectors = _leading(folded(folded(covariance).conj().T).real, count)
    half = len(covariance) // 2
    low = (vectors[:half] - 1j * vectors[half : 2 * half]) * 0.5**0.5
    return values, np.concatenate([low, vectors[2 * half :], low[::-1].conj()])


def learn_delay_basis(blocks: Iterable[np.ndarray], noise: float, max_bits: int) -> np.ndarray:
    """[column, delay], from blocks of [sample, antenna, column] with that much white noise."""
    by_column: np.ndarray = np.zeros((), np.complex64)
    by_antenna, count = by_column, 0
    for block in blocks:
        rows, columns = block.reshape(-1, block.shape[2]), block.swapaxes(0, 1).reshape(block.shape[1], -1)
        by_column = by_column + rows.T @ rows.conj()
        by_antenna = by_antenna + columns @ columns.conj().T
        count = count + len(block)
    size, num_rows = len(by_column), count * len(by_antenna)
    values, vectors = _leading(by_column / num_rows, min(size, MOST_DELAYS))
    # Sampling spreads the noise's eigenvalues. Only what stands above them all is signal.
    ceiling = noise * (1 + math.sqrt(size / num_rows)) ** 2
    delays = np.maximum(values - ceiling, 1e-9)
    beams = np.maximum(np.linalg.eigvalsh(by_antenna / (count * size)) - noise, 1e-9)
    distortion = _expected_distortion(np.outer(delays / delays.sum(), beams / beams.sum()), max_bits)
    outside = 1 - np.cumsum(delays) / delays.sum()
    needed = 1 + int(np.count_nonzero(outside > _TRUNCATION_SHARE * distortion))
    needed += _SPARE_DELAYS // count  # a few users do not show all that a cell has
    num_delays = min(max(HEAD, -(-needed // DELAY_BLOCK) * DELAY_BLOCK), len(values))

    mirrored_values, mirrored = _leading_mirrored(by_column / num_rows, num_delays)
    head = min(HEAD, num_delays)
    lost = (np.cumsum(values[:num_delays]) - np.cumsum(mirrored_values))[head - 1 :].max() / delays.sum()
    return np.asarray(
        mirrored if lost < _MIRRORING_SHARE * distortion else vectors[:, :num_delays], np.complex64
    )
