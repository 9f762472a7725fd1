"""Feeding sequences back through the public API, and scoring each report.

Channels are [user, report, ue_antenna, antenna, subcarrier], and scores [user, report].
"""

import contextlib

import numpy as np

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_trainer._channels.blocks import as_reports
from csifb_trainer._evaluation.layers import singular_vectors, squared_cosines

SUBBAND = 4


def layers_of(channels: np.ndarray, rank: int = 1) -> np.ndarray:
    """With layers in the place of UE antennas, and a column for each subband."""
    layers = np.concatenate([singular_vectors(part, SUBBAND, rank) for part in _parts(as_reports(channels))])
    return layers.reshape(*channels.shape[:-3], *layers.shape[1:])


def _parts(reports: np.ndarray) -> list[np.ndarray]:
    return np.array_split(reports, 1 + len(reports) // 64)  # small enough to stay in the cache


def sgcs_of(layers: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    return squared_cosines(layers, decoded[..., ::SUBBAND]).mean(axis=(-2, -1))


def stream_of(
    ends: tuple[Encoder, Decoder],
    reports: np.ndarray,
    bits: int,
    rank: int | None,
    lost: np.ndarray,
    refresh: int | None = None,
) -> np.ndarray:
    """What the base station holds after each of one user's reports, or zero. The UE never learns of a loss.

    Without a rank, the first UE antenna's channel is reported.
    """
    ue, base_station, last = ends[0].stream(refresh), ends[1].stream(), 0
    held = np.zeros((len(reports), rank or 1, *reports.shape[-2:]), np.complex64)
    for h, is_lost, out in zip(reports, lost, held, strict=True):
        payload = ue.encode(h if rank else h[0], bits, rank=rank)
        if is_lost:
            base_station.lost()
        else:
            with contextlib.suppress(CsifbError):  # there is no estimate yet
                last = base_station.decode(payload, bits, rank=rank)
        out[:] = last
    return held


def streamed(
    model: Model,
    estimates: np.ndarray,
    bits: int,
    rank: int | None = 1,
    lost: np.ndarray | bool = False,
    refresh: int | None = None,
) -> np.ndarray:
    """`stream_of` each user."""
    ends = Encoder(model), Decoder(model)
    users = zip(estimates, np.broadcast_to(lost, estimates.shape[:2]), strict=True)
    return np.array([stream_of(ends, reports, bits, rank, losses, refresh) for reports, losses in users])


def unrelated(users: np.ndarray) -> np.ndarray:
    """Each sequence gets its next report from the next user."""
    return np.stack([np.roll(users[:, at], at, axis=0) for at in range(users.shape[1])], axis=1)
