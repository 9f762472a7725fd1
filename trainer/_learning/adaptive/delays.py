"""The cell's delay basis: the leading eigenvectors of the covariance between columns."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.linalg

from csifb_kernel._codecs.adaptive.learning import DELAY_BLOCK, MOST_DELAYS

from .folding import folded
from .rounding import cell_sensitivities, round_bases
from .writer import Reflections

HEAD = 16
_SPARE_DELAYS = 64
# Delay vectors are added until the energy outside them is this share of the expected distortion.
_TRUNCATION_SHARE = 0.002
_ROUNDING_SHARE = 0.0005  # the same for the error of rounding them
_LEAST_SHARE = 1e-5  # a share below this is the rounding error of a float32 covariance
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
    """The best vectors whose second half is the conjugate of their first, backwards. Folded, they are real.

    They are the best of all, unless something like a guard band sets one end of the band apart.
    """
    return _leading(folded(folded(covariance).conj().T).real, count)


def learn_delay_basis(blocks: Iterable[np.ndarray], noise: float, max_bits: int) -> Reflections:
    """Folded [column, delay], from blocks of [sample, antenna, column] with that much white noise."""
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
    spread = (1 + math.sqrt(size / num_rows)) ** 2
    delays = np.maximum(values - noise * spread, 1e-9)
    beams = np.maximum(np.linalg.eigvalsh(by_antenna / (count * size)) - noise, 1e-9)
    distortion = _expected_distortion(np.outer(delays / delays.sum(), beams / beams.sum()), max_bits)
    outside = 1 - np.cumsum(delays) / delays.sum()
    needed = 1 + int(np.count_nonzero(outside > max(_TRUNCATION_SHARE * distortion, _LEAST_SHARE)))
    # A few users do not show all that a cell has, and their eigenvectors miss some of what they do show.
    needed = round(needed * max(0.9 * spread, 1)) + _SPARE_DELAYS // count
    num_delays = min(max(HEAD, -(-needed // DELAY_BLOCK) * DELAY_BLOCK), len(values))

    mirrored_values, mirrored = _leading_mirrored(by_column / num_rows, num_delays)
    head = min(HEAD, num_delays)
    lost = (np.cumsum(values[:num_delays]) - np.cumsum(mirrored_values))[head - 1 :].max() / delays.sum()
    by_chance = size / num_rows / 4  # what free vectors seem to gain, from fitting these very rows
    is_mirrored = lost < _MIRRORING_SHARE * distortion + by_chance

    # Rounding moves some of each vector out of the space that they span, where it is lost for good.
    shares, allowed = (
        delays[None, :num_delays] / delays.sum(),
        _ROUNDING_SHARE * max(distortion, 1e-12) / num_delays,
    )
    weights = cell_sensitivities(shares, size) + shares * (size - num_delays) / allowed
    return round_bases((mirrored if is_mirrored else folded(vectors[:, :num_delays]))[None], weights)
