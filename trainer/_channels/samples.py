"""Any channel set seen as [sample, antenna, subcarrier]."""

import math

import numpy as np

from .blocks import ChannelSet, block_slices, check_reports, peaks


class _Samples:
    """Each UE antenna of each report as a sample, read when it is sliced. Dead ones are left out."""

    def __init__(self, channels: ChannelSet) -> None:
        self._channels, self._per_row = channels, math.prod(channels.shape[1:-2])
        alive = []
        for rows in block_slices(channels.shape):
            block = channels[rows]
            check_reports(block, rows.start)
            alive.append(peaks(block.reshape(-1, *block.shape[-2:])) > 0)
        self._places = np.flatnonzero(np.concatenate(alive))
        self.shape = (len(self._places), *channels.shape[-2:])

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        places = self._places[rows]
        if len(places) == 0:
            return np.empty((0, *self.shape[1:]), np.complex64)
        first, last = int(places.min()) // self._per_row, int(places.max()) // self._per_row
        return self._channels[first : last + 1].reshape(-1, *self.shape[1:])[places - first * self._per_row]


def as_samples(channels: ChannelSet) -> ChannelSet:
    """The set as [sample, antenna, subcarrier]. One with more axes is read once here, to count them."""
    return channels if len(channels.shape) == 3 else _Samples(channels)
