"""Exact nearest-codeword search in a few distances, however large the codebook.

Each codebook gets a square grid over the whole plane, by way of u = x / (1 + |x|) on both axes.
A cell lists every codeword whose Voronoi region meets it, so argmin over c of |z - c|^2 is in its list.
"""

from typing import NamedTuple

import numpy as np

from ..._compute.buffers import aligned
from ..._compute.jit import cached_kernel, inline, kernel
from ..._compute.vector import at, prefetch

_CELLS_PER_CODEWORD = 4  # more cells have shorter lists, and take more of the cache
# Codewords that do not separate, such as copies of one point, stop the refinement here.
_MOST_CANDIDATES_PER_CODEWORD = 64
_BATCH = 4  # candidates compared without a branch; a longer batch wastes more distances
_INDEX_MASK = (1 << 12) - 1
_LARGEST = (1 << 63) - 1
_EDGE_MARGIN = 1e-6  # on u, for the rounding in `_cell_index`
_FAR = 1e15  # beyond any scaled coefficient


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
def _edge(u: float) -> float:
    return u / max(1 - abs(u), 1 / _FAR)


@inline
def _span(index: int, side: int) -> tuple[float, float, float]:
    """The lower edge, the middle and the upper edge of a row or column of cells."""
    low, high = 2 * index / side - 1, 2 * (index + 1) / side - 1
    return _edge(low - _EDGE_MARGIN), _edge((low + high) / 2), _edge(high + _EDGE_MARGIN)


@cached_kernel
def _split_cells(
    codewords: np.ndarray,
    side: int,
    starts: np.ndarray,
    listed: np.ndarray,
    new_starts: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Fill a grid of `side` cells a side from the one of half that side."""
    count = 0
    for cell in range(side * side):
        row, column = cell // side, cell % side
        parent = row // 2 * (side // 2) + column // 2
        inherited = listed[starts[parent] : starts[parent + 1]]
        (left, middle_x, right), (bottom, middle_y, top) = _span(row, side), _span(column, side)
        middle, central = complex(middle_x, middle_y), codewords[inherited[0]]
        for index in inherited:
            if abs(codewords[index] - middle) < abs(central - middle):
                central = codewords[index]
        for index in inherited:
            # Keep a codeword if it matches the central one at the corner that favours it most.
            codeword = codewords[index]
            lead, centre = codeword - central, (codeword + central) / 2
            x, y = right if lead.real > 0 else left, top if lead.imag > 0 else bottom
            if lead.real * (x - centre.real) + lead.imag * (y - centre.imag) >= 0:
                kept[count] = index
                count += 1
        new_starts[cell + 1] = count


def _grid(codewords: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    side, starts, listed = 1, np.array([0, len(codewords)]), np.arange(len(codewords), dtype=np.uint16)
    points = codewords.astype(np.complex128)
    most_cells, most_listed = _CELLS_PER_CODEWORD * len(points), _MOST_CANDIDATES_PER_CODEWORD * len(points)
    while side**2 < most_cells and len(listed) < most_listed:
        side *= 2
        new_starts, kept = np.zeros(side**2 + 1, np.int64), np.empty(4 * len(listed), np.uint16)
        _split_cells(points, side, starts, listed, new_starts, kept)
        starts, listed = new_starts, kept[: new_starts[-1]]
    return side, starts, listed


def build_grids(codebooks: list[np.ndarray]) -> LevelGrids:
    books, cell_starts, candidates = [], [], []
    num_codewords = num_cells = num_candidates = 0
    for codewords in codebooks:
        side, starts, listed = _grid(codewords)
        books.append((num_codewords, side, num_cells))
        cell_starts.append(starts + num_candidates)
        candidates.append(np.pad(listed, (0, _BATCH)))  # a batch must not run into the next codebook
        num_codewords += len(codewords)
        num_cells += len(starts)
        num_candidates += len(candidates[-1])
    return LevelGrids(
        aligned(books, np.int64),
        aligned(np.concatenate(cell_starts), np.int32),
        aligned(np.concatenate(candidates), np.uint16),
        aligned(np.concatenate(codebooks)),
    )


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
        for extra in range(_BATCH):
            prefetch(codewords, first_codeword + at(candidates, first + extra))
    for index in range(count):
        x, y = np.float64(at(points, index).real), np.float64(at(points, index).imag)
        first_codeword, cell = at(books, 3 * at(search.books, index)), at(search.found, index)
        # Positive doubles sort as their bits do, so with the codeword in the last bits one integer
        # minimum finds it, with no branch to mispredict. Candidates from the next cell do no harm.
        least, first, stop = _LARGEST, int(np.int64(at(cell_starts, cell))), at(cell_starts, cell + 1)
        while first < stop:
            for extra in range(_BATCH):
                candidate = at(candidates, first + extra)
                codeword = at(codewords, first_codeword + candidate)
                across, up = np.float64(codeword.real) - x, np.float64(codeword.imag) - y
                distance = np.float64(across * across + up * up)
                least = min(least, int(distance.view(np.int64)) & ~_INDEX_MASK | candidate)
            first += _BATCH
        search.found[index] = least & _INDEX_MASK
