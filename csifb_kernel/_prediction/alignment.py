"""Finding a receiver's own jumps of timing and phase, by matching an estimate h with the expected one e.

    cross[u, c] = sum over antennas a of conj(e[u, a, c]) h[u, a, c]

The timing is the slope of that cross-spectrum's phase over the subcarriers c. What is left is a phase for
each UE antenna u. Matching with the last estimate would mistake the channel's own change for a jump.

Where a prediction misses, each UE antenna's phase seems to jump a little. Taking that out would bend the
fading that the filters learn, so the antennas turn together unless they part by more than the miss explains.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.simd.vector import LANES, at, load, store, zero
from .._dsp.cells import Grid
from .._dsp.products import Window, column_overlaps, correlate, energy_of, inner
from .._dsp.timing import refined
from .state import COUNT, JUMPS, NOISE, SKIPPED, TURN_IMAG, TURN_REAL, TURN_WEIGHT, Buffers

# These were tuned on channels of a few rays, on panels of 1 to 32 antennas. Turning the UE antennas together
# loses a share of the overlap. Fading explains this much, plus a share of the miss, and twice that on a panel
# this small. Lower values follow smaller jumps, and cost fast users with steady phases more.
_LEAST_PARTING, _PARTING_OF_MISS, _SMALL_PANEL = 0.02, 0.3, 6
# A jump is a loss of this many times that. Recent jumps lower the bar by a multiple of their running mean, in
# which one estimate counts no more than the last number. So a receiver that always jumps is always followed.
_JUMP_BAR, _JUMP_HABIT, _JUMP_FORGETTING, _LARGEST_JUMP = 2.0, 3.0, 0.95, 6.0
_TURN_FORGETTING = 0.9
# The common phase turns steadily if the sum of its changes is longer than a share of their number plus a
# margin, which a receiver with a random phase reaches less than once in a hundred times.
_STEADY_SHARE, _STEADY_MARGIN = 0.7, 0.9
_MOST_WOBBLE = 0.5  # radians off a steady turn. A larger change counts against it, and does not bend it


class Alignment(NamedTuple):
    timing: float
    change: complex  # of the common phase since the last estimate, as a phasor
    coherence: float  # the squared cosine between the estimate and the expected one
    innovation: float  # the power of their difference


@kernel
def fill_ramp(timing: float, factor: complex, num_subcarriers: int, out: np.ndarray) -> None:
    """`factor` times what that timing does to each subcarrier."""
    turn = cmath.rect(1.0, -2 * math.pi * timing)
    phasor = factor * cmath.rect(1.0, math.pi * timing * (num_subcarriers - 1))
    for column in range(len(out)):
        out[column] = phasor
        phasor *= turn


@inline
def _size(value: complex) -> float:
    """`abs`, without the time that its guard against overflow takes."""
    return math.sqrt(value.real * value.real + value.imag * value.imag)


@inline
def _phasor(value: complex) -> complex:
    return value * (1 / _size(value)) if _size(value) > 1e-15 else 1 + 0j


@kernel
def _flatten(grid: Grid, count: int, buffers: Buffers) -> float:
    """The timing of the first `count` cross-spectra. Their sums without it go to the scratch's powers."""
    length, (cross, sums, ramp), timing, lag = grid.num_subcarriers, buffers.scratch, 0.0, 1
    while 2 * lag <= length:
        timing = refined(timing, correlate(Window(cross, 0, len(ramp)), lag, count, length - lag), lag)
        lag *= 2
    fill_ramp(timing, 1 + 0j, length, ramp)
    for row in range(count):
        sums[row] = inner(ramp, 0, cross, row * len(ramp), length)
    return timing


