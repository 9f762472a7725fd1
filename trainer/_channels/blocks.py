"""Walking through a channel set in blocks, under the measurement protocol."""

import math
import numbers
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._api.arrays import as_array
from csifb_kernel._format.geometry import check_size

from .receiver import PERFECT, Receiver

_BLOCK_ENTRIES = 1 << 22
_MOST_NAMED_ROWS = 10
_LEAST_PROBED = 8
# Training and testing draw different noise from one seed.
TRAINING, TESTING = 0, 1


class ChannelSet(Protocol):
    """An array of channels, or anything that reads slices of its first axis, its rows.

    The axes are [sample, antenna, subcarrier], [sample, ue_antenna, antenna, subcarrier] or
    [user, report, ue_antenna, antenna, subcarrier]. A report is all UE antennas at one instant.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


def as_channel_set(channels: Any) -> ChannelSet:
    if not (hasattr(channels, "shape") and isinstance(getattr(channels, "dtype", None), np.dtype)):
        channels = as_array("channels", channels)
    if len(channels.shape) not in (3, 4, 5) or 0 in channels.shape[:-2] or channels.dtype.kind not in "cfiu":
        raise CsifbError(
            f"channels is {channels.dtype} of shape {channels.shape}: pass complex numbers as "
            "[sample, antenna, subcarrier], [sample, ue_antenna, antenna, subcarrier] or "
            "[user, report, ue_antenna, antenna, subcarrier], or open a file with read_channels"
        )
    check_size(*channels.shape[-2:])
    return channels


def block_slices(shape: Sequence[int], entries: int | None = None) -> list[slice]:
    rows = max(1, (entries or _BLOCK_ENTRIES) // math.prod(shape[1:]))
    return [slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows)]


def name_rows(rows: np.ndarray | list[str]) -> str:
    named = ", ".join(map(str, rows[:_MOST_NAMED_ROWS]))
    return named + (f" and {len(rows) - _MOST_NAMED_ROWS} more" if len(rows) > _MOST_NAMED_ROWS else "")


def as_sequences(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Any set's shape as (user, report, ue_antenna, antenna, subcarrier)."""
    return (shape[0], *[1] * (5 - len(shape)), *shape[1:])


def check_sequences(channels: ChannelSet, purpose: str) -> None:
    if as_sequences(channels.shape)[1] < 2:
        raise CsifbError(
            f"{purpose} needs several reports of each user, and the channels are {channels.shape}: "
            "pass [user, report, ue_antenna, antenna, subcarrier], or name the report axis in --axes"
        )


def as_reports(block: np.ndarray) -> np.ndarray:
    """A block of any set as [report, ue_antenna, antenna, subcarrier]."""
    return block[:, None] if block.ndim == 3 else block.reshape(-1, *block.shape[-3:])


def _parts(block: np.ndarray) -> np.ndarray:
    """Real [report, part], in the precision that holds the block's range."""
    single = block.dtype.itemsize <= (8 if block.dtype.kind == "c" else 4)
    reports = as_reports(np.ascontiguousarray(block, np.complex64 if single else np.complex128))
    return reports.reshape(len(reports), -1).view(reports.real.dtype)


def report_peaks(block: np.ndarray) -> np.ndarray:
    """Each report's largest part, as [row, report]."""
    parts = _parts(block)
    return np.maximum(parts.max(axis=1), -parts.min(axis=1)).reshape(len(block), -1)


def _worst(largest: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(largest).all(axis=1), largest.min(axis=1), largest.max(axis=1))


def peaks(block: np.ndarray) -> np.ndarray:
    """For each row, its worst report's largest part: 0 if that is all zero, and not finite if it is not."""
    return _worst(report_peaks(block))


def check_reports(block: np.ndarray, first_row: int = 0) -> np.ndarray:
    """Refuse a report that has no direction. Returns each one's largest part."""
    largest = report_peaks(block)
    worst = _worst(largest)
    bad = np.flatnonzero(~np.isfinite(worst) | (worst == 0))
    if len(bad):
        what = "a report of user" if block.ndim == 5 else "channel"
        raise CsifbError(f"{what} {name_rows(bad + first_row)} is all zero or not finite: leave it out")
    return largest.ravel()


