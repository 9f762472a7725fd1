"""The decoder's shortcut: an order of the sparse matrix's rows that fills its tiles better."""

import numpy as np

from ..tiles import TILE_ROWS

_ROWS_COMPARED = 512
_MOST_PAIRED_ROWS = 1 << 14


def _pair_up(patterns: np.ndarray) -> np.ndarray:
    """An order in which each even row is followed by the closest one that was still free."""
    sizes = patterns.sum(axis=1)
    distances = sizes - 2 * patterns @ patterns.T
    order: list[int] = []
    for row in np.argsort(-sizes, kind="stable"):
        if distances[0, row] < np.inf:
            distances[:, row] = np.inf
            order += [row, distances[row].argmin()]
            distances[:, order[-1]] = np.inf
    return np.array(order)


def order_rows(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The rows that hold an entry, in an order that leaves few zeros in the tiles.

    The busiest come first. Among about equally busy ones, rows pair up by their columns, then pairs do.
    """
    counts = np.bincount(rows)
    order = np.argsort(-counts, kind="stable")
    ranks, num_used = np.argsort(order)[rows], int(np.count_nonzero(counts))
    num_paired = min(num_used // TILE_ROWS * TILE_ROWS, _MOST_PAIRED_ROWS)
    patterns = np.zeros((num_paired + 1, columns.max() + 1), bool)
    patterns[np.minimum(ranks, num_paired), columns] = True
    for start in range(0, num_paired, _ROWS_COMPARED):
        window = np.arange(start, min(start + _ROWS_COMPARED, num_paired))
        clusters = window[:, None]
        while clusters.shape[1] < TILE_ROWS:
            pairs = _pair_up(patterns[clusters].max(axis=1).astype(np.float32))
            clusters = clusters[pairs].reshape(len(clusters) // 2, -1)
        order[window] = order[clusters.ravel()]
    return order[:num_used]
