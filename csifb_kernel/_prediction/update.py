"""One update of the predictor.

    estimate -> align its gain, common phase and timing with the expected one     here
             -> cells of beam and delay, and their noise                          _dsp/
             -> start again if the channel has changed suddenly                   here
             -> each cell's Wiener filter                                         history.py, wiener.py
             -> back to antennas and subcarriers, and undo the alignment          _dsp/, here

A receiver's gain, phase and timing jump from one estimate to the next, so they are taken out first.
Aligning with the last estimate would mistake the channel's own change for such a jump.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.lanes import load_first, store_first, times
from .._compute.products import clear, energy_of, inner
from .._compute.structs import part
from .._compute.vector import LANES, at, load
from .._dsp.cells import Grid, forward_scale, from_cells, inverse_scale
from .._dsp.noise import CellScratch, analyse_views, delay_floor, fill_taper, to_wiener_gains, white_noise
from .._dsp.timing import match_timing
from .history import filter_cells, likeness, start_history
from .memory import (
    AHEAD,
    COUNT,
    MISS,
    NOISE,
    NUM_TAPS,
    PHASE,
    SKIPPED,
    TURN_IMAG,
    TURN_REAL,
    TURN_WEIGHT,
    Buffers,
    Memory,
    buffers_of,
)

_MOST_SKIPPED = 4  # each takes about an update's time. After more, the history says too little
# A sudden change is an estimate whose paths have less than this in common with the last one's, or whose
# prediction misses by a factor and a margin more than usual, or than no prediction would have. Stricter
# tests would end harm sooner, and throw away the filters of fast users more often.
_LEAST_SHARED_PATHS, _SURPRISE_FACTOR, _SURPRISE_MARGIN = 0.55, 1.5, 0.12
_CLEAR_NOISE = 0.05  # in a lone estimate, less than this may be the long echoes of a clean channel
_MISS_FORGETTING, _TURN_FORGETTING = 0.7, 0.9
# The common phase turns steadily if the sum of its changes is longer than a share of their number plus a
# margin, which a receiver with a random phase reaches less than once in a hundred times.
_STEADY_SHARE, _STEADY_MARGIN = 0.7, 0.9
_LEAST_JUMP = 0.5  # radians off a steady turn. Such a change counts against it, and does not bend it


class _Alignment(NamedTuple):
    timing: float
    phase: float
    coherence: float  # the squared cosine between the estimate and the expected one
    innovation: float  # the power of their difference


@kernel
def _fill_ramp(timing: float, factor: complex, num_subcarriers: int, out: np.ndarray) -> None:
    """`factor` times what that timing does to each subcarrier."""
    turn = cmath.rect(1.0, -2 * math.pi * timing)
    phasor = factor * cmath.rect(1.0, math.pi * timing * (num_subcarriers - 1))
    for column in range(len(out)):
        out[column] = phasor
        phasor *= turn


@inline
def _align(grid: Grid, rows: np.ndarray, power: float, buffers: Buffers) -> _Alignment:
    length, cross, ramp = grid.num_subcarriers, buffers.scratch.work, buffers.scratch.taper
    timing = match_timing(
        (buffers.expected, 0, length), (rows, 0, length), len(rows) // length, length, cross
    )
    _fill_ramp(timing, 1 + 0j, length, ramp)
    overlap = complex(inner(ramp, 0, cross, 0, length)) * (1 / (len(rows) * math.sqrt(power)))
    expected_power = energy_of(buffers.expected, len(rows)) / len(rows)
    coherence, innovation = (
        abs(overlap) ** 2 / (expected_power + 1e-20),
        1 + expected_power - 2 * abs(overlap),
    )
    return _Alignment(timing, math.atan2(overlap.imag, overlap.real), coherence, max(innovation, 0.0))


@inline
def _is_sudden_change(
    memory: Memory, buffers: Buffers, num_views: int, noise: float, coherence: float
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


@inline
def _mean_turn(turn: complex, weight: float) -> float:
    return math.atan2(turn.imag, turn.real) if abs(turn) > _STEADY_SHARE * weight + _STEADY_MARGIN else 0.0


@inline
def _steady_turn(fields: np.ndarray, phase: float) -> float:
    """The common Doppler shift that alignment takes out, in radians for each interval.

    It is 0 unless the common phase turns steadily, as it does not where the receiver's own phase jumps.
    """
    turn, weight = complex(at(fields, TURN_REAL), at(fields, TURN_IMAG)), at(fields, TURN_WEIGHT)
    if at(fields, COUNT) == 1:
        turn, weight = 0j, 0.0
    elif not at(fields, SKIPPED):
        change, usual = phase - at(fields, PHASE), _mean_turn(turn, weight)
        is_jump = usual != 0 and math.cos(change - usual) < math.cos(_LEAST_JUMP)
        turn = _TURN_FORGETTING * turn + cmath.rect(1.0 - is_jump, change)
        weight = _TURN_FORGETTING * weight + 1
    fields[TURN_REAL], fields[TURN_IMAG] = turn.real, turn.imag
    fields[TURN_WEIGHT], fields[PHASE] = weight, phase
    return _mean_turn(turn, weight)


@kernel
def _synthesise(grid: Grid, cells: np.ndarray, num_views: int, scratch: CellScratch) -> None:
    """From cells to rows, in place, with the scratch's powers as gains."""
    fill_taper(scratch, inverse_scale(grid))
    for view in range(num_views):
        from_cells(grid, cells, view, scratch.powers, scratch.taper, scratch.work, cells)


