"""Streams through the public API, whose UEs never learn of a loss.

Estimates are [user, report, ue_antenna, antenna, subcarrier].
"""

import contextlib

import numpy as np

from csifb_kernel import CsifbError, Decoder, Encoder, Model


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
