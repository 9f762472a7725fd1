"""The COST2100 files of CsiNet (Wen, Shih and Jin, 2018)."""

import math

import numpy as np

from csifb_kernel import CsifbError

from .axes.roles import ANTENNA, SAMPLE, SUBCARRIER
from .stored import Stored, Window, join_parts

ROLES = (SAMPLE, ANTENNA, SUBCARRIER)
_IMAGE = (2, 32, 32)  # real then imaginary, angle, delay
_PARTS_LAST = (32, 32, 2)
_OFFSET = 0.5
_PROBE_ROWS = 16


def has_shape(array: Stored) -> bool:
    return not array.is_complex and array.shape[1:] in ((math.prod(_IMAGE),), _IMAGE, _PARTS_LAST)


def _rows(array: Stored, rows: slice) -> np.ndarray:
    values = array.read((rows, *[slice(None)] * (len(array.shape) - 1)))
    return np.moveaxis(values, -1, 1) if array.shape[1:] == _PARTS_LAST else values.reshape(-1, *_IMAGE)


def _has_offset(array: Stored) -> bool:
    values = _rows(array, slice(_PROBE_ROWS))
    values = values[np.isfinite(values)]
    return bool(len(values) and abs(np.median(values) - _OFFSET) < 0.05)


def refuse_if_csinet(array: Stored) -> None:
    if has_shape(array) and _has_offset(array):
        raise CsifbError(
            f"{array} has the CsiNet COST2100 layout, with its offset of 0.5: add --csinet, or "
            "--offset 0.5 if it holds antennas and subcarriers, not angles and delays"
        )


def as_channels(array: Stored) -> Stored:
    """32 antennas x 32 subcarriers, by a unitary DFT, which leaves the NMSE as it is."""
    if not (has_shape(array) and _has_offset(array)):
        raise CsifbError(
            f"{array} is not real N x 2048 around 0.5, as CsiNet's files are: leave out --csinet"
        )

    def read(window: Window) -> np.ndarray:
        images = _rows(array, window[0]).astype(np.float64) - _OFFSET
        with np.errstate(invalid="ignore"):  # rows that are not finite are named later
            return np.fft.fft2(join_parts(images[:, 0], images[:, 1]), norm="ortho")[:, window[1], window[2]]

    return Stored(array.name, (array.shape[0], *_IMAGE[1:]), True, array.from_matlab, read)
