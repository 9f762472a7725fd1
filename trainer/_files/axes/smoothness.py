"""How alike neighbours are along an axis. Subcarriers are alike, and users are not."""

import math

import numpy as np

from csifb_kernel._format.geometry import MAX_SUBCARRIERS

from ..._channels.gaps import are_guards
from ..stored import Stored, join_parts
from .roles import COMPLEX, Roles

SMOOTH, ROUGH = 0.5, 0.2
_SIDE = 48
_MOST_ENTRIES = 1 << 20


def corner_of(array: Stored, side: int = _SIDE) -> np.ndarray:
    while math.prod(min(length, side) for length in array.shape) > _MOST_ENTRIES:
        side -= 1
    return array.read((slice(side),) * len(array.shape))


def phases_of(values: np.ndarray) -> np.ndarray:
    """At unit size, so that neither path loss nor junk counts."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(values / np.abs(values), posinf=0, neginf=0)


def has_empty_guards(array: Stored, axis: int) -> bool:
    if array.shape[axis] > MAX_SUBCARRIERS:
        return False
    window = tuple(slice(None if one == axis else _SIDE // 3) for one in range(len(array.shape)))
    phases = np.moveaxis(phases_of(array.read(window)), axis, 0).reshape(array.shape[axis], -1)
    return are_guards(np.count_nonzero(phases, axis=1) == 0, len(array.long_axes) < 3)


def corner_phases(array: Stored, roles: Roles) -> np.ndarray:
    corner = corner_of(array)
    if COMPLEX in roles:
        if not np.any(corner < 0):  # an offset would make everything alike
            corner = corner - np.median(corner[np.isfinite(corner)].tolist() or 0)
        corner = join_parts(*np.split(corner, 2, roles.index(COMPLEX)))
    return phases_of(corner)


def correlation(phases: np.ndarray, axis: int | None) -> complex:
    """Of neighbours along an axis. NaN if there are none."""
    if axis is None:
        return complex("nan")
    lined_up = np.moveaxis(phases, axis, 0)
    products = lined_up[1:] * lined_up[:-1].conj()
    return complex(products.sum()) / np.count_nonzero(products) if products.any() else complex("nan")
