"""The noise in a training set, which is the encoder's stand-in where a report cannot show its own."""

from collections.abc import Iterable

import numpy as np

_ENOUGH_VECTORS = 20_000
_WINDOW = 256  # a floor shows as well in this many subcarriers as in thousands
_VECTORS_PER_DIMENSION = 16  # with fewer, chance spreads the eigenvalues too far, so vectors are cut shorter
_MOST_NOISE_SHARE = 0.88  # a floor above this share is no floor: the channels themselves are white
_NEAR = 1.5
_LEAST_WIDTH = 4  # any spectrum has a lowest eigenvalue, but only noise has several equal ones
_SEGMENTS = 4
_AGREEMENT = 1.15  # of two measures of the same white noise
_QUIETEST_USERS = 0.1  # the share of the set that shows the noise, where most users' echoes hide it


def _floor(vectors: np.ndarray) -> tuple[float, int]:
    """The level of the lowest eigenvalues of the rows' covariance, and how many lie near it."""
    size = min(vectors.shape[1], int(np.sqrt(vectors.size / _VECTORS_PER_DIMENSION)))
    if not size:
        return np.inf, 0
    pieces = vectors[:, : vectors.shape[1] // size * size].reshape(-1, size).astype(np.complex128)
    eigenvalues = np.maximum(np.linalg.eigvalsh(pieces.T @ pieces.conj() / len(pieces)), 0)
    # Sampling spreads n eigenvalues of white noise up to the edge of the Marchenko-Pastur law.
    numbers = np.arange(1, size + 1)
    means = np.cumsum(eigenvalues) / numbers
    level = float(means[eigenvalues <= means * (1 + np.sqrt(numbers / len(pieces))) ** 2][-1])
    return level, int(np.count_nonzero(eigenvalues <= _NEAR * level))


def _quietest_delays(channels: np.ndarray) -> np.ndarray:
    """Each channel's mean power in the quietest quarter of its delay profile, under Hann's window."""
    window = np.hanning(channels.shape[2] + 2)[1:-1]
    profiles = np.mean(np.abs(np.fft.fft(channels * window, _SEGMENTS * len(window))) ** 2, axis=1)
    return np.asarray(profiles.reshape(len(channels), _SEGMENTS, -1).mean(axis=2).min(axis=1))


def _most_noise(sample: np.ndarray, floor: float) -> float:
    """Echoes that fall on other delays for each user make a floor too. Unlike noise, they leave gaps."""
    white = np.random.default_rng(0).standard_normal((*sample.shape, 2)) @ [1, 1j] / np.sqrt(2)
    own, of_white = _quietest_delays(sample), _quietest_delays(white)
    if floor < _AGREEMENT * own.mean() / of_white.mean():
        return floor
    return float(min(floor, np.quantile(own, _QUIETEST_USERS) / np.quantile(of_white, _QUIETEST_USERS)))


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
    return _most_noise(sample, lowest) if is_floor and lowest < _MOST_NOISE_SHARE else 0.0
