"""Classes for each axis, by k-means on users' covariances under the encoder's own misfit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csifb_kernel._codecs.adaptive.learning import MOST_ATTENUATION, AxisClasses, precisions

X, Y, DELAY = 3, 4, 5  # axes of [user, layer, plane, x, y, delay]

_ROUNDS = 12
_PULL = 0.3  # how many users' worth of the cell's mean each class starts from
_LEAST_SHARE = 2e-5  # keeps every direction within the coder's reach, for users unlike the cell's
_FLATTENING = 0.3
_WEAKER_LAYER = 0.75  # how a profile flattens from one layer to the next
_SAMPLES_PER_CLASS = 24
_MOST_BYTES = 1 << 17
_MOST_COVARIANCE_ENTRIES = 1 << 25


class Style(NamedTuple):
    bits: tuple[int, int, int]  # at most, for each axis
    water: float  # see `precisions`
    power: float  # at which shares are averaged: below 1, a few odd users do not set a class's profile


def _eigen(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(covariances)
    return vectors[..., ::-1], np.maximum(values[..., ::-1], _LEAST_SHARE)


def _flattened(shares: np.ndarray, power: float) -> np.ndarray:
    return np.asarray(shares**power / np.sum(shares**power, axis=-1, keepdims=True))


def _slices(tensors: np.ndarray, axis: int, head: int) -> np.ndarray:
    """[user, place along the axis, observation]. The panel's axes look only at the head."""
    moved = np.moveaxis(tensors if axis == DELAY else tensors[..., :head], axis, 1)
    return moved.reshape(*moved.shape[:2], -1)


def _signal_covariances(slices: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each user's covariance without the noise, at unit trace."""
    covariances = slices @ slices.conj().swapaxes(1, 2)
    traces = np.maximum(np.trace(covariances, axis1=1, axis2=2).real, 1e-12)[:, None, None]
    floors = np.minimum(0.9 * traces, noise[:, None, None] * slices[0].size)
    return np.asarray(
        (covariances - floors / slices.shape[1] * np.eye(slices.shape[1], dtype="f4")) / (traces - floors)
    )


def _misfits(covariances: np.ndarray, bases: np.ndarray, shares: np.ndarray, water: float) -> np.ndarray:
    """[user, class]."""
    matrices, constants = precisions(bases, shares[:, : bases.shape[1]], water)
    flat = matrices.reshape(len(bases), -1).conj().T.astype(np.complex64)
    return np.asarray((covariances.reshape(len(covariances), -1) @ flat).real + constants)


def _cluster(covariances: np.ndarray, count: int, water: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The classes' bases and shares, ordered so that the first few alone serve well."""
    flat, mean = covariances.reshape(len(covariances), -1), covariances.mean(axis=0)
    centres = (1 - _PULL) * covariances[rng.choice(len(flat), count, replace=False)] + _PULL * mean
    for _ in range(_ROUNDS):
        members = np.eye(count, dtype=np.float32)[_misfits(covariances, *_eigen(centres), water).argmin(axis=1)].T
        sums = (members @ flat).reshape(centres.shape) + _PULL * mean
        centres = sums / (members.sum(axis=1) + _PULL)[:, None, None]
    bases, shares = _eigen(centres)
    misfits = _misfits(covariances, bases, shares, water)
    order: list[int] = []
    least = misfits.max(axis=1)
    for _ in range(count):
        totals = np.minimum(misfits, least[:, None]).sum(axis=0)
        totals[order] = np.inf
        order.append(int(totals.argmin()))
        least = np.minimum(least, misfits[:, order[-1]])
    return bases[order], shares[order]


def _typical_shares(
    slices: np.ndarray, bases: np.ndarray, labels: np.ndarray, noise: np.ndarray, power: float
) -> np.ndarray:
    """The share of the signal that each class's users have in each direction."""
    size, energies = bases.shape[1], np.vecdot(slices, slices).real
    for label, basis in enumerate(bases):
        rotated = basis.conj().T @ slices[labels == label, :size]
        energies[labels == label, :size] = np.vecdot(rotated, rotated).real
    signal = np.maximum(energies - noise[:, None] * slices.shape[2], 0) + 1e-20
    shares = np.maximum(signal / signal.sum(axis=1, keepdims=True), _LEAST_SHARE) ** power
    groups = (np.vstack([shares[labels == label], shares.mean(axis=0)]) for label in range(len(bases)))
    return np.array([group.mean(axis=0) for group in groups]) ** (1 / power)


def learn_axis(
    by_rank: Sequence[np.ndarray],
    noise: np.ndarray,
    axis: int,
    head: int,
    max_rank: int,
    style: Style,
    rng: np.random.Generator,
) -> AxisClasses:
    """Classes for one axis, from the projected targets at each rank that the set can show.

    `noise` is each user's, in one entry.
    """
    size = head if axis == DELAY else by_rank[0].shape[axis]
    by_rank, noise = (
        [tensors[: _MOST_COVARIANCE_ENTRIES // size**2] for tensors in by_rank],
        noise[: _MOST_COVARIANCE_ENTRIES // size**2],
    )
    affordable = min(len(noise) // _SAMPLES_PER_CLASS, _MOST_BYTES // (8 * size**2), 1 << style.bits[axis - X], size**2)
    count = 1 << max(affordable, 1).bit_length() - 1

    covariances = _signal_covariances(_slices(by_rank[0], axis, head)[:, :size], noise)
    whole_cell = _eigen(covariances.mean(axis=0, keepdims=True))[0]
    bases, shares = (
        _cluster(covariances, count - 1, style.water, rng) if count > 1 else (whole_cell[:0], np.empty((0, size)))
    )
    profiles = []
    for rank, tensors in enumerate(by_rank, 1):
        if count > 1:
            labels = _misfits(
                _signal_covariances(_slices(tensors, axis, head)[:, :size], noise), bases, shares, style.water
            ).argmin(axis=1)
        for layer in range(rank):
            slices = _slices(tensors[:, layer, None], axis, head)
            profile = _typical_shares(slices, whole_cell, np.zeros(len(slices), int), noise, style.power)
            if (
                count > 1
            ):  # the whole cell's basis, with its profile flattened, stays for users who fit no class
                profile = np.vstack(
                    [_flattened(profile, _FLATTENING), _typical_shares(slices, bases, labels, noise, style.power)]
                )
            else:  # the fewer users, the less they say of the next
                profile = _flattened(profile, len(noise) / (len(noise) + 2))
            profiles.append(profile)
    known = profiles[-len(by_rank) :]
    for rank in range(len(by_rank) + 1, max_rank + 1):
        known = [*known, _flattened(known[-1], _WEAKER_LAYER)]
        profiles += known[:rank]
    attenuations = np.clip(np.rint(-4 * np.log2(profiles)), 0, MOST_ATTENUATION)
    return AxisClasses(np.concatenate([whole_cell, bases]).astype(np.complex64), attenuations)
