"""Measures of a decoded channel against the true one.

`truth` and `decoded` are complex [sample, antenna, subcarrier]. Nothing here rescales them, so put
the truth at a mean entry power of 1, the scale that the decoder returns. Subcarriers on which the
truth is all zero, such as guard bands, have no direction and are left out of the averages.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number

from .layers import directions, energy, squared_cosines

_TINY = 1e-300
# Keeps zero-forcing defined when users' decoded channels coincide. It tends to the pseudo-inverse.
_DIAGONAL_LOADING = 1e-10


def _checked(truth: ArrayLike, decoded: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.asarray(truth), np.asarray(decoded)
    if first.ndim != 3 or first.shape != second.shape or first.size == 0:
        raise CsifbError(
            f"truth has shape {first.shape} and decoded {second.shape}: pass both as "
            "[sample, antenna, subcarrier]"
        )
    if not (np.isfinite(first).all() and np.isfinite(second).all() and first.any(axis=(1, 2)).all()):
        raise CsifbError("a channel is not finite, or a true one is all zero: leave it out")
    return first, second


def _double(channels: np.ndarray) -> np.ndarray:
    return channels.astype(np.complex128, copy=False)


def _beam_gains(truth: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    """|h^H w|^2 for the unit beam w along each decoded column."""
    return np.abs((decoded.conj() * truth).sum(axis=1)) ** 2 / np.maximum(energy(decoded, 1), _TINY)


def decibels(ratio: ArrayLike) -> np.ndarray:
    return np.asarray(10 * np.log10(np.maximum(np.asarray(ratio, np.float64), _TINY)))


def nmse(truth: ArrayLike, decoded: ArrayLike) -> np.ndarray:
    """|decoded - truth|^2 / |truth|^2 per sample, as a ratio. In dB, take the mean or median first.

    >>> 10 * np.log10(nmse(truth, decoded).mean())
    """
    truth, decoded = map(_double, _checked(truth, decoded))
    return energy(decoded - truth, (1, 2)) / energy(truth, (1, 2))


def cdf(values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The empirical distribution: the sorted values, and the share that lies at or below each."""
    ordered = np.sort(np.ravel(values))
    return ordered, np.searchsorted(ordered, ordered, side="right") / len(ordered)


def cosine_similarity(truth: ArrayLike, decoded: ArrayLike) -> np.ndarray:
    """rho per sample: the mean over subcarriers of |decoded^H truth| / (|decoded| |truth|)."""
    truth, decoded = map(_double, _checked(truth, decoded))
    return np.asarray(np.nanmean(np.sqrt(squared_cosines(truth, decoded)), axis=1))


def sgcs(truth: ArrayLike, decoded: ArrayLike, subband: int = 4) -> np.ndarray:
    """The squared cosine between the dominant directions, as [sample, subband].

    `subband` counts subcarriers, and the last subband may be shorter. One whose truth is zero is NaN.
    """
    truth, decoded = map(_double, _checked(truth, decoded))
    subband = min(whole_number("subband", subband, 1), truth.shape[2])
    return squared_cosines(directions(truth, subband), directions(decoded, subband))


def bit_error_rate(truth: ArrayLike, decoded: ArrayLike, snr_db: ArrayLike) -> np.ndarray:
    """Uncoded BPSK to one user on the unit beam w along the decoded channel, at each SNR.

    The mean over samples and subcarriers of Q(sqrt(2 snr |h^H w|^2)), for a coherent receiver.
    Pass the truth twice for perfect knowledge.
    """
    truth, decoded = map(_double, _checked(truth, decoded))
    gains = _beam_gains(truth, decoded)[truth.any(axis=1)]
    snrs = 10 ** (np.asarray(snr_db, np.float64) / 10)
    return np.reshape([erfc(np.sqrt(snr * gains)).mean() / 2 for snr in snrs.ravel()], snrs.shape)


def _water_fill(gains: np.ndarray, total: float) -> np.ndarray:
    floors = 1 / np.maximum(gains, 1e-12 / total)
    # Each choice of active users gives a water level, and the lowest of them is the true one.
    levels = (total + np.cumsum(np.sort(floors), axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.asarray(np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0))


def _group_rates(truth: np.ndarray, decoded: np.ndarray, powers: np.ndarray) -> list[float]:
    used = truth.any(axis=(0, 1))
    actual, assumed = (group.transpose(2, 0, 1)[used].astype(np.complex128) for group in (truth, decoded))
    adjoint = assumed.conj().swapaxes(1, 2)
    gram = assumed @ adjoint
    loading = _DIAGONAL_LOADING * np.trace(gram, axis1=1, axis2=2).real + 1e-100
    beams = adjoint @ np.linalg.inv(gram + loading[:, None, None] * np.eye(len(truth)))
    beams /= np.sqrt(np.maximum(energy(beams, 1), _TINY))[:, None]
    planned = np.abs(np.einsum("cua,cau->cu", assumed, beams)) ** 2
    coupling = np.abs(actual @ beams) ** 2
    rates = []
    for power in powers:
        received = coupling * _water_fill(planned, power)[:, None]
        signal = np.einsum("cuu->cu", received)
        rates.append(float(np.log2(1 + signal / (1 + received.sum(axis=2) - signal)).sum(axis=1).mean()))
    return rates


def sum_rate(
    truth: ArrayLike,
    decoded: ArrayLike,
    snr_db: ArrayLike = 10,
    *,
    num_users: int = 8,
    num_draws: int = 100,
    seed: int = 0,
) -> np.ndarray:
    """Bit/s/Hz of zero-forcing with water-filling on the decoded channels, at each SNR.

    Each draw serves `num_users` random samples, with noise 1 and total power 10^(snr_db / 10) per
    subcarrier. The interference on the true channels is counted. Pass the truth twice for
    perfect knowledge.
    """
    truth, decoded = _checked(truth, decoded)
    whole_number("num_users", num_users, 1, len(truth))
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    groups = [
        rng.choice(len(truth), num_users, replace=False)
        for _ in range(whole_number("num_draws", num_draws, 1))
    ]
    powers = 10 ** (np.asarray(snr_db, np.float64) / 10)
    rates = [_group_rates(truth[users], decoded[users], powers.ravel()) for users in groups]
    return np.reshape(np.mean(rates, axis=0), powers.shape)
