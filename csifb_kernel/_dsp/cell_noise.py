"""Measuring the noise in one estimate's cells, and shrinking them to their share of signal.

There are two ceilings, in the terms of `noise`: the floor of the delay profile, and the median cell. A clean
channel can raise either one, with long echoes or with the leakage of its DFT. So only what both show counts.
All powers are relative to the estimate's mean entry power. The constants were tuned on uplink sets.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compute.jit import inline, keep_apart, kernel
from .._compute.simd.lanes import TINY, add_parts, both, divide_parts, fill, larger_parts, negative_parts
from .._compute.simd.vector import LANES, LINE, at, load, store, times_parts, total, zero
from .._compute.structs.arena import Room, take_complex
from .cells import Grid, cells_to_beams, forward_scale, sampled_profiles, to_cells
from .noise import clutter_under, noise_under, stands_out

_LEAST_SUBCARRIERS = 8  # on fewer, the window spreads even one path over all delays
_LEAST_ENTRIES = 32
_SEGMENTS = 4  # of the delay profile. The floor is the quietest one's mean
_QUIETEST_BY_CHANCE = 2.0  # it lies this far below the noise, over the root of its number of entries
_AGREEMENT = 2.5  # two measures of white noise differ by less than this factor
_FLAT_FLOOR = 0.7  # above this, the delay profile alone does not show that there is any signal
_PEAK_DEVIATIONS = 3.5
_BISECTIONS, _LOWEST_OCTAVE = 9, -20  # they find the median to 3%
# A cell's power must exceed the noise by this, over the root of the number of views, to keep anything.
# More removes more noise, and more weak paths.
_MARGIN = 0.4
_WEAK_POWER = 0.07  # whatever the noise, a beam with more is not weak


class Expected(NamedTuple):
    level: float  # of the signal in the quiet cells
    noise: float  # the usual one
    weak_over_noise: float  # what a weak beam may have beyond the noise


class CellScratch(NamedTuple):
    work: np.ndarray  # two views' cells
    powers: np.ndarray  # [cell], in both parts
    taper: np.ndarray  # [subcarrier], in whole lines


@kernel
def new_cell_scratch(room: Room, grid: Grid) -> CellScratch:
    work, powers = take_complex(room, 2 * grid.num_cells), take_complex(room, grid.num_cells)
    return CellScratch(work, powers, take_complex(room, len(grid.window)))


@kernel
def delay_floor(grid: Grid, rows: np.ndarray, gain: float, work: np.ndarray) -> float:
    """The mean power in the quietest delays, under a window. It is 0 if the estimate is too small to tell."""
    keep_apart()
    if grid.num_subcarriers < _LEAST_SUBCARRIERS or len(rows) < _LEAST_ENTRIES:
        return 0.0
    (start, num_rows), num_delays = sampled_profiles(grid, rows, gain, work), len(grid.band.rows)
    length, floor = num_delays // _SEGMENTS, math.inf
    for first in range(0, num_delays, length):
        squares = zero()
        for row in range(0, num_rows, LANES):
            source = start + row // LINE * num_delays * LINE + row % LINE
            for delay in range(first, first + length):
                values = load(work, source + at(grid.band.rows, delay))
                squares += times_parts(values, values)
        floor = min(floor, total(add_parts(squares)).real / (length * num_rows))
    return floor * (1 + _QUIETEST_BY_CHANCE / math.sqrt(num_rows * grid.num_subcarriers / _SEGMENTS))


@kernel
def analyse_views(
    grid: Grid, rows: np.ndarray, num_views: int, scratch: CellScratch, cells: np.ndarray
) -> float:
    """Transform all views under the scratch's taper, and leave each cell's mean power there too.

    Returns the noise power that would give the median cell, whose power has a gamma distribution.
    """
    powers, pairs, mean = scratch.powers, scratch.work, 1 / num_views
    for view in range(num_views - 1, -1, -1):
        to_cells(grid, rows, view, scratch.taper, scratch.work, cells)
    for cell in range(0, grid.num_cells, 2 * LANES):
        first = second = zero()
        for place in range(cell, num_views * grid.num_cells, grid.num_cells):
            first += times_parts(load(cells, place), load(cells, place))
            second += times_parts(load(cells, place + LANES), load(cells, place + LANES))
        first, second = add_parts(first) * mean, add_parts(second) * mean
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


@kernel
def _has_paths(grid: Grid, powers: np.ndarray, num_views: int) -> bool:
    """Whether any cell stands out from its beam. Beams alone are no sign, as layers have them too."""
    width = len(grid.panel.rows)
    for beam in range(grid.num_beams):
        peak = mean = 0.0
        for cell in range(beam, grid.num_cells, width):
            peak, mean = max(peak, at(powers, cell).real), mean + at(powers, cell).real
        if stands_out(peak, mean * width / grid.num_cells, num_views, _PEAK_DEVIATIONS):
            return True
    return False


@inline
def white_noise(grid: Grid, floor: float, median: float, powers: np.ndarray, num_views: int) -> float:
    """The ceiling that both measures give, or 0 if they do not show white noise under a channel."""
    is_white = floor < _AGREEMENT * median and (floor < _FLAT_FLOOR or _has_paths(grid, powers, num_views))
    return min(median, 1.5 * floor) if is_white else 0.0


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
def _rank_beams(
    grid: Grid, scratch: CellScratch, noise: float, weak_over_noise: float, places: np.ndarray
) -> int:
    """Give each [half, beam] its place in a list that has the strongest beam first and the weak ones last.

    The halves take turns. Returns how many places come before the weak beams.
    """
    width, excesses = len(grid.panel.rows), scratch.work
    for beam in range(0, width, LANES):
        excess = zero()
        for cell in range(beam, grid.num_cells, width):
            excess += larger_parts(load(scratch.powers, cell) - both(noise), zero())
        store(excesses, beam, excess)
    least = min(noise * weak_over_noise, _WEAK_POWER) * len(grid.band.rows)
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
def denoise_cells(
    grid: Grid,
    rows: np.ndarray,
    power: float,
    floor: float,
    expected: Expected,
    scratch: CellScratch,
    cells: np.ndarray,
    places: np.ndarray,
) -> tuple[int, float]:
    """Scale flat `rows` to unit power, remove their noise, and write what `cells_to_beams` makes of that.

    `cells` may be `rows`. `places` and the first result are those of `_rank_beams`. The second is the noise.
    """
    (level, usual, weak_over_noise), num_views = (
        expected,
        len(rows) // (grid.num_beams * grid.num_subcarriers),
    )
    fill_taper(scratch, forward_scale(grid) / math.sqrt(power))
    median = analyse_views(grid, rows, num_views, scratch, cells)
    ceiling = white_noise(grid, floor, median, scratch.powers, num_views)
    noise = noise_under(ceiling, clutter_under(ceiling, level), usual)
    num_strong = _rank_beams(grid, scratch, noise, weak_over_noise, places)
    to_wiener_gains(scratch.powers, noise, num_views)
    cells_to_beams(grid, cells, num_views, scratch.powers, scratch.work)
    return num_strong, noise
