"""A check that the antennas are ordered as the stated panel says."""

import warnings

import numpy as np

from .blocks import ChannelSet, block_slices, normalise

_SAMPLES = 512
_LEAST_SAMPLES = 8
_CLEARLY_LESS = 0.5
_NEGLIGIBLE = 0.01


def _irregularity(covariance: np.ndarray, array: tuple[int, int]) -> float:
    """The share of a covariance that does not follow from the offset between two antennas."""
    x, y = np.divmod(np.arange(len(covariance)), array[1])
    offsets = ((x[:, None] - x + array[0]) * 2 * array[1] + y[:, None] - y + array[1]).ravel()
    entries = covariance.ravel()
    sums = np.bincount(offsets, entries.real) + 1j * np.bincount(offsets, entries.imag)
    explained = np.sum(np.abs(sums) ** 2 / np.maximum(np.bincount(offsets), 1))
    return float(1 - explained / np.sum(np.abs(entries) ** 2))


def warn_if_transposed(channels: ChannelSet, array: tuple[int, int]) -> None:
    """On a regular panel, two antennas' correlation depends only on their offset."""
    num_x, num_y = array
    if num_x == num_y or channels.shape[0] < _LEAST_SAMPLES:
        return
    sample = normalise(channels[: min(_SAMPLES, block_slices(channels.shape)[0].stop)])
    columns = np.moveaxis(sample, -2, 0).reshape(sample.shape[-2], -1)
    covariance = (columns @ columns.conj().T).astype(np.complex128)
    stated, transposed = _irregularity(covariance, array), _irregularity(covariance, array[::-1])
    if stated > _NEGLIGIBLE and transposed < _CLEARLY_LESS * stated:
        warnings.warn(
            f"the channels fit a {num_y}x{num_x} array clearly better than {num_x}x{num_y}. The antenna "
            f"index is x * ny + y, so train with {num_y}x{num_x} or reorder the antennas",
            stacklevel=3,
        )
