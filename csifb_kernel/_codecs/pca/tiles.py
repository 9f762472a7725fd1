"""A sparse matrix of bfloat16 values times a vector.

Rows go in groups of two vectors, and a tile holds one value for each row of a group, zeros included.
A column that both halves of the group use gets a whole tile. The columns that only one half uses
are dealt into split tiles, where each half names its own column.
"""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.simd.vector import (
    LANES,
    LINE,
    Vector,
    at,
    prefetch,
    scatter,
    times_i,
    unpack_high,
    unpack_low,
    zero,
)

TILE_ROWS = 2 * LANES
_WORDS_AHEAD = 512

Sums = tuple[Vector, Vector, Vector, Vector]


class Tiles(NamedTuple):
    """Within a group, tiles rise by column, so leading columns are a prefix. Zeros fill its last round."""

    stops: np.ndarray  # [k, group]: where the tiles of the first k bands of columns end
    columns: np.ndarray  # [tile, whole or each half]
    values: np.ndarray  # [tile, word]: the first rows in the low halves, the rest in the high


class TiledMatrix(NamedTuple):
    whole: Tiles
    split: Tiles
    band_width: int
    rows: np.ndarray  # the row that each lane of each group stands for; spare lanes get new ones


@inline
def _add_tile(sums: Sums, tiles: Tiles, tile: int, parts: int, vector: np.ndarray) -> Sums:
    """Products with the real and the imaginary part are summed apart: no shuffle in the loop."""
    low, high = unpack_low(tiles.values, tile * TILE_ROWS), unpack_high(tiles.values, tile * TILE_ROWS)
    x = at(vector, at(tiles.columns, tile * parts))
    y = at(vector, at(tiles.columns, tile * parts + parts - 1))
    return sums[0] + low * x.real, sums[1] + low * x.imag, sums[2] + high * y.real, sums[3] + high * y.imag


@inline
def _add_pair(
    even: Sums, odd: Sums, tiles: Tiles, tile: int, parts: int, vector: np.ndarray
) -> tuple[Sums, Sums]:
    """A second set of sums for every other tile hides the latency of the multiply-add."""
    for line in range(0, TILE_ROWS, LINE):
        prefetch(tiles.values, tile * TILE_ROWS + 2 * line + _WORDS_AHEAD)
    return _add_tile(even, tiles, tile, parts, vector), _add_tile(odd, tiles, tile + 1, parts, vector)


@kernel
def multiply_tiles(
    matrix: TiledMatrix, num_rows: int, num_columns: int, vector: np.ndarray, out: np.ndarray
) -> None:
    """out = matrix @ vector, for the first `num_rows` of `matrix.rows` rounded up to a group.

    The vector must be zero from `num_columns` on.
    """
    whole, split = matrix.whole, matrix.split
    band = (num_columns + matrix.band_width - 1) // matrix.band_width * whole.stops.shape[1]
    for group in range((num_rows + TILE_ROWS - 1) // TILE_ROWS):
        even = odd = zero(), zero(), zero(), zero()
        tile, stop = int(np.int64(at(whole.stops, group))), at(whole.stops, band + group)
        while tile < stop:
            even, odd = _add_pair(even, odd, whole, tile, 1, vector)
            even, odd = _add_pair(even, odd, whole, tile + 2, 1, vector)
            tile += 4
        tile, stop = int(np.int64(at(split.stops, group))), at(split.stops, band + group)
        while tile < stop:
            even, odd = _add_pair(even, odd, split, tile, 2, vector)
            tile += 2
        scatter(out, matrix.rows, group * TILE_ROWS, even[0] + odd[0] + times_i(even[1] + odd[1]))
        scatter(out, matrix.rows, group * TILE_ROWS + LANES, even[2] + odd[2] + times_i(even[3] + odd[3]))
