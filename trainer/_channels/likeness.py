"""How alike the parts of a set are. Subcarriers and a user's reports are alike, and users are not."""

import numpy as np

_MOST_SUBCARRIERS = 64
_LEAST_COSINE = 0.4  # copies reach 0.5 at an SNR of 0 dB, and unrelated users with shared beams reach less
_COPY_MARGIN = 0.02  # of the cosine: wider would merge distinct users in line of sight


def _cosines(vectors: np.ndarray, axis: int, lag: int = 1) -> np.ndarray:
    """a^H b / (|a| |b|) for vectors along the last axis that lie `lag` apart along `axis`."""
    lined_up = np.moveaxis(vectors, axis, 0)
    norms = np.linalg.norm(lined_up, axis=-1)
    products, scales = np.vecdot(lined_up[:-lag], lined_up[lag:]), norms[:-lag] * norms[lag:]
    return products[scales > 0] / scales[scales > 0] if scales.any() else np.zeros(1)


def direction_likeness(block: np.ndarray, axis: int, lag: int = 1) -> float:
    """The mean squared cosine between neighbours' antenna vectors in [..., antenna, subcarrier].

    It is 0 for white noise and 1 for equal directions. Phase and timing do not count.
    """
    chance = 1 / block.shape[-2]
    squares = np.abs(_cosines(block.swapaxes(-1, -2), -2 if axis == -1 else axis, lag)) ** 2
    return float((squares.mean() - chance) / (1 - chance)) if chance < 1 else 0.0


def value_likeness(block: np.ndarray, axis: int) -> float:
    """The median correlation between neighbouring channels, which is 1 only if their phases agree too."""
    return float(np.median(_cosines(block.reshape(*block.shape[:-2], -1), axis).real))


def _spectrum_likeness(power: np.ndarray, axis: int) -> float:
    return float(np.median(_cosines(power - power.mean(axis=-1, keepdims=True), axis)))


def beam_likeness(block: np.ndarray, axis: int) -> float:
    """The median correlation between neighbours' angular power spectra, which outlast a user's fading."""
    beams = np.fft.fft(block, 2 * block.shape[-2], axis=-2)
    return _spectrum_likeness(np.sum(np.abs(beams) ** 2, axis=-1), axis)


def is_one_user(reports: np.ndarray) -> bool:
    """Whether [report, ...] keep their paths' angles and delays or, if the timing jumps, their angles.

    The limits lie between simulated users who are unrelated and a user who drives at 120 km/h.
    """
    paths = np.abs(np.fft.fft2(reports, [2 * side for side in reports.shape[-2:]])) ** 2
    return _spectrum_likeness(paths.reshape(len(paths), -1), 0) > 0.55 or beam_likeness(reports, 0) > 0.8


def count_distinct(reports: np.ndarray, most: int) -> int:
    """How many of [report, ue_antenna, antenna, subcarrier] are no copy of another, up to `most`.

    Copies may differ in phase, timing and noise. So a copy must be nearly as alike as anything is in
    that noise: the report's nearest neighbour, and its own neighbouring subcarriers.
    """
    unit = reports / np.linalg.norm(reports.reshape(len(reports), -1), axis=1)[:, None, None, None]
    vectors = np.moveaxis(unit, -1, 0).reshape(unit.shape[-1], len(unit), -1)
    own = np.abs(np.vecdot(vectors[1:], vectors[:-1])).sum(axis=0) if len(vectors) > 1 else 1
    vectors = vectors[:: -(-len(vectors) // _MOST_SUBCARRIERS)]
    vectors = vectors / np.linalg.norm(vectors, axis=(0, 2), keepdims=True).clip(1e-30)
    cosines = sum(np.abs(columns @ columns.conj().T) for columns in vectors) * (1 - np.eye(len(unit)))
    nearest = cosines.max(axis=1)
    ceiling = np.maximum(nearest, own)
    scatter = 4 * (1 - ceiling) / np.sqrt(max(vectors[:, 0].size, 1024))
    chance = max(_LEAST_COSINE, 1.5 / np.sqrt(vectors.shape[2]))
    is_copy = cosines > np.maximum(ceiling - _COPY_MARGIN - scatter, chance)
    left, count = np.ones(len(reports), bool), 0
    while left.any() and count < most:
        first = np.flatnonzero(left)[nearest[left].argmax()]  # the least noisy stands for its copies
        left &= ~is_copy[first]
        left[first], count = False, count + 1
    return count
