"""The measurement protocol: what every scheme is given, and what it is scored against."""

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number

from .._channels.blocks import (
    TESTING,
    ChannelSet,
    as_reports,
    as_sequences,
    block_slices,
    check_reports,
    check_sequences,
    check_snr,
    receive,
)
from .._channels.eigenvectors import is_set_of_layers, keep_orthogonal
from .._channels.gaps import is_present, normalise_present, stand_ins, with_gaps_of
from .._channels.prediction import Prediction
from .._channels.receiver import PERFECT, Receiver
from .._channels.sending import check_max_error
from .layers import combined, leading_layers, singular_vectors

DEFAULT_SUBBAND = 4
NUM_USERS = 8  # that the sum rate serves at once
_BLOCK_ENTRIES = 1 << 17  # small enough that the metrics' temporaries stay in the cache
_POOL_ENTRIES = 1 << 23  # bounds the channels that are kept, per length, for the sum rate
_MOST_POOLED = 800
_MOST_SAMPLED = 128  # reports: enough to tell port orders apart, in a fraction of a second each
_LOSS_STREAM = 2000  # apart from the streams that noise and impairments draw from the same seed


class Trial(NamedTuple):
    """A block of users. Where an axis is `report` alone, it runs by user and then by time."""

    estimates: np.ndarray  # [report, ue_antenna if there is a rank, antenna, subcarrier]; zero if missing
    unpredicted: np.ndarray  # the same, as they were before any predictor
    arrived: np.ndarray  # [user, report]
    scored: np.ndarray  # [user, report]: all but the gaps. The arrays below have only these reports
    truth: np.ndarray  # [report, ue_antenna, antenna, subcarrier]
    layers: np.ndarray  # [report, layer, antenna, subband]
    column: np.ndarray  # [report, antenna, subcarrier]: the channel that the first layer meets
    pooled: np.ndarray  # [report]: whether the sum rate may draw it


