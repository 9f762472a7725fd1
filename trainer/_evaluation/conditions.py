"""The measurement protocol: what every way of feeding back is given, and what it is held to."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number

from .._channels.blocks import (
    TESTING,
    ChannelSet,
    as_sequences,
    block_slices,
    check_reports,
    check_sequences,
    check_snr,
    normalise,
    receive,
)
from .._channels.receiver import PERFECT, Receiver
from .layers import combined, leading_layers

DEFAULT_SUBBAND = 4
_BLOCK_ENTRIES = 1 << 17  # small enough that the metrics' temporaries stay in the cache
_LOSS_STREAM = 2000  # apart from the streams that noise and faults draw from the same seed


class Trial(NamedTuple):
    """A block of users. The reports of `truth`, `layers` and `column` run by user, then by time."""

    estimates: np.ndarray  # [user, report, ue_antenna, antenna, subcarrier]
    arrived: np.ndarray  # [user, report]
    truth: np.ndarray  # [report, ue_antenna, antenna, subcarrier]
    layers: np.ndarray  # [report, layer, antenna, subband]
    column: np.ndarray  # [report, antenna, subcarrier]: the channel that the first layer meets


@dataclass(frozen=True)
class Conditions:
    snr_db: float | None
    seed: int = 0
    subband: int = DEFAULT_SUBBAND
    rank: int | None = None  # without one, each UE antenna is a user of its own
    loss: float = 0  # the share of reports that never arrive
    receiver: Receiver = PERFECT
    stream: bool = False
    refresh: int | None = None

    def __post_init__(self) -> None:
        check_snr(self.snr_db, self.receiver)
        if not (isinstance(self.loss, numbers.Real) and 0 <= self.loss < 1):
            raise CsifbError(f"the loss is a share from 0 to below 1, not {self.loss!r}: write 10% as 0.1")
        if self.refresh is not None and not self.stream:
            raise CsifbError("only a stream has a refresh: add --stream, or leave out --refresh")

    def most_users(self, channels: ChannelSet) -> int:
        num_users, _, num_ue_antennas, *_ = as_sequences(channels.shape)
        return num_users if self.rank else num_users * num_ue_antennas

    def check(self, channels: ChannelSet) -> None:
        num_ue_antennas, num_antennas = as_sequences(channels.shape)[2:4]
        if self.rank is not None:
            setting = f"with {num_ue_antennas} UE and {num_antennas} base station antennas, the rank"
            whole_number(setting, self.rank, 1, min(num_ue_antennas, num_antennas))
        if self.stream or self.loss:
            check_sequences(channels, "--stream" if self.stream else "--loss")

    def _users(self, channels: ChannelSet) -> Iterator[np.ndarray]:
        for rows in block_slices(channels.shape, _BLOCK_ENTRIES):
            block = channels[rows]
            check_reports(block, rows.start)
            block = block.reshape(as_sequences(block.shape))
            if self.rank is None:
                block = block.swapaxes(1, 2).reshape(-1, block.shape[1], 1, *block.shape[3:])
                block = block[np.all(block.any(axis=(2, 3, 4)), axis=1)]  # a dead antenna is no user
            if len(block):
                yield normalise(block)

    def trials(self, channels: ChannelSet) -> Iterator[Trial]:
        """The set, read once. No draw depends on the size of the blocks."""
        losses = np.random.default_rng([self.seed, _LOSS_STREAM])
        for truth, estimates in receive(
            self._users(channels), self.snr_db, self.seed, TESTING, self.receiver
        ):
            arrived = losses.random(truth.shape[:2]) >= self.loss
            arrived[:, 0] = True  # before the first report there is nothing to score
            truth = truth.reshape(-1, *truth.shape[2:]).astype(np.complex128)
            layers = leading_layers(truth, self.subband, self.rank or 1)
            yield Trial(estimates, arrived, truth, layers, combined(truth, layers[:, 0], self.subband))


def num_trials(channels: ChannelSet) -> int:
    return len(block_slices(channels.shape, _BLOCK_ENTRIES))
