"""A UE's estimate with its noise removed, as the search for its layers takes it.

A denoised estimate stays in beams, and only its layers go back to antennas, as they are far smaller.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import LANES
from ...._compute.structs.arena import Room, take
from ...._compute.structs.buffers import round_up
from ...._compute.structs.packing import part
from ...._dsp.cell_noise import CellScratch, Expected, delay_floor, denoise_cells, fill_taper
from ...._dsp.cells import Grid, beams_to_antennas, inverse_scale, narrowed
from ...._dsp.noise import clutter_under, noise_under
from ...._dsp.products import window_of
from ...._format.geometry import LAYERS_TAPER, Sides
from .eigenvectors import holds_layers

# Denoising takes a third of a call's time, so it waits for noise of this share. A lone layer averages
# much of the noise away by itself. At 10 dB it would gain 0.001 of SGCS in UMa, and 0.004 in sparse streets.
_LEAST_NOISE, _LEAST_NOISE_FOR_ONE_LAYER = 0.01, 0.14
_LEAST_NOISE_TIMES_CELLS = 8.0  # few cells part the paths poorly, and shrinking them bends the layers
# A beam is weak if what exceeds the noise is below this share of it. At 10 dB a third of urban beams are.
# A third layer may lie in those, so it gets a lower bar.
_WEAK, _WEAK_FOR_MANY = 0.75, 0.3
_NOISE_LEFT = 0.2  # by denoising
_MOST_OVER_FLOOR = 2.0  # the floor and the layers' noise gains are both rough


class Estimate(NamedTuple):
    rows: np.ndarray  # [UE antenna, antenna or beam, column]
    num_subcarriers: int  # the columns that count
    is_in_beams: bool  # and conjugated
    places: np.ndarray  # the order of the antennas or beams. The search starts from the first two
    num_strong: int  # the rest of that order is too weak to turn a right singular vector, and is skipped
    gain: float  # to about unit power
    taper: float  # UE antenna u is also weighted by taper^u
    signal: float  # its share of that power
    noise: float  # the share that the rows still hold
    most_noise: float


class Grids(NamedTuple):
    estimate: Grid
    layers: Grid
    antenna_places: np.ndarray  # both halves in turn, so that the search starts from both polarisations


class Denoiser(NamedTuple):
    grids: Grids
    subband: int
    quiet_level: float  # the signal's usual power in the quiet cells, over its mean
    usual_noise: float
    cells: np.ndarray  # transformed in place: from any copy of the estimate, to its cells, to its beams
    scratch: CellScratch
    beam_places: np.ndarray


@kernel
def new_grids(grid: Grid, sides: Sides, subband: int, room: Room) -> Grids:
    places, stride = (
        take(room, (sides.num_x * sides.num_y,), np.int32),
        round_up(-(-sides.num_subcarriers // subband), LANES),
    )
    for antenna in range(len(places)):
        places[antenna] = antenna % grid.num_beams * grid.num_halves + antenna // grid.num_beams
    return Grids(grid, narrowed(grid, sides, stride, room), places)


@inline
def _measure(denoiser: Denoiser, channel: np.ndarray, power: float) -> tuple[float, float]:
    """The floor of the delay profile, and the noise under it."""
    floor = delay_floor(
        denoiser.grids.estimate, window_of(channel).values, 1 / math.sqrt(power), denoiser.scratch.work
    )
    return floor, noise_under(floor, clutter_under(floor, denoiser.quiet_level), denoiser.usual_noise)


@inline
def _in_antennas(
    denoiser: Denoiser, channel: np.ndarray, power: float, taper: float, noise: float, most: float
) -> Estimate:
    rows, places = part(channel, 0, channel.shape), denoiser.grids.antenna_places
    return Estimate(
        rows, rows.shape[2], False, places, len(places), 1 / math.sqrt(power), taper, 1 - noise, noise, most
    )


@inline
def as_given(denoiser: Denoiser, channel: np.ndarray, power: float) -> Estimate:
    """For the rank's choice alone, which measures the noise itself unless a subband is too small."""
    floor = noise = 0.0
    if denoiser.subband <= 2 and not holds_layers(channel, power):
        floor, noise = _measure(denoiser, channel, power)
    return _in_antennas(denoiser, channel, power, 1.0, noise, floor)


@inline
def remove_noise(denoiser: Denoiser, channel: np.ndarray, power: float, rank: int) -> Estimate:
    """For [ue_antenna, antenna, subcarrier] of that mean power, of which `rank` layers are wanted."""
    if holds_layers(channel, power):
        return _in_antennas(denoiser, channel, power, LAYERS_TAPER, 0.0, 0.0)
    floor, noise = _measure(denoiser, channel, power)
    grid, places = denoiser.grids.estimate, denoiser.beam_places
    least = _LEAST_NOISE if rank > 1 else _LEAST_NOISE_FOR_ONE_LAYER
    if noise <= max(least, _LEAST_NOISE_TIMES_CELLS / (grid.num_beams * grid.num_subcarriers)):
        return _in_antennas(denoiser, channel, power, 1.0, noise, _MOST_OVER_FLOOR * floor)

    expected = Expected(denoiser.quiet_level, denoiser.usual_noise, _WEAK_FOR_MANY if rank > 2 else _WEAK)
    num_strong, noise = denoise_cells(
        grid, window_of(channel).values, power, floor, expected, denoiser.scratch, denoiser.cells, places
    )
    return Estimate(
        part(denoiser.cells, 0, (len(channel), len(places), len(grid.window))),
        grid.num_subcarriers,
        True,
        places,
        num_strong,
        inverse_scale(grid) * math.sqrt(grid.num_beams),
        1.0,
        1 - noise,
        _NOISE_LEFT * noise,
        _MOST_OVER_FLOOR * max(floor - (1 - _NOISE_LEFT) * noise, _NOISE_LEFT * noise),
    )


@inline
def to_antennas(denoiser: Denoiser, estimate: Estimate, rank: int, layers: np.ndarray) -> None:
    """Bring that estimate's layers back from beams, in place."""
    if estimate.is_in_beams:
        grid, scratch = denoiser.grids.layers, denoiser.scratch
        fill_taper(scratch, 1 / math.sqrt(math.sqrt(grid.num_beams)))
        beams_to_antennas(grid, layers, rank * grid.num_halves, scratch.taper, scratch.work)
