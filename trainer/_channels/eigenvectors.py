"""Telling reports that hold a precoder's layers (eigenvectors) from reports that hold channels."""

import numpy as np

# Wide enough for layers that were rounded to 8 bits, and too narrow for a channel to meet it by
# chance on every subcarrier.
_TOLERANCE = 0.05


def holds_layers(reports: np.ndarray) -> np.ndarray:
    """Whether each report [report, ue_antenna, antenna, subcarrier] has orthogonal, equally strong rows.

    With H a subcarrier's [ue_antenna, antenna] matrix, G = H H^H and p the mean of G's diagonal, that is
    |G - p I| <= 0.05 p in every entry and on every subcarrier. It takes at least two rows.
    """
    num_rows = reports.shape[1]
    if num_rows < 2:
        return np.zeros(len(reports), bool)
    rows = reports.transpose(0, 3, 1, 2).astype(np.complex128)
    gram = rows @ rows.conj().swapaxes(2, 3)
    power = np.trace(gram, axis1=2, axis2=3).real[..., None, None] / num_rows
    is_close = np.abs(gram - power * np.eye(num_rows)) <= _TOLERANCE * power
    return np.asarray(is_close.all(axis=(1, 2, 3)) & power.any(axis=(1, 2, 3)))
