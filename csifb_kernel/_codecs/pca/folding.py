"""The encoder's shortcut: the triangular product folded into the sparse one.

With W triangular and S sparse, the orthonormal components W S [component, bin] are dense, but a channel
brings next to nothing through most of their entries. The encoder only picks codewords, so it may leave
those out. The decoder never does.
"""

from typing import NamedTuple

import numpy as np

from ..._compute.tiles import TILE_ROWS
from .spectra import to_bfloat16

# The error that folding may add, for its speed: 0.03 dB. It is a share of the error that the model
# expects anyway, or of the signal that it sends if that is less.
_SHARE_OF_ERROR = 0.007
# Tiles are ranked as if bins were uncorrelated, which understates their loss. Each factor is tried in turn.
_UNDERSTATEMENTS = (3.5, 5, 7, 10, 20, 40)
_MOST_ENTRIES = 1 << 23  # of W S, which is formed at load: a larger model keeps the exact products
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
    """Only the tiles that matter and no triangle, if that is clearly faster. Otherwise `exact`.

    Dropping entry (n, k) of W S costs about |(W S)[n, k]|^2 E|h[k]|^2. The cheapest tiles go first, until
    the error E|D h|^2 of all dropped and rounded entries D reaches the allowance.
    """
    count, (bins, places) = len(exact.triangle), np.unique(exact.bins, return_inverse=True)
    if count * len(bins) > _MOST_ENTRIES:
        return exact
    pruned = np.zeros((count, len(bins)), np.complex64)
    pruned[exact.components, places] = exact.values
    rows = exact.triangle.astype(np.complex64) @ pruned
    rounded, squares = to_bfloat16(rows), np.square(np.abs(rows))
    mean, floor = expected.mean[bins], expected.outside / len(expected.mean)
    powers = expected.variances @ squares + np.abs(mean) ** 2 + floor
    losses = np.add.reduceat(squares, np.arange(0, count, TILE_ROWS)) * powers
    rising = np.sort(losses, axis=None)
    allowance = _SHARE_OF_ERROR * min(expected.error, expected.variances.sum())
    for understatement in _UNDERSTATEMENTS:
        least = rising[np.searchsorted(np.cumsum(rising[:-1]), allowance / understatement)]
        is_kept = (losses >= least).repeat(TILE_ROWS, axis=0)[:count]
        components, places = is_kept.nonzero()
        folded = Factors(np.eye(count), components, bins[places], rounded[is_kept])
        if _cost(folded) + _LEAST_SAVING >= _cost(exact):
            break
        errors = (rounded * is_kept - rows).conj()
        of_components = np.square(np.abs(errors @ rows.T)).sum(axis=0) @ expected.variances
        if (
            of_components + np.linalg.norm(errors @ mean) ** 2 + floor * np.linalg.norm(errors) ** 2
            <= allowance
        ):
            return folded
    return exact
