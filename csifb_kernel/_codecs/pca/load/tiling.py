"""Cutting a dense matrix into panels, and a sparse one into tiles."""

from typing import Any, NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel, loop_kernel
from ...._compute.simd.vector import LANES, at
from ...._compute.structs.arena import Room, take, take_complex
from ...._dsp.products import clear
from ..panels import PANEL_ROWS, PanelMatrix
from ..tiles import TILE_ROWS, TiledMatrix, Tiles
from .gram_schmidt import row_start

BANDS = 32
_LOW, _HIGH, _BOTH = 1, 2, 3  # the halves of a group that use a column


class Factors(NamedTuple):
    """The orthonormal components as triangle @ a sparse matrix [component, bin], whose entries are listed."""

    triangle: np.ndarray  # row after row
    reach: int  # its diagonals that are not zero
    components: np.ndarray
    bins: np.ndarray
    words: np.ndarray  # as in `Spectra`


class Entries(NamedTuple):
    """Of a sparse matrix. They have distinct places."""

    rows: np.ndarray
    columns: np.ndarray
    words: np.ndarray
    flipped: int  # the bits to flip in each word, which conjugate it


class _Work(NamedTuple):
    firsts: np.ndarray  # [group + 2], into `by_group`
    by_group: np.ndarray  # the entries' indices
    halves: np.ndarray  # [column]
    tile_of: np.ndarray  # [column]: its whole tile, or the complement of its split one


@loop_kernel
def _fill_panels(
    values: np.ndarray, stride: int, is_analysis: bool, num_rows: int, gain: float, out: PanelMatrix
) -> None:
    for panel in range(len(out.spans)):
        index, top = at(out.spans, 3 * panel), panel * PANEL_ROWS
        for column in range(at(out.spans, 3 * panel + 1), at(out.spans, 3 * panel + 2)):
            for row in range(top, min(top + PANEL_ROWS, num_rows)):
                component, place = (row, column) if is_analysis else (column, row)
                if stride or place <= component:
                    entry = (
                        at(values, (component * stride if stride else row_start(component)) + place) * gain
                    )
                    out.values[index + row - top] = entry.conjugate() if is_analysis else entry
            index += PANEL_ROWS


