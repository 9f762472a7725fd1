"""One update of the predictor.

estimate -> stand in for those that were missing before it                    here, history.py
         -> align its gain, phases and timing with the expected one           alignment.py
         -> cells of beam and delay, and their noise                          _dsp/
         -> start again after a sudden change, or if paths may alias          here
         -> each cell's Wiener filter                                         history.py, wiener.py
         -> back to antennas and subcarriers, and undo the alignment          _dsp/, here
"""

import cmath
import math

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.simd.lanes import load_first, store_first, times
from .._compute.simd.vector import LANES, at, load, store
from .._compute.structs.packing import part
from .._dsp.cell_noise import CellScratch, analyse_views, delay_floor, fill_taper, white_noise
from .._dsp.cells import Grid, forward_scale, from_cells, inverse_scale
from .._dsp.products import clear, energy_of, scale
from .alignment import align, fill_ramp, steady_turn
from .history import add_to_stand_ins, filter_cells, likeness, start_history
from .state import AHEAD, COUNT, MISS, NOISE, NUM_TAPS, SKIPPED, Buffers, PredictorMemory, buffers_of

_MOST_SKIPPED = 4  # each takes about an update's time. After more, the history says too little
# A sudden change is an estimate whose paths have less than this in common with the last one's, or whose
# prediction misses by a factor and a margin more than usual, or than no prediction would have. Stricter
# tests would end harm sooner, and throw away the filters of fast users more often.
_LEAST_SHARED_PATHS, _SURPRISE_FACTOR, _SURPRISE_MARGIN = 0.55, 1.5, 0.12
_MISS_FORGETTING = 0.7
# Learning starts across a gap of several estimates only if those at its ends have this much in common. With
# less the paths may alias, and the filters would turn them the wrong way. A lower value serves faster users.
_LEAST_ACROSS_GAP = 0.55
_FAINTEST = 0.1  # a prediction of less power is mostly error, and is raised no more than one of this power


@inline
def _is_sudden_change(
    memory: PredictorMemory, buffers: Buffers, num_views: int, noise: float, coherence: float
) -> bool:
    """It also keeps the running mean of what predictions miss."""
    fields, signal = memory.fields, max(1 - noise, 0.05)
    held, shared_paths = likeness(memory, buffers, num_views, noise)
    miss, usual = 1 - coherence / signal, at(fields, MISS)
    fields[MISS] = miss + _MISS_FORGETTING * (usual - miss) * (at(fields, COUNT) > 2)
    is_surprise = miss > _SURPRISE_FACTOR * min(usual, 1 - held / signal) + _SURPRISE_MARGIN
    return shared_paths < _LEAST_SHARED_PATHS or (
        is_surprise and at(fields, COUNT) > 1 and not at(fields, SKIPPED)
    )


@kernel
def _synthesise(grid: Grid, cells: np.ndarray, num_views: int, scratch: CellScratch) -> None:
    """From cells to rows, in place."""
    fill_taper(scratch, inverse_scale(grid))
    for view in range(num_views):
        from_cells(grid, cells, view, None, scratch.taper, scratch.work, cells)


@inline
def _analyse(grid: Grid, rows: np.ndarray, num_views: int, buffers: Buffers) -> float:
    """Returns the median cell's noise. An odd number of views gets an empty one, to fill its pair."""
    median = analyse_views(grid, rows, num_views, buffers.scratch, buffers.expected)
    clear(buffers.expected, num_views * grid.num_cells, len(buffers.expected))
    return median


@kernel
def _analyse_expected(grid: Grid, size: int, num_views: int, gain: float, buffers: Buffers) -> None:
    fill_taper(buffers.scratch, gain * forward_scale(grid))
    _analyse(grid, part(buffers.expected, 0, (size,)), num_views, buffers)


@inline
def _analyse_aligned(
    grid: Grid, rows: np.ndarray, num_views: int, gain: float, timing: float, buffers: Buffers
) -> float:
    """The taper takes out the first UE antenna's phase, which is usually that of the others too."""
    first, size = at(buffers.phasors, 0), grid.num_halves * grid.num_cells
    factor = first.conjugate() * (gain * forward_scale(grid))
    fill_ramp(-timing, factor, grid.num_subcarriers, buffers.scratch.taper)
    median = _analyse(grid, rows, num_views, buffers)
    for antenna in range(1, len(buffers.phasors)):
        if at(buffers.phasors, antenna) != first:
            scale(buffers.expected, antenna * size, size, first * at(buffers.phasors, antenna).conjugate())
    return median


