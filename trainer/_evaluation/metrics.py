"""Measures of a decoded channel against the true one.

`truth` and `decoded` are complex [sample, antenna, subcarrier], and `sgcs` and `throughput` also score
layers. Nothing here rescales them, so put the truth at a mean entry power of 1, the scale that the
decoder returns. Subcarriers on which the truth is all zero, such as guard bands, have no direction and
are left out of the averages.
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from csifb_kernel import CsifbError
from csifb_kernel._api.arrays import as_numbers, as_snr_db
from csifb_kernel._errors import whole_number

from .._channels.blocks import as_reports
from .._channels.eigenvectors import is_set_of_layers
from . import layers
from .layers import directions, energy, leading_layers, singular_vectors, squared_cosines

# The decoded power over the true. Noise adds some, and a short report may keep very little.
_LIKELY_GAINS_DB = (-20, 10)
_MOST_UNLIKELY_SHARE = 0.25
_TINY = 1e-300
_DELAY_OVERSAMPLING = 16
# Keeps zero-forcing defined when users' decoded channels coincide. It tends to the pseudo-inverse.
_DIAGONAL_LOADING = 1e-10


def _usable(truth: np.ndarray, decoded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not (
        np.isfinite(truth).all()
        and np.isfinite(decoded).all()
        and as_reports(truth).any(axis=(1, 2, 3)).all()
    ):
        raise CsifbError("a channel is not finite, or a true one is all zero: leave it out")
    return truth, decoded


def _checked(truth: ArrayLike, decoded: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    first, second = as_numbers("truth", truth), as_numbers("decoded", decoded)
    if first.ndim != 3 or first.shape != second.shape or first.size == 0:
        remedy = "pass both as [sample, antenna, subcarrier]"
        if 4 in (first.ndim, second.ndim):
            remedy = f"score a precoder's layers with sgcs or throughput. For whole channels, {remedy}"
        raise CsifbError(f"truth has shape {first.shape} and decoded {second.shape}: {remedy}")
    return _usable(first, second)


def _checked_layers(truth: ArrayLike, decoded: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Two whole channels, or channels of several UE antennas and the layers reported for them."""
    first, second = as_numbers("truth", truth), as_numbers("decoded", decoded)
    if first.ndim == second.ndim == 3:
        return _checked(first, second)
    are_alike = first.ndim == second.ndim == 4 and first[:, :1].shape == second[:, :1].shape
    if not (are_alike and second.size and second.shape[1] <= min(first.shape[1:3])):
        raise CsifbError(
            f"truth has shape {first.shape} and decoded {second.shape}: pass the whole truth as "
            "[sample, ue_antenna, antenna, subcarrier] and decoded as [sample, layer, antenna, subcarrier], "
            "with no more layers than antennas at either end. A single layer is decoded[:, None]"
        )
    return _usable(first, second)


def _double(channels: np.ndarray) -> np.ndarray:
    return channels.astype(np.complex128, copy=False)


def _beam_gains(truth: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    """|h^H w|^2 for the unit beam w along each decoded column."""
    return np.abs((decoded.conj() * truth).sum(axis=1)) ** 2 / np.maximum(energy(decoded, 1), _TINY)


def decibels(ratio: ArrayLike) -> np.ndarray:
    return np.asarray(10 * np.log10(np.maximum(np.asarray(ratio, np.float64), _TINY)))


def scales_differ(truth: np.ndarray, decoded: np.ndarray) -> bool:
    """Whether many samples differ in power by more than a codec explains. Zeros have no scale."""
    true_energies, energies = energy(_double(truth), (1, 2)), energy(_double(decoded), (1, 2))
    gains_db, (least, most) = decibels(energies) - decibels(true_energies), _LIKELY_GAINS_DB
    return bool(np.mean((energies > 0) & ((gains_db < least) | (gains_db > most))) > _MOST_UNLIKELY_SHARE)


def relative_error(truth: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    return np.asarray(energy(decoded - truth, (1, 2)) / energy(truth, (1, 2)))


def nmse(truth: ArrayLike, decoded: ArrayLike) -> np.ndarray:
    """|decoded - truth|^2 / |truth|^2 per sample, as a ratio. In dB, take the mean or median first.

    It warns if the two are clearly at different scales.

    >>> 10 * np.log10(nmse(truth, decoded).mean())
    """
    truth, decoded = map(_double, _checked(truth, decoded))
    if scales_differ(truth, decoded):
        warnings.warn(
            "truth and decoded are at different scales, so the NMSE says little. A decoder returns a mean "
            "entry power of 1: pass truth / np.sqrt(np.mean(np.abs(truth) ** 2, (1, 2), keepdims=True))",
            stacklevel=2,
        )
    return relative_error(truth, decoded)


def aligned_nmse(truth: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    """`nmse` after each decoded sample is given the common phase and the timing that suit it best.

    The timing is the peak of the cross-correlation over delay, refined by a parabola.
    """
    products = (decoded.conj() * truth).sum(axis=1)
    size = _DELAY_OVERSAMPLING * products.shape[1]
    overlaps = np.abs(np.fft.fft(products, size))
    peaks = overlaps.argmax(axis=1)[:, None]
    before, top, after = np.take_along_axis(overlaps, (peaks + np.arange(-1, 2)) % size, axis=1).T
    offsets = np.clip((after - before) / np.maximum(4 * top - 2 * (before + after), _TINY), -0.5, 0.5)
    turns = (peaks + offsets[:, None]) * np.arange(products.shape[1]) / size
    overlap = np.maximum(top, np.abs((products * np.exp(-2j * np.pi * turns)).sum(axis=1)))
    return np.asarray(1 + (energy(decoded, (1, 2)) - 2 * overlap) / energy(truth, (1, 2)))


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

    Given channels [sample, ue_antenna, antenna, subcarrier] and layers [sample, layer, antenna,
    subcarrier], it returns [sample, layer, subband]. Each layer is then scored against the true
    singular vector of the same order.

    `subband` counts subcarriers, and the last subband may be shorter. One whose truth is zero is NaN.
    """
    truth, decoded = map(_double, _checked_layers(truth, decoded))
    subband = min(whole_number("subband", subband, 1), truth.shape[-1])
    if truth.ndim == 3:
        return squared_cosines(directions(truth, subband), directions(decoded, subband))
    find_layers = leading_layers if is_set_of_layers(truth) else singular_vectors
    return squared_cosines(find_layers(truth, subband, decoded.shape[1]), directions(decoded, subband))


def throughput(truth: ArrayLike, decoded: ArrayLike, snr_db: float = 0) -> np.ndarray:
    """Bit/s/Hz per sample of one user with an MMSE receiver, and equal power on each decoded layer.

    It is the sum of log2(1 + SINR) over layers, averaged over subcarriers. The axes are as for `sgcs`,
    and a whole channel counts as one layer. The noise is 1, and the total power 10^(snr_db / 10).
    """
    truth, decoded = map(_double, _checked_layers(truth, decoded))
    return layers.throughput(as_reports(truth), as_reports(decoded), as_snr_db(snr_db))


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
