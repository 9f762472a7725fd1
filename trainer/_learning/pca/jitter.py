"""A check that the training channels share one timing, as a fixed basis needs."""

import warnings

import numpy as np
import scipy.fft
import scipy.special

from ..._channels.blocks import normalise
from ..coherence import has_timing
from ..job import Job

_SAMPLES = 256
_LEAST_SAMPLES = 16
_LEAST_SUBCARRIERS = 8
_ANTENNAS = 16
_STEPS_PER_TAP = 4
# With perfect timing, the standard scenarios reach 1.15.
_CLEARLY_WIDER = 1.25


def _delay_profiles(channels: np.ndarray) -> np.ndarray:
    """Each channel's shares of its power above the noise, by delay."""
    num_subcarriers = channels.shape[2]
    window = np.hanning(num_subcarriers + 2)[1:-1].astype(np.float32)
    powers = np.square(np.abs(scipy.fft.ifft(channels * window, _STEPS_PER_TAP * num_subcarriers))).sum(
        axis=1
    )
    powers = np.maximum(powers - 1.5 * np.quantile(powers, 0.25, axis=1, keepdims=True), 0) + 1e-20
    return powers / powers.sum(axis=1, keepdims=True)


def timing_spread(channels: np.ndarray) -> float:
    """How many times wider the mean delay profile is than with each channel's centroid taken out."""
    profiles = _delay_profiles(channels)
    steps = np.arange(profiles.shape[1])
    turns = np.angle(profiles @ np.exp(2j * np.pi * steps / len(steps))) / (2 * np.pi)
    centroids = np.rint(turns * len(steps)).astype(int)
    aligned = np.take_along_axis(profiles, (steps + centroids[:, None]) % len(steps), axis=1)
    entropy, aligned_entropy = (scipy.special.entr(each.mean(axis=0)).sum() for each in (profiles, aligned))
    return float(np.exp(entropy - aligned_entropy))


def warn_if_timing_is_spread(job: Job) -> None:
    num_antennas, num_subcarriers = job.geometry.shape
    if job.num_samples < _LEAST_SAMPLES or num_subcarriers < _LEAST_SUBCARRIERS:
        return
    # From all over the set, as neighbours are often one user.
    rows = np.unique(np.linspace(0, job.num_samples - 1, _SAMPLES).astype(int)).tolist()
    antennas = slice(None, None, -(-num_antennas // _ANTENNAS))
    sample = np.concatenate([normalise(job.channels[row : row + 1], row)[:, antennas].copy() for row in rows])
    if has_timing(sample) and (spread := timing_spread(sample)) > _CLEARLY_WIDER:
        warnings.warn(
            f"the channels differ in timing, which makes their delay profile {spread:.1f} times as wide, and "
            "the pca codec loses much of its quality to that. Use codec 'adaptive', which sends each "
            "report's timing, or align the channels first",
            stacklevel=4,
        )
