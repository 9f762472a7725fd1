"""Exact nearest-codeword search in a few distances, however large the codebook.

Each codebook gets a square grid over the whole plane, by way of u = x / (1 + |x|) on both axes.
A cell lists every codeword whose Voronoi region meets it, so argmin over c of |z - c|^2 is in its list.
"""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.simd.vector import at, prefetch

BATCH = 4  # candidates compared without a branch; a longer batch wastes more distances
_INDEX_MASK = (1 << 12) - 1
_LARGEST = (1 << 63) - 1


class LevelGrids(NamedTuple):
    books: np.ndarray  # per codebook: first codeword, cells per side, first cell
    cell_starts: np.ndarray  # into the candidates; each codebook has one more, for its end
    candidates: np.ndarray  # codeword indices within the codebook
    codewords: np.ndarray


class Search(NamedTuple):
    """An entry for each point."""

    books: np.ndarray
    found: np.ndarray  # its cell, and then its codeword


@inline
def _cell_index(value: float, side: int) -> int:
    wide = float(np.float64(value))
    return min(int((wide / (1 + abs(wide)) + 1) * 0.5 * side), side - 1)


@kernel
def find_nearest(grids: LevelGrids, points: np.ndarray, count: int, search: Search) -> None:
    """Find the nearest codeword to each of the first `count` points, in that point's codebook.

    A point needs a cell, then its candidates, then their codewords, and the tables have left the near
    caches since the last report. So each step is a loop of its own, in which the misses overlap.
    """
    books, codewords = grids.books, grids.codewords
    cell_starts, candidates = grids.cell_starts, grids.candidates
    for index in range(count):
        point, book = at(points, index), 3 * at(search.books, index)
        side = at(books, book + 1)
        cell = at(books, book + 2) + _cell_index(point.real, side) * side + _cell_index(point.imag, side)
        search.found[index] = cell
        prefetch(cell_starts, cell)
    for index in range(count):
        prefetch(candidates, at(cell_starts, at(search.found, index)))
    for index in range(count):
        first_codeword = at(books, 3 * at(search.books, index))
        first = at(cell_starts, at(search.found, index))
        for extra in range(BATCH):
            prefetch(codewords, first_codeword + at(candidates, first + extra))
    for index in range(count):
        x, y = np.float64(at(points, index).real), np.float64(at(points, index).imag)
        first_codeword, cell = at(books, 3 * at(search.books, index)), at(search.found, index)
        # Positive doubles sort as their bits do, so with the codeword in the last bits one integer
        # minimum finds it, with no branch to mispredict. Candidates from the next cell do no harm.
        least, first, stop = _LARGEST, int(np.int64(at(cell_starts, cell))), at(cell_starts, cell + 1)
        while first < stop:
            for extra in range(BATCH):
                candidate = at(candidates, first + extra)
                codeword = at(codewords, first_codeword + candidate)
                across, up = np.float64(codeword.real) - x, np.float64(codeword.imag) - y
                distance = np.float64(across * across + up * up)
                least = min(least, int(distance.view(np.int64)) & ~_INDEX_MASK | candidate)
            first += BATCH
        search.found[index] = least & _INDEX_MASK
