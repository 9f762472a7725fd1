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

from .._compute.buffers import aligned, as_tables, round_up
from .._compute.jit import inline, kernel
from .._compute.lanes import conjugate, load_first, store_first, times
from .._compute.passes import Passes, plan_passes, radices, run_passes
from .._compute.products import clear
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


def new_grid(geometry: Geometry) -> Grid:
    (num_x, num_y), num_subcarriers = geometry.array, geometry.num_subcarriers
    num_halves = 2 if num_x % 2 == 0 and num_x >= 4 else 1
    num_beams = num_x // num_halves * num_y
    num_columns, width = round_up(num_subcarriers, LINE), round_up(num_beams, LINE)
    lengths = itertools.count(round_up(math.ceil(_OVERSAMPLING * num_subcarriers), LINE), LINE)
    num_delays = next(length for length in lengths if max(radices(length)) <= 8 and length % 7)
    window = np.hanning(num_subcarriers + 2)[1:-1]
    window /= np.sqrt(np.sum(window**2) * num_beams)

    def plan(sides: tuple[int, ...], batch: int) -> Passes:
        passes = plan_passes(sides, 0, batch)
        rows = np.resize(passes.rows[: math.prod(sides)], len(passes.rows))
        return passes._replace(rows=aligned(rows, np.uint32), second=num_delays * width)

    panel, band = plan((num_x // num_halves, num_y), num_columns // LINE), plan((num_delays,), width // LINE)
    sizes = num_halves, num_beams, num_subcarriers, num_delays * width
    return as_tables(Grid(*sizes, aligned(window, shape=(num_columns,)), panel, band))


@inline
def forward_scale(grid: Grid) -> float:
    """What a taper must be multiplied by."""
    return 1 / math.sqrt(grid.num_beams * grid.num_subcarriers)


@inline
def inverse_scale(grid: Grid) -> float:
    return 1 / (forward_scale(grid) * grid.num_beams * len(grid.band.rows))


@kernel
def _swap_axes(work: np.ndarray, source: int, passes: Passes, size: int, batch: int, count: int) -> int:
    """From a DFT's result [batch, `size` in its own order, LINE] to [batch x LINE, first `count`].

    Returns where that starts: in the other of the two buffers.
    """
    target = passes.second - source
    for line in range(batch):
        for lane in range(0, LINE, LANES):
            for row in range(0, count, LANES):
                place = target + (line * LINE + lane) * count + row
                transpose(work, source + line * size * LINE + lane, passes.rows, row, place, count)
    return target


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
    num_subcarriers, num_columns, width = grid.num_subcarriers, len(grid.window), len(grid.panel.rows)
    for column in range(0, num_columns, LANES):
        weights, source = load(taper, column), view * grid.num_beams * num_subcarriers + column
        for antenna in range(grid.num_beams):
            entries = load_first(rows, source + antenna * num_subcarriers, num_subcarriers - column)
            store(work, antenna * num_columns + column, times(entries, weights))
    beams = run_passes(grid.panel, work, 0)
    band = _swap_axes(work, beams, grid.panel, grid.num_beams, num_columns // LINE, width)
    clear(work, band + num_columns * width, band + grid.num_cells)
    delays, num_delays = run_passes(grid.band, work, band), len(grid.band.rows)
    for beam in range(0, width, LANES):
        source = delays + beam // LINE * num_delays * LINE + beam % LINE
        for delay in range(num_delays):
            values, cell = load(work, source + at(grid.band.rows, delay)), delay * width + beam
            if cells is not None:
                store(cells, view * grid.num_cells + cell, values)
            store(powers, cell, load(powers, cell) + times_parts(values, values))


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
    """The inverse of `to_cells`, for cells times real `gains`. It is the DFT between two conjugations.

    `rows` may be `cells` itself, if the views are taken first to last.
    """
    num_subcarriers, num_columns, width = grid.num_subcarriers, len(grid.window), len(grid.panel.rows)
    for cell in range(0, grid.num_cells, LANES):
        values = conjugate(load(cells, view * grid.num_cells + cell))
        store(work, cell, values if gains is None else times_parts(values, load(gains, cell)))
    band = run_passes(grid.band, work, 0)
    beams = _swap_axes(work, band, grid.band, len(grid.band.rows), width // LINE, num_columns)
    antennas = run_passes(grid.panel, work, beams)
    for column in range(0, num_columns, LANES):
        weights, target = load(taper, column), view * grid.num_beams * num_subcarriers + column
        source = antennas + column // LINE * grid.num_beams * LINE + column % LINE
        for antenna in range(grid.num_beams):
            entries = times(conjugate(load(work, source + at(grid.panel.rows, antenna))), weights)
            store_first(rows, target + antenna * num_subcarriers, num_subcarriers - column, entries)
