"""From a UE's estimate to its layers: remove the noise, and then find each subband's singular vectors."""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.buffers import Room, round_up, zeros
from ...._compute.jit import inline
from ...._compute.products import window_of
from ...._compute.structs import part
from ...._compute.vector import LANES, LINE
from ...._dsp.cells import Grid
from ...._dsp.noise import CellScratch, delay_floor, denoise, scratch_sizes
from ...._format.geometry import LAYERS_TAPER
from .eigenvectors import holds_layers
from .layers import Lanczos, find_layers, new_lanczos
from .rank import RankScratch, new_rank_scratch, rank_for

# Denoising takes a third of a call's time, so it waits for noise of this share. A lone layer averages
# much of the noise away by itself, and gains under 0.002 of SGCS above 8 dB.
_LEAST_NOISE, _LEAST_NOISE_FOR_ONE_LAYER = 0.01, 0.14


class Finder(NamedTuple):
    subband: int
    grid: Grid
    scratch: CellScratch
    cells: np.ndarray  # may share its room with the estimate
    lanczos: Lanczos
    layers: np.ndarray  # [layer x antenna, subband], in rows of whole vectors
    rank_scratch: RankScratch


def new_finder(grid: Grid, subband: int, max_rank: int, cells: np.ndarray) -> Finder:
    """For as many UE antennas as `cells` has room for."""
    num_antennas = grid.num_halves * grid.num_beams
    num_ue_antennas = len(cells) // (grid.num_halves * grid.num_cells)
    width = num_ue_antennas * subband
    sizes = [size * (width > 0) for size in scratch_sizes(grid)]
    band = zeros(max(num_antennas * width * LANES, sum(sizes)))
    scratch = map(Room(band).take, sizes)  # the two are used in turn
    beyond_estimate = Room(cells[round_up(num_ue_antennas * num_antennas * grid.num_subcarriers, LINE) :])
    lanczos = new_lanczos(band, beyond_estimate, num_antennas, width, max_rank)
    layers = zeros((max_rank * num_antennas, round_up(-(-grid.num_subcarriers // subband), LANES)))
    return Finder(subband, grid, CellScratch(*scratch), cells, lanczos, layers, new_rank_scratch())


@inline
def find_denoised_layers(finder: Finder, channel: np.ndarray, power: float, rank: int) -> None:
    """Fill the finder's `layers` from [ue_antenna, antenna, subcarrier] of that mean power."""
    least_noise = _LEAST_NOISE if rank > 1 else _LEAST_NOISE_FOR_ONE_LAYER
    estimate, gain, taper = part(channel, 0, channel.shape), 1 / math.sqrt(power), 1.0
    if holds_layers(channel, power):
        taper = LAYERS_TAPER
    elif denoise(finder.grid, window_of(channel)[0], power, least_noise, finder.scratch, finder.cells):
        estimate = part(finder.cells, 0, channel.shape)
    find_layers(finder.lanczos, estimate, gain, taper, finder.subband, rank, window_of(finder.layers))


@inline
def find_rank(finder: Finder, channel: np.ndarray, power: float, request: tuple[int, float, int]) -> int:
    """A narrow subband is too small to show its own noise, so the delay profile does."""
    gain, noise = 1 / math.sqrt(power), 0.0
    if finder.subband <= 2 and not holds_layers(channel, power):
        num_views = len(channel) * finder.grid.num_halves
        floor = delay_floor(finder.grid, window_of(channel)[0], num_views, gain, finder.scratch)
        noise = floor if floor < math.inf else 0.0
    return rank_for(finder.lanczos, finder.rank_scratch, channel, finder.subband, gain, noise, request)
