"""How alike neighbours are along an axis. Subcarriers are alike, and users are not."""

import numpy as np

from ..stored import Stored, join_parts
from .roles import COMPLEX, Roles

SMOOTH, ROUGH = 0.5, 0.2
_SIDE = 48
_MOST_ENTRIES = 1 << 20


def corner_phases(array: Stored, roles: Roles) -> np.ndarray:
    """A corner of the array at unit size, so that neither path loss nor junk counts."""
    side = _SIDE
    while np.prod(np.minimum(array.shape, side)) > _MOST_ENTRIES:
        side -= 1
    corner = array.read((slice(side),) * len(roles))
    with np.errstate(all="ignore"):
        if COMPLEX in roles:
            if not np.any(corner < 0):  # an offset would make everything alike
                corner = corner - np.median(corner[np.isfinite(corner)].tolist() or 0)
            corner = join_parts(*np.split(corner, 2, roles.index(COMPLEX)))
        return np.nan_to_num(corner / np.abs(corner), posinf=0, neginf=0)


def correlation(phases: np.ndarray, axis: int | None) -> complex:
    """Of neighbours along an axis. NaN if there are none."""
    if axis is None:
        return complex("nan")
    lined_up = np.moveaxis(phases, axis, 0)
    products = lined_up[1:] * lined_up[:-1].conj()
    return complex(products.sum()) / np.count_nonzero(products) if products.any() else complex("nan")