def normalise(block: np.ndarray, first_row: int = 0) -> np.ndarray:
    """Complex64 channels with a mean entry power of 1 in each report, from any finite scale."""
    largest = check_reports(block, first_row)
    # Powers of two round nothing, so single and double copies of a set give the same result.
    halves = -np.frexp(largest)[1][:, None] / 2
    parts = _parts(block)
    parts = parts * np.exp2(np.floor(halves)).astype(parts.dtype)
    parts *= np.exp2(np.ceil(halves)).astype(parts.dtype)
    parts = parts.astype(np.float32, copy=False)
    parts /= np.sqrt(2 * np.square(parts).mean(axis=1, keepdims=True))
    return parts.view(np.complex64).reshape(block.shape)


def probe(channels: ChannelSet, count: int = 64, entries: int = 1 << 18) -> np.ndarray:
    """Up to `count` reports from all over a set, at its own scale and without the bad ones."""
    num_users, num_reports, *report = as_sequences(channels.shape)
    count = min(count, max(_LEAST_PROBED, entries // math.prod(report)))
    rows = np.linspace(0, num_users - 1, min(count, num_users)).astype(int).tolist()
    times = np.linspace(0, num_reports - 1, min(count // len(rows), num_reports)).astype(int)
    return _usable(np.concatenate([as_reports(channels[row : row + 1])[times] for row in rows]))


def first_rows(channels: ChannelSet) -> np.ndarray:
    """A small corner of a set at unit power, in which neighbours stay neighbours. Bad reports go."""
    count = max(_LEAST_PROBED, block_slices(channels.shape, 1 << 20)[0].stop)
    corner = (*[slice(_LEAST_PROBED)] * (len(channels.shape) - 2), slice(None), slice(64))
    rows = (channels[row : row + 1] for row in range(min(count, 32, channels.shape[0])))
    if len(channels.shape) == 5:
        rows = (_usable(row[0])[None] for row in rows)
    corners = [row[corner].copy() for row in rows]
    length = statistics.median_high(row.shape[1] for row in corners)  # gaps may leave some users with fewer
    block = np.concatenate([row[:, :length] for row in corners if row.shape[1] >= length])
    block = _usable(block) if length else block[:0]
    return normalise(block) if len(block) else block


def _usable(block: np.ndarray) -> np.ndarray:
    largest = peaks(block)
    return block[(largest > 0) & np.isfinite(largest)]


def check_snr(snr_db: float | None, receiver: Receiver = PERFECT) -> None:
    if snr_db is not None and not (isinstance(snr_db, numbers.Real) and -100 <= snr_db <= 300):
        raise CsifbError(f"the SNR must be from -100 to 300 dB, not {snr_db!r}: leave it out for no noise")
    if snr_db is None and receiver.snr_spread_db:
        raise CsifbError("a spread of SNRs needs its middle: set snr_db (--snr-db) too")


def receive(
    blocks: Iterable[np.ndarray], snr_db: float | None, seed: int, purpose: int, receiver: Receiver
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(Truth, estimate) for each block at unit power. The draws do not depend on the blocks' sizes."""
    check_snr(snr_db, receiver)
    noise = np.random.default_rng([seed, purpose])
    timing, levels = noise.spawn(2)
    for block in blocks:
        truth = receiver.distort(as_reports(block), timing).reshape(block.shape)
        if snr_db is None:
            yield truth, truth
        else:
            deviations = np.sqrt(10 ** (-receiver.draw_snrs_db(snr_db, len(truth), levels) / 10) / 2)
            noisy = noise.standard_normal((*truth.shape, 2), np.float32).view(np.complex64)[..., 0]
            noisy *= deviations.astype(np.float32).reshape(-1, *[1] * (truth.ndim - 1))
            noisy += truth
            yield truth, noisy


def observe(
    channels: ChannelSet,
    snr_db: float | None,
    seed: int,
    purpose: int,
    entries: int | None = None,
    *,
    receiver: Receiver = PERFECT,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of (truth at unit power, truth plus white noise). Each walk makes the same draws."""
    blocks = (normalise(channels[rows], rows.start) for rows in block_slices(channels.shape, entries))
    return receive(blocks, snr_db, seed, purpose, receiver)
