"""From a UE's estimate to its layers: remove the noise, and then find each subband's singular vectors."""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.buffers import Room, aligned, round_up, zeros
from ...._compute.jit import inline
from ...._compute.products import window_of
from ...._compute.structs import part
from ...._compute.vector import LANES, LINE
from ...._dsp.cells import Grid, beams_to_antennas, inverse_scale, narrowed, new_grid
from ...._dsp.noise import CellScratch, delay_floor, denoise, fill_taper, scratch_sizes
from ...._format.geometry import LAYERS_TAPER, Geometry
from .eigenvectors import holds_layers
from .layers import Estimate, Lanczos, find_layers, lanczos_sizes, new_lanczos
from .rank import RankScratch, new_rank_scratch, rank_for

# Denoising takes a third of a call's time, so it waits for noise of this share. A lone layer averages
# much of the noise away by itself. At 10 dB it would gain 0.001 of SGCS in UMa, and 0.004 in sparse streets.
_LEAST_NOISE, _LEAST_NOISE_FOR_ONE_LAYER = 0.01, 0.14


class Grids(NamedTuple):
    estimate: Grid
    layers: Grid


class Finder(NamedTuple):
    subband: int
    grids: Grids
    cells: np.ndarray  # one buffer. Its start holds any copy of the estimate, then its cells, then its beams
    scratch: CellScratch  # in that buffer, after the cells
    lanczos: Lanczos  # in that buffer, after the beams
    plain_places: np.ndarray  # both halves in turn, so that the search starts from both polarisations
    beam_places: np.ndarray
    layers: np.ndarray  # [layer x antenna, subband], in rows of whole vectors
    rank_scratch: RankScratch


def new_grids(geometry: Geometry, subband: int) -> Grids:
    stride = round_up(-(-geometry.num_subcarriers // subband), LANES)
    grid = new_grid(geometry)
    return Grids(grid, narrowed(grid, geometry.array, stride))


def new_finder(grids: Grids, subband: int, max_rank: int, most_ue_antennas: int) -> Finder:
    """Its `cells` are free for others to use once the layers are found."""
    grid = grids.estimate
    num_antennas, num_views = grid.num_halves * grid.num_beams, most_ue_antennas * grid.num_halves
    problem = num_antennas, most_ue_antennas * subband, max_rank
    after_cells, after_beams = num_views * grid.num_cells, num_views * grid.num_beams * len(grid.window)
    lanczos_size = sum(round_up(size, LINE) for size in lanczos_sizes(*problem))
    cells = zeros(max(after_cells + sum(scratch_sizes(grid)), after_beams + lanczos_size))
    return Finder(
        subband,
        grids,
        cells,
        CellScratch(*map(Room(cells[after_cells:]).take, scratch_sizes(grid))),
        new_lanczos(Room(cells[after_beams:]), *problem),
        aligned(np.arange(num_antennas).reshape(-1, grid.num_halves).T.ravel(), np.int32),
        zeros(num_antennas, np.int32),
        zeros((max_rank * num_antennas, grids.layers.num_subcarriers)),
        new_rank_scratch(),
    )


@inline
def _as_given(finder: Finder, channel: np.ndarray, power: float, taper: float) -> Estimate:
    rows, places = part(channel, 0, channel.shape), finder.plain_places
    return Estimate(rows, channel.shape[2], places, len(places), 1 / math.sqrt(power), taper)


@inline
def _denoised(finder: Finder, num_ue_antennas: int, num_strong: int) -> Estimate:
    grid, places = finder.grids.estimate, finder.beam_places
    rows = part(finder.cells, 0, (num_ue_antennas, len(places), len(grid.window)))
    gain = inverse_scale(grid) * math.sqrt(grid.num_beams)
    return Estimate(rows, grid.num_subcarriers, places, num_strong, gain, 1.0)


@inline
def find_denoised_layers(finder: Finder, channel: np.ndarray, power: float, rank: int) -> None:
    """Fill the finder's `layers` from [ue_antenna, antenna, subcarrier] of that mean power.

    A denoised estimate stays in beams, and only its layers go back to antennas, as they are far smaller.
    """
    grid, scratch, layers = finder.grids.estimate, finder.scratch, window_of(finder.layers)
    least_noise = _LEAST_NOISE if rank > 1 else _LEAST_NOISE_FOR_ONE_LAYER
    is_layers, out = holds_layers(channel, power), (finder.cells, finder.beam_places)
    num_strong = 0 if is_layers else denoise(grid, window_of(channel)[0], power, least_noise, scratch, out)
    if num_strong:  # a third layer may lie in the weak beams
        estimate = _denoised(finder, len(channel), num_strong if rank <= 2 else channel.shape[1])
    else:
        estimate = _as_given(finder, channel, power, LAYERS_TAPER if is_layers else 1.0)
    find_layers(finder.lanczos, estimate, finder.subband, rank, layers)
    if num_strong:
        fill_taper(scratch, 1 / math.sqrt(math.sqrt(grid.num_beams)))
        beams_to_antennas(finder.grids.layers, layers[0], rank * grid.num_halves, scratch.taper, scratch.work)


@inline
def find_rank(finder: Finder, channel: np.ndarray, power: float, request: tuple[int, float, int]) -> int:
    """A narrow subband is too small to show its own noise, so the delay profile does."""
    grid, estimate, noise = finder.grids.estimate, _as_given(finder, channel, power, 1.0), 0.0
    if finder.subband <= 2 and not holds_layers(channel, power):
        num_views = len(channel) * grid.num_halves
        floor = delay_floor(grid, window_of(channel)[0], num_views, estimate.gain, finder.scratch)
        noise = floor if floor < math.inf else 0.0
    return rank_for(finder.lanczos, finder.rank_scratch, estimate, finder.subband, noise, request)
