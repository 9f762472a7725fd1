"""The encoder's shortcut: the triangular product folded into the sparse one.

The orthonormal components are dense, but a channel brings next to nothing through most of their
entries. The encoder only picks levels, so it may leave those out. The decoder never does.
"""

from typing import NamedTuple

import numpy as np

from ..._compute.tiles import TILE_ROWS
from .spectra import to_bfloat16

# Of the error that the model expects anyway, or of the signal that it sends if that is less. The
# estimate takes the bins as uncorrelated, and the true loss comes to about 0.02 dB.
_SHARE_OF_ERROR = 2e-3
_MOST_ENTRIES = 1 << 23
_LEAST_SAVING = 1 << 15  # multiply-adds: exactness is worth a few microseconds


class Factors(NamedTuple):
    """The orthonormal components as triangle @ a sparse matrix [component, bin]."""

    triangle: np.ndarray
    components: np.ndarray
    bins: np.ndarray
    values: np.ndarray


class Expectation(NamedTuple):
    """What a model says of its channels, in the DFT domain."""

    mean: np.ndarray  # [bin]
    variances: np.ndarray  # [component]
    outside: float  # the energy that no component holds
    error: float  # of the longest feedback


def _cost(factors: Factors) -> int:
    """About the multiply-adds of both products."""
    tiles = np.unique(factors.bins * len(factors.triangle) + factors.components // TILE_ROWS)
    return len(tiles) * TILE_ROWS + int(np.count_nonzero(factors.triangle))


def fold(exact: Factors, expected: Expectation) -> Factors:
    """Only the tiles that matter and no triangle, if that is clearly faster. Otherwise `exact`."""
    count, (bins, places) = len(exact.triangle), np.unique(exact.bins, return_inverse=True)
    if count * len(bins) > _MOST_ENTRIES:
        return exact
    pruned = np.zeros((count, len(bins)), np.complex64)
    pruned[exact.components, places] = exact.values
    rows = exact.triangle.astype(np.complex64) @ pruned
    rounded, squares = to_bfloat16(rows), np.square(np.abs(rows))
    powers = (
        expected.variances @ squares
        + np.abs(expected.mean[bins]) ** 2
        + expected.outside / len(expected.mean)
    )
    rounding = np.square(np.abs(rounded - rows)).sum(axis=0) @ powers
    allowance = _SHARE_OF_ERROR * min(expected.error, expected.variances.sum()) - rounding

    losses = np.add.reduceat(squares, np.arange(0, count, TILE_ROWS)) * powers
    rising = np.sort(losses, axis=None)
    least = rising[np.searchsorted(np.cumsum(rising[:-1]), allowance)]
    components, places = (losses >= least).repeat(TILE_ROWS, axis=0)[:count].nonzero()
    folded = Factors(np.eye(count), components, bins[places], rounded[components, places])
    return folded if allowance > 0 and _cost(folded) + _LEAST_SAVING < _cost(exact) else exact
