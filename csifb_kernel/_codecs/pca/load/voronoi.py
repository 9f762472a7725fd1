"""Building the grids of `nearest`, by splitting each cell in four until its list is short."""

import numpy as np

from ...._compute.jit import inline, kernel, loop_kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, take
from ...._dsp.products import copy
from ..nearest import BATCH, LevelGrids

_CELLS_PER_CODEWORD = 4  # at least. More cells have shorter lists, and take more of the cache
# Codewords that do not separate, such as copies of one point, stop the refinement here.
_MOST_CANDIDATES_PER_CODEWORD = 48
_EDGE_MARGIN = 1e-6  # on u, for the rounding of a point's cell
_FAR = 1e15  # beyond any scaled coefficient


@inline
def _edge(u: float) -> float:
    return u / max(1 - abs(u), 1 / _FAR)


@inline
def _span(index: int, side: int) -> tuple[float, float, float]:
    """The lower edge, the middle and the upper edge of a row or column of cells."""
    low, high = 2 * index / side - 1, 2 * (index + 1) / side - 1
    return _edge(low - _EDGE_MARGIN), _edge((low + high) / 2), _edge(high + _EDGE_MARGIN)


@inline
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _split_cells(
    codewords: np.ndarray, side: int, starts: np.ndarray, lists: np.ndarray, old: int, most: int
) -> bool:
    """Fill a grid of `side` cells a side from the one of half that side, in row `old` of both tables.

    Returns False if that would list more than `most` candidates.
    """
    count, listed = 0, lists[old]
    for cell in range(side * side):
        row, column = cell // side, cell % side
        parent = row // 2 * (side // 2) + column // 2
        first, stop = starts[old, parent], starts[old, parent + 1]
        (left, middle_x, right), (bottom, middle_y, top) = _span(row, side), _span(column, side)
        middle, central = complex(middle_x, middle_y), np.complex128(at(codewords, at(listed, first)))
        for place in range(first, stop):
            codeword = np.complex128(at(codewords, at(listed, place)))
            central = codeword if _squared(codeword - middle) < _squared(central - middle) else central
        for place in range(first, stop):
            # Keep a codeword if it matches the central one at the corner that favours it most.
            codeword = np.complex128(at(codewords, at(listed, place)))
            lead, centre = codeword - central, (codeword + central) * 0.5
            x, y = right if lead.real > 0 else left, top if lead.imag > 0 else bottom
            if lead.real * (x - centre.real) + lead.imag * (y - centre.imag) >= 0:
                if count == most:
                    return False
                lists[1 - old, count], count = at(listed, place), count + 1
        starts[1 - old, cell + 1] = count
    return True


@loop_kernel
def _fill_grids(
    book_starts: np.ndarray, starts: np.ndarray, lists: np.ndarray, out: LevelGrids
) -> tuple[int, int]:
    """Returns how many cell starts and candidates there are."""
    num_cells = num_candidates = starts[0, 0] = starts[1, 0] = 0
    for book in range(len(out.books)):
        first, side, row = at(book_starts, book), 1, 0
        codewords = out.codewords[first : at(book_starts, book + 1)]
        starts[0, 1], most = len(codewords), _MOST_CANDIDATES_PER_CODEWORD * len(codewords)
        for index in range(len(codewords)):
            lists[0, index] = index
        while side * side < _CELLS_PER_CODEWORD * len(codewords):
            if not _split_cells(codewords, 2 * side, starts, lists, row, most):
                break
            side, row = 2 * side, 1 - row
        out.books[book, 0], out.books[book, 1], out.books[book, 2] = first, side, num_cells
        count = starts[row, side * side]
        for cell in range(side * side + 1):
            out.cell_starts[num_cells + cell] = num_candidates + starts[row, cell]
        for place in range(count + BATCH):  # a batch must not run into the next codebook
            out.candidates[num_candidates + place] = lists[row, place] if place < count else 0
        num_cells, num_candidates = num_cells + side * side + 1, num_candidates + count + BATCH
    return num_cells, num_candidates


@inline
def _most_entries(num_codewords: int, num_books: int) -> tuple[int, int]:
    """Of cell starts and of candidates. A codebook's size is a power of two, as a grid's is of four."""
    cells, candidates = 2 * _CELLS_PER_CODEWORD * num_codewords, _MOST_CANDIDATES_PER_CODEWORD * num_codewords
    return cells + num_books, candidates + BATCH * num_books


@kernel
def new_level_grids(
    codewords: np.ndarray, book_starts: np.ndarray, most_depth: int, room: Room, work: Room
) -> LevelGrids:
    books = take(room, (len(book_starts) - 1, 3), np.int64)
    num_cells, num_candidates = _most_entries(1 << most_depth, 1)
    starts, lists = take(work, (2, num_cells), np.int32), take(work, (2, num_candidates), np.uint16)
    num_cells, num_candidates = _most_entries(len(codewords), len(books))
    roomy = LevelGrids(
        books, take(work, (num_cells,), np.int32), take(work, (num_candidates,), np.uint16), codewords
    )
    num_cells, num_candidates = _fill_grids(book_starts, starts, lists, roomy)
    grids = LevelGrids(
        books, take(room, (num_cells,), np.int32), take(room, (num_candidates,), np.uint16), codewords
    )
    copy(roomy.cell_starts, num_cells, grids.cell_starts)
    copy(roomy.candidates, num_candidates, grids.candidates)
    return grids


@inline
def level_grids_bytes(num_codewords: int, num_books: int, most_depth: int) -> tuple[int, int]:
    """The most that `new_level_grids` takes of its two rooms."""
    (num_cells, num_candidates), largest = (
        _most_entries(num_codewords, num_books),
        _most_entries(1 << most_depth, 1),
    )
    size = 4 * num_cells + 2 * num_candidates
    return size + 24 * num_books, size + 8 * largest[0] + 4 * largest[1]