@inline
def _coast(grid: Grid, memory: PredictorMemory, buffers: Buffers, size: int, num_views: int) -> None:
    """Let the expected estimate stand in for each missing one, or start again after too many.

    A stand-in gets an estimate's power, or the filters would take the rhythm of the gaps for fading.
    """
    fields = memory.fields
    if at(fields, SKIPPED) > _MOST_SKIPPED or not at(fields, COUNT):
        fields[COUNT] = fields[SKIPPED] = 0
    for _ in range(int(at(fields, SKIPPED))):
        gain = 1 / math.sqrt(max(energy_of(buffers.expected, size) / size, _FAINTEST))
        _analyse_expected(grid, size, num_views, gain, buffers)
        fields[COUNT] = min(at(fields, COUNT) + 1, NUM_TAPS + 1)
        filter_cells(grid, memory, buffers, num_views, at(fields, NOISE), 0.0, False)
        _synthesise(grid, buffers.expected, num_views, buffers.scratch)


@kernel
def _undo_alignment(grid: Grid, rows: np.ndarray, buffers: Buffers, out: np.ndarray) -> None:
    """Multiply by the scratch's taper, and by each UE antenna's phasor."""
    length, size = grid.num_subcarriers, len(out) // len(buffers.phasors)
    factors = buffers.scratch.work
    for antenna in range(len(buffers.phasors)):
        for column in range(0, length, LANES):
            store(factors, column, load(buffers.scratch.taper, column) * at(buffers.phasors, antenna))
        for start in range(antenna * size, (antenna + 1) * size, length):
            for column in range(0, length, LANES):
                entries = times(load_first(rows, start + column, length - column), load(factors, column))
                store_first(out, start + column, length - column, entries)


@kernel
def update(grid: Grid, memory: PredictorMemory, rows: np.ndarray, power: float, out: np.ndarray) -> None:
    """Take a flat estimate whose mean power `is_safe`, and write the prediction. `out` may be `rows`."""
    fields, buffers, length = memory.fields, buffers_of(grid, memory), grid.num_subcarriers
    scratch, num_views, amplitude = buffers.scratch, len(rows) // (grid.num_beams * length), math.sqrt(power)
    starts_with_gap = at(fields, COUNT) == 1 and at(fields, SKIPPED) > 1
    _coast(grid, memory, buffers, len(rows), num_views)
    timing, change, coherence, innovation = align(grid, fields, rows, power, buffers)
    if at(fields, SKIPPED):
        _analyse_expected(grid, len(rows), num_views, 1.0, buffers)
        add_to_stand_ins(memory, buffers, -1.0)
    floor = delay_floor(grid, rows, 1 / amplitude, scratch.work)
    median = _analyse_aligned(grid, rows, num_views, 1 / amplitude, timing, buffers)
    if at(fields, SKIPPED):
        add_to_stand_ins(memory, buffers, 1.0)

    # The noise is no more than what the prediction missed, which also shows it where the delays do not.
    noise = min(
        white_noise(grid, floor, median, scratch.powers, num_views) or min(median, innovation / 2), innovation
    )
    if starts_with_gap and coherence < _LEAST_ACROSS_GAP * (1 - noise) ** 2:
        fields[COUNT] = 0
    if at(fields, COUNT) and _is_sudden_change(memory, buffers, num_views, noise, coherence):
        fields[COUNT] = 0
    fields[COUNT], fields[NOISE] = min(at(fields, COUNT) + 1, NUM_TAPS + 1), noise

    is_first, result = at(fields, COUNT) == 1, buffers.expected
    if is_first:
        start_history(memory, buffers)
    else:
        missed = max(innovation - 2 * noise, 0.0) / (at(fields, SKIPPED) + 1)
        filter_cells(grid, memory, buffers, num_views, noise, missed, True)
    _synthesise(grid, buffers.expected, num_views, scratch)
    if at(fields, AHEAD) != 1 and not is_first:
        result = buffers.spare
        _synthesise(grid, result, num_views, scratch)

    # Every aligned estimate has unit power, so any more is the error of an unstable filter.
    gain = amplitude / math.sqrt(max(energy_of(result, len(rows)) / len(rows), 1.0))
    fill_ramp(
        timing, cmath.rect(gain, steady_turn(fields, change) * at(fields, AHEAD)), length, scratch.taper
    )
    _undo_alignment(grid, result, buffers, out)
    fields[SKIPPED] = 0
