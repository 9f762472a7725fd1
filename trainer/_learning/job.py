"""What a learner is given: the training set and the settings."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from csifb_kernel._format.geometry import Geometry

from .._channels.blocks import TRAINING, ChannelSet, block_slices, normalise, observe
from .._progress import Tracker


@dataclass(frozen=True)
class Job:
    channels: ChannelSet
    geometry: Geometry
    max_bits: int
    subband: int | None
    snr_db: float | None
    seed: int
    track: Tracker

    @property
    def num_samples(self) -> int:
        return self.channels.shape[0]

    def blocks(self, description: str) -> Iterable[np.ndarray]:
        """One pass over the set, scaled as the encoder scales its input: noise included."""
        observed = observe(self.channels, self.snr_db, self.seed, TRAINING)
        blocks = (noisy if noisy is truth else normalise(noisy) for truth, noisy in observed)
        return self.track(blocks, description, len(block_slices(self.channels.shape)))
