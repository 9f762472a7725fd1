"""Between a channel and its cells of beam and delay, each of which holds few paths.

A panel is cut into two halves along x, which on a cross-polarised one are the polarisations. A *view*
is one half as one UE antenna sees it. All views share their paths, so statistics are pooled over them.

    cell[delay, beam] = sum over antennas and subcarriers of taper * h * exp(-2 pi i (...)) / sqrt(B C)

That is a DFT over both sides of the half, of B antennas, and over the band of C subcarriers. The band
is padded with zeros, which makes the DFT quick and the delays finer. White noise keeps its power.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._compute.buffers import aligned, as_tables, round_up, zeros
from .._compute.jit import inline, kernel
from .._compute.lanes import conjugate, load_first, store_first, times
from .._compute.passes import Passes, plan_passes, radices, run_passes
from .._compute.products import Window, clear
from .._compute.vector import LANES, LINE, at, load, store, times_parts, transpose
from .._format.geometry import Geometry

_OVERSAMPLING = 9 / 8  # at least. Finer delays part more paths, and take more time and memory


class Grid(NamedTuple):
    num_halves: int
    num_beams: int  # and antennas, in a half
    num_subcarriers: int
    num_cells: int  # [delay, beam], with beams repeated to fill whole lines
    window: np.ndarray  # Hann's, at a mean power of 1 and with the DFT's scale
    panel: Passes
    band: Passes


def _plan(sides: tuple[int, ...], num_columns: int, num_cells: int) -> Passes:
    """For two buffers of a view's cells each."""
    passes = plan_passes(sides, 0, num_columns // LINE)
    rows = np.resize(passes.rows[: math.prod(sides)], len(passes.rows))
    return passes._replace(rows=aligned(rows, np.uint32), second=num_cells)


def new_grid(geometry: Geometry) -> Grid:
    (num_x, num_y), num_subcarriers = geometry.array, geometry.num_subcarriers
    num_halves = 2 if num_x % 2 == 0 and num_x >= 4 else 1
    num_beams = num_x // num_halves * num_y
    num_columns, width = round_up(num_subcarriers, LINE), round_up(num_beams, LINE)
    lengths = itertools.count(round_up(math.ceil(_OVERSAMPLING * num_subcarriers), LINE), LINE)
    num_delays = next(length for length in lengths if max(radices(length)) <= 8 and length % 7)
    window = np.hanning(num_subcarriers + 2)[1:-1]
    window /= np.sqrt(np.sum(window**2) * num_beams)
    num_cells = num_delays * width
    panel = _plan((num_x // num_halves, num_y), num_columns, num_cells)
    tables = aligned(window, shape=(num_columns,)), panel, _plan((num_delays,), width, num_cells)
    return as_tables(Grid(num_halves, num_beams, num_subcarriers, num_cells, *tables))


def narrowed(grid: Grid, array: tuple[int, int], length: int) -> Grid:
    """For `beams_to_antennas` on shorter rows, in the same scratch."""
    num_columns = round_up(length, LINE)
    panel = _plan((array[0] // grid.num_halves, array[1]), num_columns, grid.num_cells)
    return as_tables(grid._replace(num_subcarriers=length, window=zeros(num_columns), panel=panel))


@inline
def forward_scale(grid: Grid) -> float:
    """What a taper must be multiplied by."""
    return 1 / math.sqrt(grid.num_beams * grid.num_subcarriers)


@inline
def inverse_scale(grid: Grid) -> float:
    return 1 / (forward_scale(grid) * grid.num_beams * len(grid.band.rows))


@kernel
def _swap_axes(passes: Passes, work: np.ndarray, source: int, size: int, out: Window, num_rows: int) -> None:
    """From a DFT's result [batch, `size` in its own order, LINE] to [batch x LINE, as many as fill a row]."""
    values, target, stride = out
    for top in range(0, num_rows, LANES):
        start = source + top // LINE * size * LINE + top % LINE
        for column in range(0, stride, LANES):
            transpose(work, start, passes.rows, column, values, target + top * stride + column, stride)


@kernel
def _transform_panel(grid: Grid, rows: np.ndarray, view: int, taper: np.ndarray, work: np.ndarray) -> int:
    """The DFT over the panel of one view, times the taper. Returns where it starts in `work`."""
    num_subcarriers, num_columns = grid.num_subcarriers, len(grid.window)
    for column in range(0, num_columns, LANES):
        weights, source = load(taper, column), view * grid.num_beams * num_subcarriers + column
        for antenna in range(grid.num_beams):
            entries = load_first(rows, source + antenna * num_subcarriers, num_subcarriers - column)
            store(work, antenna * num_columns + column, times(entries, weights))
    return run_passes(grid.panel, work, 0)


@kernel
def _write_view(
    grid: Grid, work: np.ndarray, start: int, taper: np.ndarray, rows: np.ndarray, view: int
) -> None:
    """The conjugate of a DFT over the panel, times the taper, as one view of `rows`."""
    num_subcarriers = grid.num_subcarriers
    for column in range(0, len(grid.window), LANES):
        weights, target = load(taper, column), view * grid.num_beams * num_subcarriers + column
        source = start + column // LINE * grid.num_beams * LINE + column % LINE
        for antenna in range(grid.num_beams):
            entries = times(conjugate(load(work, source + at(grid.panel.rows, antenna))), weights)
            store_first(rows, target + antenna * num_subcarriers, num_subcarriers - column, entries)


@kernel
def to_cells(
    grid: Grid,
    rows: np.ndarray,
    view: int,
    taper: np.ndarray,
    work: np.ndarray,
    cells: np.ndarray | None,
    powers: np.ndarray,
) -> None:
    """Transform one view of flat `rows`, into any `cells`, and add their squared parts to `powers`.

    `work` takes twice a view's cells. `cells` may be `rows` itself, if the views are taken last to first.
    """
    num_columns, width, num_delays = len(grid.window), len(grid.panel.rows), len(grid.band.rows)
    beams = _transform_panel(grid, rows, view, taper, work)
    band = grid.num_cells - beams  # the other buffer
    _swap_axes(grid.panel, work, beams, grid.num_beams, (work, band, width), num_columns)
    clear(work, band + num_columns * width, band + grid.num_cells)
    delays = run_passes(grid.band, work, band)
    for beam in range(0, width, LANES):
        source = delays + beam // LINE * num_delays * LINE + beam % LINE
        for delay in range(num_delays):
            values, cell = load(work, source + at(grid.band.rows, delay)), delay * width + beam
            if cells is not None:
                store(cells, view * grid.num_cells + cell, values)
            store(powers, cell, load(powers, cell) + times_parts(values, values))


@kernel
def _invert_band(grid: Grid, cells: np.ndarray, view: int, gains: np.ndarray | None, work: np.ndarray) -> int:
    """An inverse DFT is the DFT between two conjugations. This leaves out the second."""
    for cell in range(0, grid.num_cells, LANES):
        values = conjugate(load(cells, view * grid.num_cells + cell))
        store(work, cell, values if gains is None else times_parts(values, load(gains, cell)))
    return run_passes(grid.band, work, 0)


@kernel
def from_cells(
    grid: Grid,
    cells: np.ndarray,
    view: int,
    gains: np.ndarray | None,
    taper: np.ndarray,
    work: np.ndarray,
    rows: np.ndarray,
) -> None:
    """The inverse of `to_cells`, for cells times real `gains`.

    `rows` may be `cells` itself, if the views are taken first to last.
    """
    band = _invert_band(grid, cells, view, gains, work)
    beams = work, grid.num_cells - band, len(grid.window)
    _swap_axes(grid.band, work, band, len(grid.band.rows), beams, grid.num_beams)
    _write_view(grid, work, run_passes(grid.panel, work, beams[1]), taper, rows, view)


@kernel
def cells_to_beams(
    grid: Grid, cells: np.ndarray, num_views: int, gains: np.ndarray, work: np.ndarray
) -> None:
    """Half of `from_cells`, in place: to the conjugates of [view, beam, subcarrier], in whole lines."""
    num_columns = len(grid.window)
    for view in range(num_views):
        band, beams = _invert_band(grid, cells, view, gains, work), view * grid.num_beams * num_columns
        _swap_axes(grid.band, work, band, len(grid.band.rows), (cells, beams, num_columns), grid.num_beams)


@kernel
def beams_to_antennas(
    grid: Grid, rows: np.ndarray, num_views: int, taper: np.ndarray, work: np.ndarray
) -> None:
    """The other half, in place, for rows as long as this grid's band. The taper counts twice."""
    for view in range(num_views):
        _write_view(grid, work, _transform_panel(grid, rows, view, taper, work), taper, rows, view)
