"""Measuring the white noise in one estimate, and shrinking cells to their share of signal.

Noise shows in two ways: as a floor in the delay profile, and in the median cell. A clean channel can
mimic either one, with long echoes or with the leakage of its DFT. So only what both show counts.
All powers are relative to the estimate's mean entry power. The constants were tuned on uplink sets.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.lanes import TINY, add_parts, both, divide_parts, fill, larger_parts, negative_parts
from .._compute.products import clear
from .._compute.vector import LANES, at, load, store, times_parts, total, zero
from .cells import Grid, cells_to_beams, forward_scale, to_cells

_LEAST_SUBCARRIERS = 16  # fewer have no empty delays to show a floor in
_SEGMENTS = 4  # of the delay profile. The floor is the quietest one's mean
_AGREEMENT = 2.5  # two measures of white noise differ by less than this factor
_MOST_NOISE = 0.93  # above this the estimate is more likely a white channel than a noisy one
_BISECTIONS, _LOWEST_OCTAVE = 9, -20  # they find the median to 3%
# A cell's power must exceed the noise by this, over the root of the number of views, to keep anything.
# More removes more noise, and more weak paths.
_MARGIN = 0.4
# A beam is weak if what exceeds the noise is below both of these. At 10 dB a third of urban beams are.
_WEAK_OVER_NOISE, _WEAK_POWER = 0.75, 0.07


class CellScratch(NamedTuple):
    work: np.ndarray  # two views' cells
    powers: np.ndarray  # [cell], in both parts
    taper: np.ndarray  # [subcarrier], in whole lines


def scratch_sizes(grid: Grid) -> tuple[int, int, int]:
    return 2 * grid.num_cells, grid.num_cells, len(grid.window)


@kernel
def delay_floor(grid: Grid, rows: np.ndarray, num_views: int, gain: float, scratch: CellScratch) -> float:
    """The mean power in one view's quietest delays, under a window. Infinite if the band is too narrow."""
    if grid.num_subcarriers < _LEAST_SUBCARRIERS:
        return math.inf
    powers, length, floor = scratch.powers, grid.num_cells // _SEGMENTS, 0.0
    for column in range(0, len(grid.window), LANES):
        store(scratch.taper, column, load(grid.window, column) * gain)
    for view in range(num_views):
        clear(powers, 0, grid.num_cells)
        to_cells(grid, rows, view, scratch.taper, scratch.work, None, powers)
        floor = math.inf
        for start in range(0, grid.num_cells, length):
            sums = zero()
            for cell in range(start, start + length, LANES):
                sums += load(powers, cell)
            floor = min(floor, total(add_parts(sums)).real / length)
        if floor > 0:  # a dead UE antenna shows nothing
            break
    return floor


@kernel
def analyse_views(
    grid: Grid, rows: np.ndarray, num_views: int, scratch: CellScratch, cells: np.ndarray
) -> float:
    """Transform all views under the scratch's taper, and leave each cell's mean power there too.

    Returns the noise power that would give the median cell, whose power has a gamma distribution.
    """
    powers, pairs, mean = scratch.powers, scratch.work, 1 / num_views
    clear(powers, 0, grid.num_cells)
    for view in range(num_views - 1, -1, -1):
        to_cells(grid, rows, view, scratch.taper, scratch.work, cells, powers)
    for cell in range(0, grid.num_cells, 2 * LANES):
        first, second = (add_parts(load(powers, cell)) * mean, add_parts(load(powers, cell + LANES)) * mean)
        store(powers, cell, first)
        store(powers, cell + LANES, second)
        store(pairs, cell // 2, times_parts(first, fill(1.0, 0.0)) + times_parts(second, fill(0.0, 1.0)))
    low, high = 2.0**_LOWEST_OCTAVE, 2.0
    for _ in range(_BISECTIONS):
        middle, below, others = math.sqrt(low * high), zero(), zero()
        for cell in range(0, grid.num_cells // 2, LANES):
            below, others = others, below + negative_parts(load(pairs, cell) - both(middle))
        count = total(below + others)
        low, high = (middle, high) if 2 * (count.real + count.imag) < grid.num_cells else (low, middle)
    return math.sqrt(low * high) / (1 - 1 / (3 * num_views))


@inline
def white_noise(floor: float, median: float) -> float:
    """The noise power, from the two measures of it."""
    return min(median, _AGREEMENT * floor) if floor < _AGREEMENT * median and median < _MOST_NOISE else 0.0


@kernel
def to_wiener_gains(powers: np.ndarray, noise: float, num_views: int) -> None:
    """Replace each power p by max(0, 1 - (1 + margin) * noise / p)."""
    threshold = both(noise * (1 + _MARGIN / math.sqrt(num_views)))
    for cell in range(0, len(powers), LANES):
        share = divide_parts(threshold, load(powers, cell) + both(TINY))
        store(powers, cell, larger_parts(both(1.0) - share, zero()))


@inline
def fill_taper(scratch: CellScratch, gain: float) -> None:
    for column in range(0, len(scratch.taper), LANES):
        store(scratch.taper, column, fill(gain, 0.0))


@inline
def _rank_beams(grid: Grid, scratch: CellScratch, noise: float, places: np.ndarray) -> int:
    """Give each [half, beam] its place in a list that has the strongest beam first and the weak ones last.

    The halves take turns. Returns how many places come before the weak beams.
    """
    width, excesses = len(grid.panel.rows), scratch.work
    for beam in range(0, width, LANES):
        excess = zero()
        for cell in range(beam, grid.num_cells, width):
            excess += larger_parts(load(scratch.powers, cell) - both(noise), zero())
        store(excesses, beam, excess)
    least = min(noise * _WEAK_OVER_NOISE, _WEAK_POWER) * len(grid.band.rows)
    step, strongest = grid.num_halves, 0
    for beam in range(grid.num_beams):
        strongest = beam if at(excesses, beam).real > at(excesses, strongest).real else strongest
    strong, weak = step, len(places)
    for beam in range(grid.num_beams):
        is_weak = beam != strongest and at(excesses, beam).real < least
        weak -= step * is_weak
        for half in range(step):
            place = weak if is_weak else 0 if beam == strongest else strong
            places[np.uint64(half * grid.num_beams + beam)] = place + half
        strong += step * (beam != strongest and not is_weak)
    return strong


@kernel
def denoise(
    grid: Grid,
    rows: np.ndarray,
    power: float,
    least_noise: float,
    scratch: CellScratch,
    out: tuple[np.ndarray, np.ndarray],
) -> int:
    """Scale flat `rows` to unit power, remove their noise, and write what `cells_to_beams` makes of that.

    The first output has room for the cells, and may be `rows`. The second and the result are those of
    `_rank_beams`. Returns 0, having written nothing, unless the delay profile shows more than `least_noise`.
    """
    (cells, places), gain = out, 1 / math.sqrt(power)
    num_views = len(rows) // (grid.num_beams * grid.num_subcarriers)
    floor = delay_floor(grid, rows, num_views, gain, scratch)
    if not least_noise < floor < math.inf:
        return 0
    fill_taper(scratch, gain * forward_scale(grid))
    noise = white_noise(floor, analyse_views(grid, rows, num_views, scratch, cells))
    num_strong = _rank_beams(grid, scratch, noise, places)
    to_wiener_gains(scratch.powers, noise, num_views)
    cells_to_beams(grid, cells, num_views, scratch.powers, scratch.work)
    return num_strong
