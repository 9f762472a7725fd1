"""A sparse matrix of bfloat16 values times a vector.

Rows go in groups of two vectors, and a tile holds one value for each row of a group. A column that
several of the rows use gets a shared tile, which needs no gather. The entries left over are dealt
into mixed tiles, where each row names its own column.
"""

from typing import NamedTuple

import numpy as np

from .buffers import aligned, zeros
from .jit import kernel
from .vector import (
    LANES,
    at,
    gather,
    store,
    times_i,
    times_imag,
    times_real,
    unpack_high,
    unpack_low,
    zero,
)

TILE_ROWS = 2 * LANES
# A mixed tile takes about four times as long as a shared one, so two entries pay for the latter.
_LEAST_SHARED = 2


class TiledMatrix(NamedTuple):
    """Within a group, tiles of either kind rise by column, so leading columns are a prefix."""

    shared_starts: np.ndarray  # [group + 1]; each group has an even number of shared tiles
    shared_columns: np.ndarray  # [tile]
    shared_values: np.ndarray  # [tile, word]: the first rows in the low halves, the rest in the high
    mixed_starts: np.ndarray
    mixed_columns: np.ndarray  # [tile, 1 + row]: the least column, then each row's
    mixed_values: np.ndarray


def _starts(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)])


def _ranks(sorted_owners: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each item's place among the items of its owner."""
    return np.arange(len(sorted_owners)) - _starts(counts)[sorted_owners]


def _pack_values(count: int, tiles: np.ndarray, lanes: np.ndarray, values: np.ndarray) -> np.ndarray:
    dense = np.zeros((count, TILE_ROWS), np.complex64)
    dense[tiles, lanes] = values
    words = dense.view(np.uint32)
    return aligned(words[:, :TILE_ROWS] >> 16 | words[:, TILE_ROWS:] & 0xFFFF0000, np.uint32)


def pack_tiles(
    shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> TiledMatrix:
    """Pack entries with distinct places, whose values bfloat16 holds exactly."""
    num_groups, num_columns = -(-shape[0] // TILE_ROWS), shape[1]
    index_type = np.uint16 if num_columns <= 1 << 16 else np.uint32
    cells, cell_of_entry, sizes = np.unique(
        rows // TILE_ROWS * num_columns + columns, return_inverse=True, return_counts=True
    )
    is_shared = sizes >= _LEAST_SHARED
    groups = cells[is_shared] // num_columns
    counts = np.bincount(groups, minlength=num_groups)
    shared_starts = _starts(counts + counts % 2)
    tile_of_cell = np.zeros(len(cells), np.int64)
    tile_of_cell[is_shared] = shared_starts[groups] + _ranks(groups, counts)
    shared_columns = zeros(int(shared_starts[-1]), index_type)
    shared_columns[tile_of_cell[is_shared]] = cells[is_shared] % num_columns
    shared = is_shared[cell_of_entry]
    shared_values = _pack_values(
        len(shared_columns), tile_of_cell[cell_of_entry[shared]], rows[shared] % TILE_ROWS, values[shared]
    )

    rest = np.flatnonzero(~shared)
    rest = rest[np.lexsort((columns[rest], rows[rest]))]
    rows, columns, values = rows[rest], columns[rest], values[rest]
    counts = np.bincount(rows, minlength=num_groups * TILE_ROWS)
    mixed_starts = _starts(counts.reshape(-1, TILE_ROWS).max(axis=1))
    tiles = mixed_starts[rows // TILE_ROWS] + _ranks(rows, counts)
    mixed_columns = zeros((int(mixed_starts[-1]), 1 + TILE_ROWS), index_type)
    mixed_columns[:, 0] = num_columns - 1
    np.minimum.at(mixed_columns[:, 0], tiles, columns.astype(index_type))
    mixed_columns[tiles, 1 + rows % TILE_ROWS] = columns
    mixed_values = _pack_values(len(mixed_columns), tiles, rows % TILE_ROWS, values)
    return TiledMatrix(
        aligned(shared_starts, np.int64),
        shared_columns,
        shared_values,
        aligned(mixed_starts, np.int64),
        mixed_columns,
        mixed_values,
    )


@kernel
def multiply_tiles(
    matrix: TiledMatrix, num_rows: int, num_columns: int, vector: np.ndarray, out: np.ndarray
) -> None:
    """out = matrix[:num_rows] @ vector, for a vector that is zero from `num_columns` on."""
    for group in range((num_rows + TILE_ROWS - 1) // TILE_ROWS):
        low_real, low_imag, high_real, high_imag = zero(), zero(), zero(), zero()
        # A second set of sums for every other tile hides the latency of the multiply-add.
        low_real2, low_imag2, high_real2, high_imag2 = zero(), zero(), zero(), zero()
        columns, values = matrix.shared_columns, matrix.shared_values
        tile, stop = at(matrix.shared_starts, group), at(matrix.shared_starts, group + 1)
        while tile < stop and at(columns, tile) < num_columns:
            entry = at(vector, at(columns, tile))
            low, high = unpack_low(values, tile * TILE_ROWS), unpack_high(values, tile * TILE_ROWS)
            low_real, low_imag = low_real + low * entry.real, low_imag + low * entry.imag
            high_real, high_imag = high_real + high * entry.real, high_imag + high * entry.imag
            tile += 1
            entry = at(vector, at(columns, tile))
            low, high = unpack_low(values, tile * TILE_ROWS), unpack_high(values, tile * TILE_ROWS)
            low_real2, low_imag2 = low_real2 + low * entry.real, low_imag2 + low * entry.imag
            high_real2, high_imag2 = high_real2 + high * entry.real, high_imag2 + high * entry.imag
            tile += 1

        places, values = matrix.mixed_columns, matrix.mixed_values
        tile, stop = at(matrix.mixed_starts, group), at(matrix.mixed_starts, group + 1)
        while tile < stop and at(places, tile * (1 + TILE_ROWS)) < num_columns:
            low, high = unpack_low(values, tile * TILE_ROWS), unpack_high(values, tile * TILE_ROWS)
            entries = gather(vector, places, tile * (1 + TILE_ROWS) + 1)
            low_real += times_real(entries, low)
            low_imag += times_imag(entries, low)
            entries = gather(vector, places, tile * (1 + TILE_ROWS) + 1 + LANES)
            high_real += times_real(entries, high)
            high_imag += times_imag(entries, high)
            tile += 1

        row = group * TILE_ROWS
        store(out, row, low_real + low_real2 + times_i(low_imag + low_imag2))
        store(out, row + LANES, high_real + high_real2 + times_i(high_imag + high_imag2))


@kernel
def permute(source: np.ndarray, picks: np.ndarray, out: np.ndarray) -> None:
    """out[i] = source[picks[i]], for a whole number of vectors."""
    for index in range(0, len(picks), LANES):
        store(out, index, gather(source, picks, index))
