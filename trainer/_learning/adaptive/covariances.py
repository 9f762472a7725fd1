"""Each user's covariance along one axis of [user, layer, plane, x, y, delay]."""

from typing import NamedTuple

import numpy as np

from .folding import folded

X, Y, DELAY = 3, 4, 5
_MOST_PROBED = 32
_NEGLIGIBLE_ASYMMETRY = 0.03


class Signals(NamedTuple):
    """What is coded of the training set, after projection and steering."""

    by_rank: list[np.ndarray]  # for each rank that the set can show
    noise: np.ndarray  # each user's, in one entry
    head: int
    is_mirrored: bool  # whether the delay basis is


def slices_along(tensors: np.ndarray, axis: int, head: int) -> np.ndarray:
    """[user, place along the axis, observation]. The panel's axes look only at the head."""
    moved = np.moveaxis(tensors if axis == DELAY else tensors[..., :head], axis, 1)
    return moved.reshape(*moved.shape[:2], -1)


def signal_covariances(signals: Signals, rank: int, axis: int, size: int) -> np.ndarray:
    """Of the axis's first places, without the noise and at unit trace."""
    slices = slices_along(signals.by_rank[rank - 1], axis, signals.head)[:, :size]
    covariances = slices @ slices.conj().swapaxes(1, 2)
    traces = np.maximum(np.trace(covariances, axis1=1, axis2=2).real, 1e-12)[:, None, None]
    floors = np.minimum(0.9 * traces, signals.noise[:, None, None] * slices[0].size)
    return np.asarray(
        (covariances - floors / slices.shape[1] * np.eye(slices.shape[1], dtype="f4")) / (traces - floors)
    )


def as_stored(covariances: np.ndarray, axis: int, is_mirrored: bool) -> np.ndarray:
    """Folded, as the model file holds bases, and real if they may be. That halves what there is to estimate.

    A plane wave looks the same conjugated and backwards, and the delay basis has already folded the band.
    On the panel, unequal gains can
    break the symmetry, and then that shows in the mean.
    """
    if axis == DELAY:
        return covariances.real if is_mirrored else covariances
    halves = (covariances[:, ::-1, ::-1].conj() - covariances) / 2
    chance = 4 * np.sum(np.abs(halves) ** 2) / len(halves) ** 2
    slack = np.sum(np.abs(_NEGLIGIBLE_ASYMMETRY * covariances.mean(axis=0)) ** 2)
    by_rows = folded(covariances.transpose(1, 2, 0))
    by_both = folded(by_rows.swapaxes(0, 1).conj()).conj().transpose(2, 1, 0)
    is_symmetric = np.sum(np.abs(halves.mean(axis=0)) ** 2) < chance + slack
    return np.ascontiguousarray(by_both.real if is_symmetric else by_both)


def count_dimensions(signals: Signals) -> np.ndarray:
    """About how many each user fills at rank 1."""
    dimensions = np.ones(len(signals.noise))
    for axis in (X, Y, DELAY):
        covariances = signal_covariances(signals, 1, axis, _MOST_PROBED)
        dimensions /= np.clip(np.vecdot(covariances, covariances).real.sum(axis=1), 1 / _MOST_PROBED, 1)
    return dimensions
