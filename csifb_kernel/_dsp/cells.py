"""Between a channel and its cells of beam and delay, each of which holds few paths.

A panel is cut into two halves along x, which on a cross-polarised one are the polarisations. A *view*
is one half as one UE antenna sees it. All views share their paths, so statistics are pooled over them.

    cell[delay, beam] = sum over antennas and subcarriers of taper * h * exp(-2 pi i (...)) / sqrt(B C)

That is a DFT over both sides of the half, of B antennas, and over the band of C subcarriers. The band
is padded with zeros, which makes the DFT quick and the delays finer. White noise keeps its power.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compute.jit import inline, keep_apart, kernel
from .._compute.simd.lanes import conjugate, load_first, store_first, times, times_conjugate
from .._compute.simd.vector import LANES, LINE, at, load, store, times_parts, times_real, transpose
from .._compute.structs.arena import Room, take
from .._compute.structs.buffers import round_up
from .._format.geometry import Sides
from .dft import Passes, passes_bytes, plan_passes, run_passes
from .products import Window, clear

_OVERSAMPLING = 9 / 8  # at least. Finer delays part more paths, and take more time and memory
_SMOOTH = 2**14 * 3**8 * 5**5  # every length that the DFT is quick at divides this


class Grid(NamedTuple):
    num_halves: int
    num_beams: int  # and antennas, in a half
    num_subcarriers: int
    num_cells: int  # [delay, beam], with beams repeated to fill whole lines
    window: np.ndarray  # Hann's, at a mean power of 1 and with the DFT's scale
    row_starts: np.ndarray  # of a view's rows of whole lines
    panel: Passes
    band: Passes


@inline
def _half_panel(sides: Sides) -> tuple[int, int]:
    return sides.num_x // 2 if sides.num_x % 2 == 0 and sides.num_x >= 4 else sides.num_x, sides.num_y


@kernel
def _count_delays(num_subcarriers: int) -> int:
    """The first length in whole lines that is long enough, and has no prime factor above 5."""
    length = round_up(math.ceil(_OVERSAMPLING * num_subcarriers), LINE)
    while _SMOOTH % length:
        length += LINE
    return length


@kernel
def new_grid(sides: Sides, room: Room) -> Grid:
    half, length, num_delays = _half_panel(sides), sides.num_subcarriers, _count_delays(sides.num_subcarriers)
    num_columns, width = round_up(length, LINE), round_up(half[0] * half[1], LINE)
    window, row_starts = take(room, (num_columns,), np.complex64), take(room, (width,), np.uint32)
    energy, num_cells = max(3 * (length + 1) / 8, 1.0), num_delays * width
    for column in range(length):
        window[column] = math.sin(math.pi * (column + 1) / (length + 1)) ** 2 / math.sqrt(energy)
    for row in range(width):
        row_starts[row] = row * num_columns
    panel = plan_passes(half, num_columns // LINE, 0, num_cells, room)
    band = plan_passes((num_delays, 1), width // LINE, 0, num_cells, room)
    return Grid(sides.num_x // half[0], half[0] * half[1], length, num_cells, window, row_starts, panel, band)


@kernel
def narrowed(grid: Grid, sides: Sides, length: int, room: Room) -> Grid:
    """For `beams_to_antennas` on shorter rows, in the same scratch."""
    window = take(room, (round_up(length, LINE),), np.complex64)
    panel = plan_passes(_half_panel(sides), len(window) // LINE, 0, grid.num_cells, room)
    return Grid(
        grid.num_halves, grid.num_beams, length, grid.num_cells, window, grid.row_starts, panel, grid.band
    )


@kernel
def grid_bytes(sides: Sides) -> int:
    """What `new_grid` takes."""
    half, num_columns = _half_panel(sides), round_up(sides.num_subcarriers, LINE)
    width = round_up(half[0] * half[1], LINE)
    band = passes_bytes((_count_delays(sides.num_subcarriers), 1), width // LINE)
    return 8 * num_columns + 4 * width + passes_bytes(half, num_columns // LINE) + band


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
    keep_apart()
    values, target, stride = out
    for top in range(0, num_rows, LANES):
        start = source + top // LINE * size * LINE + top % LINE
        for column in range(0, stride, LANES):
            transpose(work, start, passes.rows, column, values, target + top * stride + column, stride)


@kernel
def _transform_panel(grid: Grid, rows: np.ndarray, view: int, taper: np.ndarray, work: np.ndarray) -> int:
    """The DFT over the panel of one view, times the taper. Returns where it starts in `work`."""
    num_subcarriers, num_columns = grid.num_subcarriers, len(grid.window)
    source, whole = view * grid.num_beams * num_subcarriers, num_subcarriers // LANES * LANES
    for target in range(0, grid.num_beams * num_columns, num_columns):
        for column in range(0, whole, LANES):
            store(work, target + column, times(load(rows, source + column), load(taper, column)))
        for column in range(whole, num_columns, LANES):
            entries = load_first(rows, source + column, num_subcarriers - column)
            store(work, target + column, times(entries, load(taper, column)))
        source += num_subcarriers
    return run_passes(grid.panel, work, 0)


@kernel
def _write_view(
    grid: Grid, work: np.ndarray, start: int, taper: np.ndarray, rows: np.ndarray, view: int
) -> None:
    """The conjugate of a DFT over the panel, times the taper, as one view of `rows`."""
    num_subcarriers = grid.num_subcarriers
    for column in range(0, num_subcarriers, LANES):
        weights, target = load(taper, column), view * grid.num_beams * num_subcarriers + column
        source = start + column // LINE * grid.num_beams * LINE + column % LINE
        for antenna in range(grid.num_beams):
            entries = times_conjugate(weights, load(work, source + at(grid.panel.rows, antenna)))
            store_first(rows, target + antenna * num_subcarriers, num_subcarriers - column, entries)


@kernel
def to_cells(
    grid: Grid, rows: np.ndarray, view: int, taper: np.ndarray, work: np.ndarray, cells: np.ndarray
) -> None:
    """Transform one view of flat `rows`, into `cells`.

    `work` takes twice a view's cells. `cells` may be `rows` itself, if the views are taken last to first.
    """
    keep_apart()
    num_columns, width, num_delays = len(grid.window), len(grid.panel.rows), len(grid.band.rows)
    beams = _transform_panel(grid, rows, view, taper, work)
    band = grid.num_cells - beams  # the other buffer
    _swap_axes(grid.panel, work, beams, grid.num_beams, Window(work, band, width), num_columns)
    clear(work, band + num_columns * width, band + grid.num_cells)
    delays = run_passes(grid.band, work, band)
    for beam in range(0, width, LINE):
        source, target = delays + beam * num_delays, view * grid.num_cells + beam
        for delay in range(num_delays):
            for lane in range(0, LINE, LANES):
                store(
                    cells,
                    target + delay * width + lane,
                    load(work, source + at(grid.band.rows, delay) + lane),
                )


@kernel
def sampled_profiles(grid: Grid, rows: np.ndarray, gain: float, work: np.ndarray) -> tuple[int, int]:
    """The DFT over the band, under the window, of the same few antennas of each UE antenna.

    Returns where [batch, delay in the DFT's own order, LINE] starts in `work`, and the number of rows in it.
    """
    length, num_columns, width = grid.num_subcarriers, len(grid.window), len(grid.panel.rows)
    num_antennas = grid.num_halves * grid.num_beams
    num_ue_antennas = len(rows) // (num_antennas * length)
    each = min(width // num_ue_antennas, num_antennas)
    spacing, target = num_antennas // each, 0
    for first in range(0, num_ue_antennas * num_antennas, num_antennas):
        for row in range(first, first + each * spacing, spacing):
            for column in range(0, num_columns, LANES):
                entries = load_first(rows, row * length + column, length - column)
                store(work, target + column, times_real(entries, load(grid.window, column) * gain))
            target += num_columns
    clear(work, target, width * num_columns)
    for top in range(0, num_columns, LANES):
        for column in range(0, width, LANES):
            transpose(work, top, grid.row_starts, column, work, grid.num_cells + top * width + column, width)
    clear(work, grid.num_cells + num_columns * width, 2 * grid.num_cells)
    return run_passes(grid.band, work, grid.num_cells), each * num_ue_antennas


@kernel
def _invert_band(grid: Grid, cells: np.ndarray, view: int, gains: np.ndarray | None, work: np.ndarray) -> int:
    """An inverse DFT is the DFT between two conjugations. This leaves out the second."""
    keep_apart()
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
    beams = Window(work, grid.num_cells - band, len(grid.window))
    _swap_axes(grid.band, work, band, len(grid.band.rows), beams, grid.num_beams)
    _write_view(grid, work, run_passes(grid.panel, work, beams.start), taper, rows, view)


@kernel
def cells_to_beams(
    grid: Grid, cells: np.ndarray, num_views: int, gains: np.ndarray, work: np.ndarray
) -> None:
    """Half of `from_cells`, in place: to the conjugates of [view, beam, subcarrier], in whole lines."""
    num_columns = len(grid.window)
    for view in range(num_views):
        band, beams = _invert_band(grid, cells, view, gains, work), view * grid.num_beams * num_columns
        _swap_axes(
            grid.band, work, band, len(grid.band.rows), Window(cells, beams, num_columns), grid.num_beams
        )


@kernel
def beams_to_antennas(
    grid: Grid, rows: np.ndarray, num_views: int, taper: np.ndarray, work: np.ndarray
) -> None:
    """The other half, in place, for rows as long as this grid's band. The taper counts twice."""
    for view in range(num_views):
        _write_view(grid, work, _transform_panel(grid, rows, view, taper, work), taper, rows, view)