@kernel
def pack_panels(
    values: np.ndarray, size: tuple[int, int], reach: int, is_analysis: bool, gain: float, room: Room
) -> PanelMatrix:
    """`gain` times the conjugate of a matrix of that size for an analysis, and otherwise its transpose.

    With a `reach` of 0 the values are its rows, which may be padded. Otherwise they are its lower triangle,
    of which that many diagonals are not zero.
    """
    shape, count = size if is_analysis else (size[1], size[0]), 0
    spans = take(room, (-(-shape[0] // PANEL_ROWS), 3), np.int64)
    for panel in range(len(spans)):
        first, stop, top = 0, shape[1], panel * PANEL_ROWS
        if reach:
            first = max(top + 1 - reach, 0) if is_analysis else top
            stop = min(top + PANEL_ROWS + (0 if is_analysis else reach - 1), stop)
        spans[panel, 0], spans[panel, 1], spans[panel, 2] = count, first, stop
        count += (stop - first) * PANEL_ROWS
    panels = PanelMatrix(spans, take_complex(room, count))
    _fill_panels(values, 0 if reach else values.shape[-1], is_analysis, shape[0], gain, panels)
    return panels


@inline
def _sort_by_group(rows: np.ndarray, work: _Work) -> None:
    firsts = work.firsts
    clear(firsts, 0, len(firsts))
    for entry in range(len(rows)):
        firsts[at(rows, entry) // TILE_ROWS + 2] += 1
    for group in range(2, len(firsts)):
        firsts[group] += at(firsts, group - 1)
    for entry in range(len(rows)):
        group = at(rows, entry) // TILE_ROWS + 1
        work.by_group[at(firsts, group)], firsts[group] = entry, at(firsts, group) + 1


@inline
def _deal_columns(work: _Work, group: int, whole: int, split: int, out: TiledMatrix) -> tuple[int, int]:
    """Give the group's columns their tiles, from these two on. Returns where the next group's start."""
    (_, _, halves, tile_of), num_low, num_high = work, 0, 0
    for column in range(len(halves)):
        num_low, num_high = num_low + (at(halves, column) == _LOW), num_high + (at(halves, column) == _HIGH)
    # Where one half has more columns to itself than the other, whole tiles are the cheaper home for the rest.
    low, high, end = split, split, split + min(num_low, num_high) // 2 * 2
    for band in range(BANDS + 1):
        out.whole.stops[band, group], out.split.stops[band, group] = whole, max(low, high)
        for column in range(band * out.band_width, min((band + 1) * out.band_width, len(halves))):
            if at(halves, column) == _LOW and low < end:
                tile_of[column], low = ~low, low + 1
            elif at(halves, column) == _HIGH and high < end:
                tile_of[column], high = ~high, high + 1
            elif at(halves, column):
                tile_of[column], whole = whole, whole + 1
    return (whole + 3) // 4 * 4, end  # the kernel takes four at a time


@loop_kernel
def _fill_tiles(entries: Entries, work: _Work, out: TiledMatrix) -> tuple[int, int]:
    """Returns how many whole and split tiles there are. If `out` has room for none, it only counts them."""
    (rows, columns, words, flipped), whole, split = entries, 0, 0
    is_counting = len(out.whole.values) + len(out.split.values) == 0
    _sort_by_group(rows, work)
    for group in range(len(work.firsts) - 2):
        first, stop = at(work.firsts, group), at(work.firsts, group + 1)
        clear(work.halves, 0, len(work.halves))
        for place in range(first, stop):
            entry = at(work.by_group, place)
            work.halves[at(columns, entry)] |= 1 << at(rows, entry) // LANES % 2
        whole, split = _deal_columns(work, group, whole, split, out)
        for place in range(first, first if is_counting else stop):
            entry = at(work.by_group, place)
            tile, word = int(at(work.tile_of, at(columns, entry))), at(words, entry) ^ flipped
            half, lane = at(rows, entry) // LANES % 2, at(rows, entry) % LANES
            tiles, tile, part = (out.split, ~tile, half) if tile < 0 else (out.whole, tile, 0)
            tiles.columns[tile, part] = at(columns, entry)
            tiles.values[tile, 2 * lane] |= (word & 0xFFFF) << 16 * half
            tiles.values[tile, 2 * lane + 1] |= word >> 16 << 16 * half
    return whole, split


@kernel
def _new_tiles(stops: np.ndarray, count: int, num_parts: int, index_type: Any, room: Room) -> Tiles:
    return Tiles(stops, take(room, (count, num_parts), index_type), take(room, (count, TILE_ROWS), np.uint32))


@kernel
def pack_tiles(
    entries: Entries, targets: np.ndarray, num_columns: int, index_type: Any, room: Room, work: Room
) -> TiledMatrix:
    """`targets` says where each row's result goes, for whole groups. `index_type` must hold any column."""
    num_groups, width = len(targets) // TILE_ROWS, -(-num_columns // BANDS)
    scratch = _Work(
        take(work, (num_groups + 2,), np.int64),
        take(work, (len(entries.rows),), np.uint32),
        take(work, (num_columns,), np.uint8),
        take(work, (num_columns,), np.int32),
    )
    stops, num_whole, num_split = take(room, (2, BANDS + 1, num_groups), np.int32), 0, 0
    for _ in range(2):  # to count, and then to fill
        whole, split = (
            _new_tiles(stops[0], num_whole, 1, index_type, room),
            _new_tiles(stops[1], num_split, 2, index_type, room),
        )
        matrix = TiledMatrix(whole, split, width, targets)
        num_whole, num_split = _fill_tiles(entries, scratch, matrix)
    return matrix
