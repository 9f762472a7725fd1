"""The encoder's shortcut: the triangular product folded into the sparse one.

With W triangular and S sparse, the orthonormal components W S [component, bin] are dense, but a channel
brings next to nothing through most of their entries. The encoder only picks codewords, so it may leave
those out. The decoder never does.
"""

from typing import NamedTuple

import numpy as np

from ..tiles import TILE_ROWS
from .gram_schmidt import as_square
from .parameters import Parameters
from .spectra import as_values, as_words
from .tiling import Factors
from .unpacking import Unpacked

# The error that folding may add, for its speed: 0.03 dB. It is a share of the error that the model
# expects anyway, or of the signal that it sends if that is less.
_SHARE_OF_ERROR = 0.007
# Tiles are ranked as if bins were uncorrelated, which understates their loss. Each factor is tried in turn.
_UNDERSTATEMENTS = (3.5, 5, 7, 10, 20, 40)
_MOST_ENTRIES = 1 << 23  # of W S, which is formed at load: a larger model keeps the exact products
_LEAST_SAVING = 1 << 15  # multiply-adds: exactness is worth a few microseconds


class _Expectation(NamedTuple):
    """What a model says of its channels, in the DFT domain."""

    mean: np.ndarray  # [bin]
    variances: np.ndarray  # [component]
    outside: float  # the energy that no component holds
    error: float  # of the longest feedback


def _cost(factors: Factors, count: int) -> int:
    """About the multiply-adds of both products."""
    tiles = np.unique(factors.bins.astype(np.int64) * count + factors.components // TILE_ROWS)
    return len(tiles) * TILE_ROWS + int(np.count_nonzero(factors.triangle))


def _fold(exact: Factors, expected: _Expectation) -> Factors:
    """Only the tiles that matter and no triangle, if that is clearly faster. Otherwise `exact`.

    Dropping entry (n, k) of W S costs about |(W S)[n, k]|^2 E|h[k]|^2. The cheapest tiles go first, until
    the error E|D h|^2 of all dropped and rounded entries D reaches the allowance.
    """
    count, (bins, places) = len(expected.variances), np.unique(exact.bins, return_inverse=True)
    if count * len(bins) > _MOST_ENTRIES:
        return exact
    pruned = np.zeros((count, len(bins)), np.complex64)
    pruned[exact.components, places] = as_values(exact.words)
    rows = as_square(exact.triangle.astype(np.complex64), count) @ pruned
    rounded, squares = as_values(as_words(rows)), np.square(np.abs(rows))
    mean, floor = expected.mean[bins], expected.outside / len(expected.mean)
    powers = expected.variances @ squares + np.abs(mean) ** 2 + floor
    losses = np.add.reduceat(squares, np.arange(0, count, TILE_ROWS)) * powers
    rising = np.sort(losses, axis=None)
    allowance = _SHARE_OF_ERROR * min(expected.error, expected.variances.sum())
    for understatement in _UNDERSTATEMENTS:
        least = rising[np.searchsorted(np.cumsum(rising[:-1]), allowance / understatement)]
        is_kept = (losses >= least).repeat(TILE_ROWS, axis=0)[:count]
        components, places = is_kept.nonzero()
        folded = Factors(
            np.eye(count, dtype=complex)[np.tril_indices(count)],
            1,
            components.astype(np.uint16),
            bins[places],
            as_words(rounded[is_kept]),
        )
        if _cost(folded, count) + _LEAST_SAVING >= _cost(exact, count):
            break
        errors = (rounded * is_kept - rows).conj()
        of_components = np.square(np.abs(errors @ rows.T)).sum(axis=0) @ expected.variances
        if (
            of_components + np.linalg.norm(errors @ mean) ** 2 + floor * np.linalg.norm(errors) ** 2
            <= allowance
        ):
            return folded
    return exact


def fold_triangle(model: Parameters, unpacked: Unpacked) -> tuple[Factors, float]:
    """With the share of a coefficient that they find, which folding makes a little less than 1."""
    exact, outside = unpacked.factors, unpacked.common.outside
    mean = np.fft.fftn(unpacked.mean.reshape(model.summary.sides).astype(complex), norm="ortho").ravel()
    variances, deeper = (
        unpacked.common.allocation.scales.astype(float) ** 2,
        unpacked.common.allocation.deeper[-1],
    )
    depths = (deeper > np.arange(len(variances))[:, None]).sum(axis=1)
    noise_outside = (1 - model.signal_gain**-2) * (len(mean) - len(variances))
    # No codebook beats halving a Gaussian's error with each bit.
    error = variances @ 0.5**depths + max(outside - noise_outside, 0)
    folded = _fold(exact, _Expectation(mean, variances, outside, error))
    kept = np.bincount(folded.components, np.abs(as_values(folded.words)) ** 2, len(variances))
    return folded, 1.0 if folded is exact else float(np.average(kept, weights=variances))
