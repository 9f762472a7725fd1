"""A channel's layers, and measures of reported ones.

Channels are [sample, ue_antenna, antenna, subcarrier], and layers [sample, layer, antenna, subband].
"""

import numpy as np

from .._channels.eigenvectors import tapered

# Below this share of the first layer's power, a layer is only the rounding of single precision.
_NO_LAYER = 1e-12


def energy(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.asarray((values.real**2 + values.imag**2).sum(axis=axis))


def unit(columns: np.ndarray) -> np.ndarray:
    """Each column of [..., antenna, column] at norm 1, or zero."""
    norms = np.sqrt(energy(columns, -2))[..., None, :]
    return np.asarray(columns / np.where(norms > 0, norms, 1))


def leading_layers(channels: np.ndarray, subband: int, rank: int) -> np.ndarray:
    """As the encoder finds them: a sample whose rows are already layers keeps them, in the order given."""
    return singular_vectors(tapered(channels), subband, rank)


def singular_vectors(channels: np.ndarray, subband: int, rank: int) -> np.ndarray:
    """Each subband's first left singular vectors. A layer that the channel lacks is zero."""
    count, num_ue_antennas, num_antennas, num_subcarriers = channels.shape
    # Zero columns fill a last, shorter subband and leave its singular vectors as they are.
    padded = np.pad(channels, [(0, 0)] * 3 + [(0, -num_subcarriers % subband)]).astype(np.complex128)
    bands = padded.reshape(count, num_ue_antennas, num_antennas, -1, subband).transpose(0, 3, 2, 1, 4)
    bands = bands.reshape(*bands.shape[:3], -1)
    adjoint = bands.conj().swapaxes(2, 3)
    is_tall = num_antennas > bands.shape[3]
    powers, vectors = np.linalg.eigh(adjoint @ bands if is_tall else bands @ adjoint)
    powers, vectors = powers[..., None, : -rank - 1 : -1], vectors[..., : -rank - 1 : -1]
    layers = unit(bands @ vectors if is_tall else vectors) * (powers > _NO_LAYER * powers[..., :1])
    return np.asarray(layers.transpose(0, 3, 2, 1))


def repeated(layers: np.ndarray, subband: int, num_subcarriers: int) -> np.ndarray:
    """Unit layers as a decoder returns them: for each subcarrier, at unit entry power."""
    scaled = (layers * np.sqrt(layers.shape[-2])).astype(np.complex64)
    return np.repeat(scaled, subband, axis=-1)[..., :num_subcarriers]


def directions(columns: np.ndarray, subband: int) -> np.ndarray:
    """The dominant direction in each subband of [..., antenna, subcarrier]."""
    flat = singular_vectors(columns.reshape(-1, 1, *columns.shape[-2:]), subband, 1)
    return flat.reshape(*columns.shape[:-1], -1)


def combined(channels: np.ndarray, layer: np.ndarray, subband: int) -> np.ndarray:
    """[sample, antenna, subcarrier], as a UE sees it whose antennas are matched to one layer."""
    if channels.shape[1] == 1:
        return channels[:, 0]
    beams = repeated(layer, subband, channels.shape[3]).conj()
    return np.asarray(
        np.einsum("suc,suac->sac", unit((channels * beams[:, None]).sum(axis=2)).conj(), channels)
    )


def squared_cosines(truth: np.ndarray, reported: np.ndarray) -> np.ndarray:
    """Between the columns of [..., antenna, column], and NaN where the truth is zero."""
    true_energies, energies = energy(truth, -2), energy(reported, -2)
    gains = np.abs((reported.conj() * truth).sum(axis=-2)) ** 2 / np.where(energies > 0, energies, 1)
    return np.asarray(gains / np.where(true_energies > 0, true_energies, np.nan))


def throughput(truth: np.ndarray, layers: np.ndarray, snr_db: float) -> np.ndarray:
    """Bit/s/Hz per sample of one user with an MMSE receiver, and equal power on each layer.

    Here `layers` has a column for each subcarrier. The base station transmits on their conjugates.
    """
    rank = layers.shape[1]
    beams = unit(layers).conj().transpose(0, 3, 2, 1) * np.sqrt(10 ** (snr_db / 10) / rank)
    received = (truth.transpose(0, 3, 1, 2) @ beams).astype(np.complex128)
    errors = np.linalg.inv(np.eye(rank) + received.conj().swapaxes(2, 3) @ received)
    # 1 + SINR is the inverse of the layer's mean squared error.
    rates = -np.log2(np.einsum("scll->scl", errors).real).sum(axis=2)
    return np.asarray(rates.mean(axis=1, where=truth.any(axis=(1, 2))))