@dataclass(frozen=True)
class Conditions:
    lengths: Sequence[int]  # the bits that a report may take
    snr_db: float | None = None
    seed: int = 0
    subband: int = DEFAULT_SUBBAND
    rank: int | None = None  # without one, each UE antenna is a user of its own
    receiver: Receiver = PERFECT
    loss: float = 0  # the share of reports that never arrive
    stream: bool = False
    refresh: int | None = None
    unacknowledged: bool = False
    prediction: Prediction | None = None  # each report is then scored at the instant that it is meant for
    max_error: float | None = None  # with it, each of the lengths is the most that a model may send

    def __post_init__(self) -> None:
        check_snr(self.snr_db, self.receiver)
        check_max_error(self.max_error)
        whole_number("seed", self.seed, 0)
        if self.refresh is not None:
            whole_number("refresh", self.refresh, 1)
        if not (isinstance(self.loss, numbers.Real) and 0 <= self.loss < 1):
            raise CsifbError(f"the loss is a share from 0 to below 1, not {self.loss!r}: write 10% as 0.1")
        if self.refresh is not None and not self.stream:
            raise CsifbError("only a stream has a refresh: add --stream, or leave out --refresh")
        if self.unacknowledged and not self.stream:
            raise CsifbError("only a stream's UE acts on a loss: add --stream, or leave out --unacknowledged")
        if self.prediction and self.prediction.ahead % 1:
            raise CsifbError(
                f"the file has no true channel {self.prediction.ahead:g} reports ahead to score against: "
                "give evaluate a whole --ahead"
            )

    @property
    def delay(self) -> int:
        """How many reports after its estimate a report is scored."""
        return int(self.prediction.ahead) if self.prediction else 0

    @property
    def spans_time(self) -> bool:
        """Whether a report may be scored against the channel of a later instant."""
        return bool(self.delay or self.loss)

    @property
    def ue_learns_of_losses(self) -> bool:
        return not self.unacknowledged and self.refresh is None

    def check(self, channels: ChannelSet) -> None:
        num_ue_antennas, num_antennas = as_sequences(channels.shape)[2:4]
        if self.rank is not None:
            setting = f"with {num_ue_antennas} UE and {num_antennas} base station antennas, the rank"
            whole_number(setting, self.rank, 1, min(num_ue_antennas, num_antennas))
        if self.stream or self.loss:
            check_sequences(channels, "--stream" if self.stream else "--loss")
        if self.prediction:
            self.prediction.check(channels)
            if channels.shape[1] <= self.delay:
                raise CsifbError(
                    f"--ahead {self.delay} leaves none of each user's {channels.shape[1]} reports to score: "
                    "pass longer sequences, or look less far ahead"
                )

    def trials(self, channels: ChannelSet) -> Iterator[Trial]:
        """The set, read once. No draw depends on the size of the blocks."""
        losses, pool = np.random.default_rng([self.seed, _LOSS_STREAM]), self._pool(channels)
        are_layers = is_set_of_layers(channels)
        for truth, unpredicted in self._received(channels, are_layers):
            is_kept = losses.random(truth.shape[:2]) >= self.loss
            sent, (drawn, pool) = is_present(unpredicted), np.split(pool, [is_kept.size])
            count = sent.cumsum(axis=1)
            arrived = sent & (is_kept | (count == 1))  # before the first report there is nothing to score
            scored = is_present(truth) & (count > 0)
            if not scored.any():
                continue
            estimates = self.prediction.apply(unpredicted) if self.prediction else unpredicted
            truth = truth[scored].astype(np.complex128)
            layers = (leading_layers if are_layers else singular_vectors)(truth, self.subband, self.rank or 1)
            column = combined(truth, layers[:, 0], self.subband)
            yield Trial(
                self._as_inputs(estimates),
                self._as_inputs(unpredicted),
                arrived,
                scored,
                truth,
                layers,
                column,
                _among(scored, drawn.reshape(scored.shape)),
            )

    def _as_inputs(self, estimates: np.ndarray) -> np.ndarray:
        return as_reports(estimates) if self.rank else as_reports(estimates)[:, 0]

    def _received(self, channels: ChannelSet, are_layers: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of the truth `delay` reports after each estimate, and of the estimates."""
        _, num_reports, num_ue_antennas, *_ = as_sequences(channels.shape)
        width, blocks = num_ue_antennas if self.rank else 1, self._users(channels)
        if self.delay:
            # As further UE antennas, the later channel shares the estimate's timing. The receiver's
            # next error of timing is no part of the channel, and nothing could predict it.
            count = num_reports - self.delay
            blocks = (np.concatenate([users[:, :count], users[:, self.delay :]], axis=2) for users in blocks)
        for clean, noisy in receive(blocks, self.snr_db, self.seed, TESTING, self.receiver):
            now, later, estimates = clean[:, :, :width], clean[:, :, -width:], noisy[:, :, :width]
            if are_layers and self.snr_db is not None:
                estimates = keep_orthogonal(now, estimates)
            yield later, with_gaps_of(now, estimates)

    def _users(self, channels: ChannelSet) -> Iterator[np.ndarray]:
        for rows in block_slices(channels.shape, _BLOCK_ENTRIES):
            block = channels[rows]
            if not (self.stream or self.prediction):  # which go on through gaps
                check_reports(block, rows.start)
            block = block.reshape(as_sequences(block.shape))
            if self.rank is None:
                block = with_gaps_of(block, block)  # NaN at one antenna is a gap for all
                is_alive = np.all(block.any(axis=(3, 4)) | ~is_present(block)[:, :, None], axis=1)
                block = block.swapaxes(1, 2)[is_alive][:, :, None]  # a dead antenna is no user
            if len(block):
                yield normalise_present(block)

    def _pool(self, channels: ChannelSet) -> np.ndarray:
        """Marks one instant each of some random users, among all reports."""
        num_rows, num_reports, num_ue_antennas, num_antennas, num_subcarriers = as_sequences(channels.shape)
        num_reports -= self.delay
        num_users = num_rows if self.rank else num_rows * num_ue_antennas
        affordable = _POOL_ENTRIES // (num_antennas * num_subcarriers)
        size = min(_MOST_POOLED, max(4 * min(NUM_USERS, num_antennas), affordable))
        rng = np.random.default_rng(self.seed)
        chosen = rng.permutation(num_users)[:, None] < size
        instants = rng.integers(num_reports, size=(num_users, 1))
        return np.asarray(chosen & (instants == np.arange(num_reports))).ravel()


def _among(scored: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Marks the drawn ones among the scored reports. For one in a gap, its stand-in is marked."""
    marks, (users, instants) = np.zeros_like(drawn), np.nonzero(drawn)
    marks[users, stand_ins(scored)[users, instants]] = True
    return np.asarray(marks[scored])


def num_trials(channels: ChannelSet) -> int:
    return len(block_slices(channels.shape, _BLOCK_ENTRIES))


def sample_of(channels: ChannelSet) -> np.ndarray:
    """A few clean reports [report, ue_antenna, antenna, subcarrier], from all over the set."""
    num_users, _, *shape = as_sequences(channels.shape)
    count = min(_MOST_SAMPLED, max(1, _POOL_ENTRIES // math.prod(shape)))
    users = range(0, num_users, math.ceil(num_users / count))
    blocks = (normalise_present(channels[user : user + 1].reshape(1, -1, *shape)) for user in users)
    sequences = (block[is_present(block)] for block in blocks)
    return np.concatenate([one[:: math.ceil(len(one) * len(users) / count) or 1].copy() for one in sequences])
