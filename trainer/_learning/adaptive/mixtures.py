"""Classes for each axis, by k-means on users' covariances under the encoder's own misfit."""

from typing import NamedTuple

import numpy as np

from .covariances import DELAY, Signals, X, as_stored, count_dimensions, signal_covariances, slices_along
from .folding import unfolded
from .rounding import cell_sensitivities, round_attenuations, round_bases, sensitivities
from .writer import AxisClasses

_ROUNDS = 12
_PULL = 0.3  # how many users' worth of the cell's mean each class starts from
_LEAST_SHARE = 1e-5  # keeps every direction within the coder's reach, for users unlike the cell's
_FLATTENING = 0.45
_WEAKER_LAYER = 0.75  # how a profile flattens from one layer to the next
_SAMPLES_PER_CLASS = 24
_MOST_BYTES = 1 << 17
_MOST_COVARIANCE_ENTRIES = 1 << 25


class Style(NamedTuple):
    bits: tuple[int, int, int]  # at most, for each axis
    water: float  # see `_misfits`
    power: float  # at which shares are averaged: below 1, a few odd users do not set a class's profile
    emphasis: float  # the power of its dimensions by which a user counts in the classes
    starts: int  # of k-means, of which the best is kept. Short reports notice a poor local minimum most


def _eigen(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(covariances)
    return vectors[..., ::-1], np.maximum(values[..., ::-1], _LEAST_SHARE)


def _flattened(shares: np.ndarray, power: float) -> np.ndarray:
    return np.asarray(shares**power / np.sum(shares**power, axis=-1, keepdims=True))


def _misfits(covariances: np.ndarray, bases: np.ndarray, shares: np.ndarray, water: float) -> np.ndarray:
    """[user, class]: tr(R^-1 C) + log det R, with `water` times the mean added to R's eigenvalues."""
    shares = shares[:, : bases.shape[1]]
    variances = shares / shares.sum(axis=1, keepdims=True) + water / shares.shape[1]
    inverses, constants = (bases / variances[:, None, :]) @ bases.conj().mT, np.log(variances).sum(axis=1)
    flat = inverses.reshape(len(bases), -1).conj().T.astype(np.complex64)
    return np.asarray((covariances.reshape(len(covariances), -1) @ flat).real + constants)


def _k_means(
    covariances: np.ndarray, weights: np.ndarray, count: int, water: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    flat, mean = covariances.reshape(len(covariances), -1), covariances.mean(axis=0)
    centres = (1 - _PULL) * covariances[
        rng.choice(len(flat), count, replace=False, p=weights / weights.sum())
    ] + _PULL * mean
    for _ in range(_ROUNDS):
        members = np.eye(count, dtype=np.float32)[
            _misfits(covariances, *_eigen(centres), water).argmin(axis=1)
        ].T
        members *= weights
        sums = (members @ flat).reshape(centres.shape) + _PULL * mean
        centres = sums / (members.sum(axis=1) + _PULL)[:, None, None]
    return _eigen(centres)


def _cluster(
    covariances: np.ndarray, weights: np.ndarray, count: int, style: Style, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The classes' bases and shares, ordered so that the first few alone serve well."""
    tries = [_k_means(covariances, weights, count, style.water, rng) for _ in range(style.starts)]
    costs = [weights @ _misfits(covariances, *each, style.water).min(axis=1) for each in tries]
    bases, shares = tries[int(np.argmin(costs))]
    misfits = _misfits(covariances, bases, shares, style.water)
    order: list[int] = []
    least = misfits.max(axis=1)
    for _ in range(count):
        totals = weights @ np.minimum(misfits, least[:, None])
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
    signal = energies - noise[:, None] * slices.shape[2]
    shares = signal / (np.maximum(signal, 0).sum(axis=1, keepdims=True) + 1e-20)
    groups = [np.vstack([shares[labels == label], shares.mean(axis=0)]) for label in range(len(bases))]
    typical = [np.mean(np.maximum(group, _LEAST_SHARE) ** power, axis=0) ** (1 / power) for group in groups]
    # Noise raises that in empty directions. It averages out of the plain mean, which is otherwise higher.
    # A class has too few users to show that it falls below the whole cell's.
    means = np.maximum([group.mean(axis=0) for group in groups], shares.mean(axis=0))
    return np.maximum(np.minimum(typical, means), _LEAST_SHARE)


def _profiles(
    signals: Signals, rank: int, axis: int, bases: np.ndarray, shares: np.ndarray, style: Style
) -> list[np.ndarray]:
    """[class, place] for each layer at one rank. `shares` are those of the classes after the first."""
    tensors, noise, profiles = signals.by_rank[rank - 1], signals.noise, []
    if len(shares):
        labels = _misfits(
            signal_covariances(signals, rank, axis, bases.shape[1]), bases[1:], shares, style.water
        ).argmin(axis=1)
    for layer in range(rank):
        slices = slices_along(tensors[:, layer, None], axis, signals.head)
        whole_cell = _typical_shares(slices, bases[:1], np.zeros(len(slices), int), noise, style.power)
        if len(shares):
            # The whole cell's basis, with its profile flattened, stays for users who fit no class.
            learnt = _typical_shares(slices, bases[1:], labels, noise, style.power)
            profiles.append(np.vstack([_flattened(whole_cell, _FLATTENING), learnt]))
        else:  # the fewer users, the less they say of the next
            profiles.append(_flattened(whole_cell, len(noise) / (len(noise) + 2)))
    return profiles


def learn_axis(
    signals: Signals, axis: int, max_rank: int, style: Style, rng: np.random.Generator
) -> AxisClasses:
    """Classes from the first layer, and their profiles for every layer of every rank."""
    size = signals.head if axis == DELAY else signals.by_rank[0].shape[axis]
    users = slice(_MOST_COVARIANCE_ENTRIES // size**2)
    signals = signals._replace(
        by_rank=[tensors[users] for tensors in signals.by_rank], noise=signals.noise[users]
    )
    affordable = min(
        len(signals.noise) // _SAMPLES_PER_CLASS,
        _MOST_BYTES // (8 * size**2),
        1 << style.bits[axis - X],
        size**3,
    )
    count = 1 << max(affordable, 1).bit_length() - 1

    covariances = as_stored(signal_covariances(signals, 1, axis, size), axis, signals.is_mirrored)
    (bases, of_cell), shares = _eigen(covariances.mean(axis=0, keepdims=True)), np.empty((0, size))
    if count > 1:
        weights = count_dimensions(signals) ** style.emphasis if style.emphasis else np.ones(len(covariances))
        learnt, shares = _cluster(covariances, weights / weights.mean(), count - 1, style, rng)
        bases = np.concatenate([bases, learnt])
    stored = round_bases(bases, np.vstack([cell_sensitivities(of_cell, size), sensitivities(shares)]))
    bases = stored.bases() if axis == DELAY else unfolded(stored.bases().swapaxes(0, 1)).swapaxes(0, 1)
    by_rank = [
        _profiles(signals, rank + 1, axis, bases, shares, style) for rank in range(len(signals.by_rank))
    ]
    while len(by_rank) < max_rank:  # the set has too few UE antennas to show these
        by_rank.append([*by_rank[-1], _flattened(by_rank[-1][-1], _WEAKER_LAYER)])
    return AxisClasses(stored, round_attenuations(-4 * np.log2(np.concatenate(by_rank))))