@inline
def _analyse(grid: Grid, rows: np.ndarray, num_views: int, buffers: Buffers) -> float:
    """Returns the median cell's noise. An odd number of views gets an empty one, to fill its pair."""
    median = analyse_views(grid, rows, num_views, buffers.scratch, buffers.expected)
    clear(buffers.expected, num_views * grid.num_cells, len(buffers.expected))
    return median


@inline
def _coast(grid: Grid, memory: Memory, buffers: Buffers, size: int, num_views: int) -> None:
    """Take the expected estimate for each missing one, or start again if there is too little to go on."""
    fields = memory.fields
    if at(fields, SKIPPED) > (_MOST_SKIPPED if at(fields, COUNT) > NUM_TAPS else 0):
        fields[COUNT] = fields[SKIPPED] = 0
    for _ in range(int(at(fields, SKIPPED))):
        fill_taper(buffers.scratch, forward_scale(grid))
        _analyse(grid, part(buffers.expected, 0, (size,)), num_views, buffers)
        filter_cells(memory, buffers, num_views, at(fields, NOISE), 0.0, False)
        to_wiener_gains(buffers.scratch.powers, 0.0, num_views)
        _synthesise(grid, buffers.expected, num_views, buffers.scratch)


@kernel
def _scale_columns(source: np.ndarray, ramp: np.ndarray, length: int, out: np.ndarray) -> None:
    for column in range(0, length, LANES):
        phasors = load(ramp, column)
        for place in range(column, len(out), length):
            store_first(
                out, place, length - column, times(load_first(source, place, length - column), phasors)
            )


@kernel
def update(grid: Grid, memory: Memory, rows: np.ndarray, power: float, out: np.ndarray) -> None:
    """Take a flat estimate whose mean power `is_safe`, and write the prediction. `out` may be `rows`."""
    fields, buffers, length = memory.fields, buffers_of(grid, memory), grid.num_subcarriers
    scratch, num_views, amplitude = buffers.scratch, len(rows) // (grid.num_beams * length), math.sqrt(power)
    _coast(grid, memory, buffers, len(rows), num_views)
    alignment = _align(grid, rows, power, buffers) if at(fields, COUNT) else _Alignment(0.0, 0.0, 0.0, 0.0)

    floor = delay_floor(grid, rows, num_views, 1 / amplitude, scratch)
    _fill_ramp(
        -alignment.timing,
        cmath.rect(forward_scale(grid) / amplitude, -alignment.phase),
        length,
        scratch.taper,
    )
    median = _analyse(grid, rows, num_views, buffers)
    noise = measured = white_noise(floor, median)
    if at(fields, COUNT):
        # The noise is no more than what the prediction missed, which also shows it where the delays do not.
        noise = min(measured or min(median, alignment.innovation / 2), alignment.innovation)
        if _is_sudden_change(memory, buffers, num_views, noise, alignment.coherence):
            fields[COUNT] = 0
    if not at(fields, COUNT):
        noise = measured if measured > _CLEAR_NOISE else 0.0
    fields[COUNT], fields[NOISE] = min(at(fields, COUNT) + 1, NUM_TAPS + 1), noise

    is_first, result = at(fields, COUNT) == 1, buffers.expected
    if is_first:
        start_history(memory, buffers)
    else:
        filter_cells(memory, buffers, num_views, noise, alignment.innovation, True)
    to_wiener_gains(scratch.powers, noise * is_first, num_views)
    _synthesise(grid, buffers.expected, num_views, scratch)
    if at(fields, AHEAD) != 1 and not is_first:
        result = buffers.spare
        _synthesise(grid, result, num_views, scratch)

    phase = alignment.phase + _steady_turn(fields, alignment.phase) * at(fields, AHEAD)
    _fill_ramp(alignment.timing, cmath.rect(amplitude, phase), length, scratch.taper)
    _scale_columns(result, scratch.taper, length, out)
    fields[SKIPPED] = 0
