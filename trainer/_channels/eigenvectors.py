"""Telling reports that hold a precoder's layers (eigenvectors) from reports that hold channels."""

import numpy as np

from csifb_kernel._format.geometry import LAYERS_TAPER, LAYERS_TOLERANCE

from .blocks import ChannelSet, as_reports, normalise, probe

_LEAST_SHARE_OF_LAYERS = 0.9


def holds_layers(reports: np.ndarray) -> np.ndarray:
    """Whether each report [report, ue_antenna, antenna, subcarrier] has orthogonal, equally strong rows.

    With H a subcarrier's [ue_antenna, antenna] matrix, G = H H^H and p the mean of G's diagonal, that is
    |G - p I| <= 0.025 p in every entry and on every subcarrier. It takes at least two rows.
    """
    num_rows = reports.shape[1]
    if num_rows < 2:
        return np.zeros(len(reports), bool)
    rows = reports.transpose(0, 3, 1, 2).astype(np.complex128)
    gram = rows @ rows.conj().swapaxes(2, 3)
    power = np.trace(gram, axis1=2, axis2=3).real[..., None, None] / num_rows
    is_close = np.abs(gram - power * np.eye(num_rows)) <= LAYERS_TOLERANCE * power
    return np.asarray(is_close.all(axis=(1, 2, 3)) & power.any(axis=(1, 2, 3)))


def is_set_of_layers(channels: ChannelSet) -> bool:
    """One report cannot tell: a crossed pair of UE antennas in line of sight may pass for two layers."""
    sample = probe(channels)
    return len(sample) > 0 and bool(holds_layers(normalise(sample)).mean() > _LEAST_SHARE_OF_LAYERS)


def tapered(reports: np.ndarray) -> np.ndarray:
    """Row l of a report of layers gets the weight 0.7^l, so that an SVD finds the rows in their order."""
    weights = np.where(holds_layers(reports)[:, None], LAYERS_TAPER ** np.arange(reports.shape[1]), 1)
    return np.asarray(reports * weights[:, :, None, None])


def keep_orthogonal(truth: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """A block of noisy `estimates`, made layers again wherever the `truth` holds layers.

    A UE's eigenvectors are orthonormal however noisy its channel is. Noise on each row would hide
    that they are layers, and an SVD would then mix them. So the rows go through Gram-Schmidt in order.
    """
    truth, reports = as_reports(truth), as_reports(estimates)
    given = holds_layers(truth)
    if not given.any():
        return estimates
    columns, triangle = np.linalg.qr(reports[given].transpose(0, 3, 2, 1))
    phases = np.exp(1j * np.angle(np.diagonal(triangle, axis1=2, axis2=3)))[:, :, None]
    norms = np.linalg.norm(truth[given], axis=2, keepdims=True)
    restored = reports.copy()
    restored[given] = (columns * phases).transpose(0, 3, 2, 1) * norms
    return restored.reshape(estimates.shape)