@inline
def _follow_jumps(grid: Grid, fields: np.ndarray, buffers: Buffers, perfect: float) -> None:
    """Give each UE antenna its own phase if they jumped apart. `perfect` is a flawless match's overlap."""
    phasors, overlaps, together, apart = buffers.phasors, buffers.scratch.powers, 0j, 0.0
    _flatten(grid, len(phasors), buffers)
    for antenna in range(len(phasors)):
        overlap = complex(at(overlaps, antenna)) * at(phasors, antenna).conjugate()
        together, apart = together + overlap, apart + _size(overlap)
    miss = max(1 - (apart / perfect) ** 2 / max(1 - at(fields, NOISE), 0.05), 0.0)
    smallness = 1 + _SMALL_PANEL / (grid.num_halves * grid.num_beams)
    jump = (1 - _size(together) / (apart + 1e-30)) / ((_LEAST_PARTING + _PARTING_OF_MISS * miss) * smallness)
    fields[JUMPS] += (1 - _JUMP_FORGETTING) * (min(jump, _LARGEST_JUMP) - at(fields, JUMPS))
    if jump + _JUMP_HABIT * at(fields, JUMPS) > _JUMP_BAR:
        for antenna in range(len(phasors)):
            phasors[antenna] = _phasor(complex(at(overlaps, antenna))) * _phasor(together).conjugate()


@inline
def align(grid: Grid, fields: np.ndarray, rows: np.ndarray, power: float, buffers: Buffers) -> Alignment:
    """It also sets the buffers' phasors. A first estimate is in line as it is."""
    phasors, cross, length, stride = (
        buffers.phasors,
        buffers.scratch.work,
        grid.num_subcarriers,
        len(grid.window),
    )
    if not at(fields, COUNT):
        for antenna in range(len(phasors)):
            phasors[antenna] = 1
        return Alignment(0.0, 1 + 0j, 0.0, 0.0)
    num_rows, norm = grid.num_halves * grid.num_beams, len(rows) * math.sqrt(power)
    for antenna in range(len(phasors)):
        start = antenna * num_rows * length
        for column in range(0, length, LANES):
            sums = column_overlaps(
                Window(buffers.expected, start, length),
                Window(rows, start, length),
                num_rows,
                column,
                length - column,
            )
            store(cross, antenna * stride + column, sums * (1 / norm))
    expected_power = energy_of(buffers.expected, len(rows)) / len(rows) + 1e-20
    if len(phasors) > 1:
        _follow_jumps(grid, fields, buffers, math.sqrt(expected_power))

    # The sum over the UE antennas gives a finer timing than they do apart.
    for column in range(0, length, LANES):
        sums = zero()
        for antenna in range(len(phasors)):
            sums += load(cross, antenna * stride + column) * at(phasors, antenna).conjugate()
        store(cross, column, sums)
    timing = _flatten(grid, 1, buffers)
    overlap = complex(at(buffers.scratch.powers, 0))
    for antenna in range(len(phasors)):
        phasors[antenna] = _phasor(at(phasors, antenna) * _phasor(overlap))
    innovation = max(1 + expected_power - 2 * _size(overlap), 0.0)
    return Alignment(timing, _phasor(overlap), _size(overlap) ** 2 / expected_power, innovation)


@inline
def _is_steady(turn: complex, weight: float) -> bool:
    return _size(turn) > _STEADY_SHARE * weight + _STEADY_MARGIN


@inline
def _for_one_interval(change: complex, num_intervals: float, turn: complex) -> complex:
    """The root of a change over a gap that is nearest to the turn so far."""
    usual = math.atan2(turn.imag, turn.real)
    rest = change * cmath.rect(1.0, -usual * num_intervals)
    return cmath.rect(1.0, usual + math.atan2(rest.imag, rest.real) / num_intervals)


@inline
def steady_turn(fields: np.ndarray, change: complex) -> float:
    """The common Doppler shift that alignment takes out, in radians for each interval.

    It is 0 unless the common phase turns steadily, as it does not where the receiver's own phase jumps.
    """
    turn, weight = complex(at(fields, TURN_REAL), at(fields, TURN_IMAG)), at(fields, TURN_WEIGHT)
    if at(fields, COUNT) == 1:
        turn, weight = 0j, 0.0
    else:
        if at(fields, SKIPPED):
            change = _for_one_interval(change, at(fields, SKIPPED) + 1, turn)
        is_near = (change * _phasor(turn).conjugate()).real > math.cos(_MOST_WOBBLE)
        turn = _TURN_FORGETTING * turn + (change if is_near or not _is_steady(turn, weight) else 0j)
        weight = _TURN_FORGETTING * weight + 1
    fields[TURN_REAL], fields[TURN_IMAG], fields[TURN_WEIGHT] = turn.real, turn.imag, weight
    return math.atan2(turn.imag, turn.real) if _is_steady(turn, weight) else 0.0
