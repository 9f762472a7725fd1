"""Scoring what the base station gets.

Sequences are [user, report, ue_antenna, antenna, subcarrier], and their scores [user, report].
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.shared.cells import SNR_DB, SUBBAND
from bench.shared.output import Row
from csifb_trainer._channels.blocks import as_reports
from csifb_trainer._channels.receiver import PERFECT, Receiver
from csifb_trainer._evaluation.layers import singular_vectors, squared_cosines
from csifb_trainer._evaluation.schemes import RoundTrip
from csifb_trainer._evaluation.scores import evaluate


def measure(
    round_trip: RoundTrip,
    channels: np.ndarray,
    lengths: Sequence[int],
    snr_db: float | None = SNR_DB,
    receiver: Receiver = PERFECT,
    **labels: Any,
) -> list[Row]:
    """Any scheme for whole channels, by the protocol of `csifb evaluate`."""

    def scheme(h: np.ndarray, bits: int, _rank: None) -> np.ndarray:
        return round_trip(h, bits)

    rows = evaluate(scheme, channels, lengths, snr_db=snr_db, receiver=receiver).own.rows()
    return [labels | {key: row[key] for key in ("bits", "nmse_db", "rho", "sum_rate")} for row in rows]


def layers_of(channels: np.ndarray, rank: int = 1) -> np.ndarray:
    """With layers in the place of UE antennas, and a column for each subband."""
    layers = np.concatenate([singular_vectors(part, SUBBAND, rank) for part in _parts(as_reports(channels))])
    return layers.reshape(*channels.shape[:-3], *layers.shape[1:])


def _parts(reports: np.ndarray) -> list[np.ndarray]:
    return np.array_split(reports, 1 + len(reports) // 64)  # small enough to stay in the cache


def sgcs_of(layers: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    return squared_cosines(layers, decoded[..., ::SUBBAND]).mean(axis=(-2, -1))


def unrelated(users: np.ndarray) -> np.ndarray:
    """Each sequence gets its next report from the next user."""
    return np.stack([np.roll(users[:, at], at, axis=0) for at in range(users.shape[1])], axis=1)
