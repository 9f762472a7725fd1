"""Estimating the noise in the training set from the floor of its spectrum."""

from collections.abc import Iterable

import numpy as np

_ENOUGH_VECTORS = 20_000
_WINDOW = 256  # a floor shows as well in this many subcarriers as in thousands
# A floor above this share is no floor: the channels themselves are white.
_MOST_NOISE_SHARE = 0.88
_NEAR = 1.5
_LEAST_WIDTH = 4  # any spectrum has a lowest eigenvalue, but only noise has several equal ones


def _floor(vectors: np.ndarray) -> tuple[float, int]:
    """The level of the lowest eigenvalues of the rows' covariance, and how many lie near it."""
    count, size = vectors.shape
    if count < 4 * size:
        return np.inf, 0
    vectors = vectors.astype(np.complex128)
    eigenvalues = np.maximum(np.linalg.eigvalsh(vectors.T @ vectors.conj() / count), 0)
    # Sampling spreads n eigenvalues of white noise up to the edge of the Marchenko-Pastur law.
    numbers = np.arange(1, size + 1)
    means = np.cumsum(eigenvalues) / numbers
    level = float(means[eigenvalues <= means * (1 + np.sqrt(numbers / count)) ** 2][-1])
    return level, int(np.count_nonzero(eigenvalues <= _NEAR * level))


def estimate_noise_share(blocks_of_set: Iterable[np.ndarray]) -> float:
    """White noise's share of the power. The channel leaves some delays or directions empty."""
    blocks, count = [], 0
    for block in blocks_of_set:
        blocks.append(block[:, :_WINDOW, :_WINDOW].copy())
        count += len(block) * min(blocks[0].shape[1:])
        if count >= _ENOUGH_VECTORS:
            break
    sample = np.concatenate(blocks)
    by_subcarrier = sample.reshape(-1, sample.shape[2])
    by_antenna = sample.swapaxes(1, 2).reshape(-1, sample.shape[1])
    floors = [_floor(by_subcarrier), _floor(by_antenna)]
    # White noise lies under every eigenvalue of both axes, so the lower level is the closer one.
    lowest = min(floors)[0]
    is_floor = any(width >= _LEAST_WIDTH and level <= _NEAR * lowest for level, width in floors)
    return lowest if is_floor and lowest < _MOST_NOISE_SHARE else 0.0
