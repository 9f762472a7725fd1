"""Whether a set's channels have a timing at all."""

import math

import numpy as np

_TIMES_CHANCE = 1.5  # a higher factor would take more noisy sets for white ones


def coherence(channels: np.ndarray, lag: int) -> float:
    """The mean size of a channel's correlation between subcarriers `lag` apart, at unit power."""
    correlations = np.vecdot(channels[..., :-lag], channels[..., lag:]).sum(axis=1)
    return float(np.abs(correlations).mean() / channels[0, :, lag:].size)


def has_timing(channels: np.ndarray) -> bool:
    """Whether neighbouring subcarriers are more alike than chance. Otherwise a measured timing is noise."""
    power = float(np.mean(np.abs(channels) ** 2))
    return coherence(channels, 1) > _TIMES_CHANCE * power / math.sqrt(channels[0, :, 1:].size)
