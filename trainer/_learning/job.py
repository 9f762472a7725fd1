"""What a learner is given: the training set and the settings."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from csifb_kernel._format.geometry import Geometry

from .._channels.blocks import TRAINING, ChannelSet, block_slices, normalise, observe
from .._channels.samples import as_samples
from .._progress import Tracker


@dataclass(frozen=True)
class Job:
    reports: ChannelSet  # with the axes that it was given with
    geometry: Geometry
    max_bits: int
    subband: int | None
    snr_db: float | None
    seed: int
    track: Tracker

    @functools.cached_property
    def channels(self) -> ChannelSet:
        """The set as [sample, antenna, subcarrier]."""
        return as_samples(self.reports)

    @property
    def num_samples(self) -> int:
        return self.channels.shape[0]

    def blocks(self, description: str) -> Iterable[np.ndarray]:
        """One pass over the samples, scaled as the encoder scales its input: noise included."""
        return self.walk(self.channels, description)

    def walk(self, channels: ChannelSet, description: str) -> Iterable[np.ndarray]:
        observed = observe(channels, self.snr_db, self.seed, TRAINING)
        blocks = (noisy if noisy is truth else normalise(noisy) for truth, noisy in observed)
        return self.track(blocks, description, len(block_slices(channels.shape)))
