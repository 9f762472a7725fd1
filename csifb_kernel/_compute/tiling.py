"""Cutting a sparse matrix into tiles."""

import numpy as np

from .buffers import aligned, zeros
from .tiles import TILE_ROWS, TiledMatrix, Tiles
from .vector import LANES

_BANDS = 32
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


def places_in(listed: np.ndarray, items: np.ndarray) -> np.ndarray:
    """The last place in the list of each of the items."""
    places = np.zeros(listed.max() + 1, np.int64)
    np.maximum.at(places, listed, np.arange(len(listed)))
    return places[items]


def _ranks(owners: np.ndarray) -> np.ndarray:
    """Each item's place among the items of its owner, for rising owners."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def _pack(
    shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray, parts: int
) -> Tiles:
    """Tiles that each name `parts` columns, in the rounds of four or two that the kernel takes."""
    num_groups, num_columns = -(-shape[0] // TILE_ROWS), shape[1]
    cells, cell_of_entry = np.unique(
        rows // (TILE_ROWS // parts) * num_columns + columns, return_inverse=True
    )
    owners = cells // num_columns
    counts = np.bincount(owners, minlength=num_groups * parts).reshape(-1, parts).max(axis=1)
    starts = np.concatenate([[0], np.cumsum(counts + -counts % (4 // parts))])
    tiles = starts[owners // parts] + _ranks(owners)
    stops = np.tile(starts[:-1], (_BANDS + 1, 1))
    np.maximum.at(stops, (1 + cells % num_columns // -(-num_columns // _BANDS), owners // parts), tiles + 1)
    named = zeros((int(starts[-1]), parts), np.uint16 if num_columns <= 1 << 16 else np.uint32)
    named[tiles, owners % parts] = cells % num_columns
    dense = np.zeros((starts[-1], TILE_ROWS), np.complex64)
    dense[tiles[cell_of_entry], rows % TILE_ROWS] = values
    words = dense.view(np.uint32)
    return Tiles(
        aligned(np.maximum.accumulate(stops), np.int32),
        named,
        aligned(words[:, :TILE_ROWS] >> 16 | words[:, TILE_ROWS:] & 0xFFFF0000, np.uint32),
    )


def pack_tiles(
    order: np.ndarray, num_columns: int, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> TiledMatrix:
    """Pack entries with distinct places, whose values bfloat16 holds exactly.

    Rows form groups in the `order` given, which must name each row that has an entry.
    """
    shape, rows = (len(order), num_columns), places_in(order, rows)
    cells, cell_of_entry = np.unique(rows // LANES * shape[1] + columns, return_inverse=True)
    halves, cell_columns = np.divmod(cells, shape[1])
    alone = np.flatnonzero(~np.isin((halves ^ 1) * shape[1] + cell_columns, cells))
    # Where one half has more of these than the other, whole tiles are the cheaper home for the rest.
    counts = np.bincount(halves[alone], minlength=shape[0] // LANES + 2)
    is_split = np.zeros(len(cells), bool)
    is_split[alone] = _ranks(halves[alone]) < counts[halves[alone] ^ 1] // 2 * 2
    whole = ~is_split[cell_of_entry]
    return TiledMatrix(
        _pack(shape, rows[whole], columns[whole], values[whole], 1),
        _pack(shape, rows[~whole], columns[~whole], values[~whole], 2),
        -(-num_columns // _BANDS),
        aligned(np.append(order, order.max() + 1 + np.arange(-len(order) % TILE_ROWS)), np.uint32),
    )
