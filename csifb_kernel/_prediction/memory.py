"""What one UE's predictor holds. It has no pointers, so C may move it. All zero is a new predictor."""

from typing import NamedTuple

import numpy as np

from .._compute.buffers import zeros
from .._compute.jit import inline
from .._compute.structs import part
from .._dsp.cells import Grid
from .._dsp.noise import CellScratch

NUM_TAPS = 3  # past estimates in each filter. A fourth would gain 0.002 of SGCS for half as much memory again
COVARIANCE_SLOTS = 5  # complex numbers for each cell: see `wiener.learn`
MOST_AHEAD = 4

# The places in `Memory.fields`.
AHEAD = 0
COUNT = 1  # of the estimates since the last reset or sudden change
SKIPPED = 2  # estimates that are missing since the last one
NEWEST = 3  # its tap in the history
WEIGHT = 4  # of the snapshots in the covariances
MISS = 5  # the share of the signal that recent predictions missed
NOISE = 6  # the last estimate's share of noise
PHASE = 7  # the last estimate's common phase
TURN_REAL, TURN_IMAG, TURN_WEIGHT = 8, 9, 10  # the sum of its recent changes, as phasors
NUM_FIELDS = 16


class Memory(NamedTuple):
    fields: np.ndarray  # float64
    history: np.ndarray  # uint32 [tap, pair of views, cell, part], with a bfloat16 of each view in a word
    values: np.ndarray  # complex64: see `Buffers`


class Buffers(NamedTuple):
    covariances: np.ndarray  # [vector of cells, slot, lane]
    expected: np.ndarray  # the next estimate as predicted. During an update, the cells of the views
    spare: np.ndarray  # where a caller may put the input. During an update, the cells of the output
    scratch: CellScratch


@inline
def memory_sizes(grid: Grid, num_ue_antennas: int) -> tuple[int, int]:
    """Of `Memory.history` and `Memory.values`."""
    cells = (num_ue_antennas * grid.num_halves + 1) // 2 * 2 * grid.num_cells
    return NUM_TAPS * cells, 2 * cells + (COVARIANCE_SLOTS + 3) * grid.num_cells + len(grid.window)


def new_memory(grid: Grid, num_ue_antennas: int, ahead: float) -> Memory:
    num_words, num_values = memory_sizes(grid, num_ue_antennas)
    memory = Memory(zeros(NUM_FIELDS, np.float64), zeros(num_words, np.uint32), zeros(num_values))
    memory.fields[AHEAD] = ahead
    return memory


@inline
def buffers_of(grid: Grid, memory: Memory) -> Buffers:
    """The spare one comes first."""
    values, cells, size = memory.values, len(memory.history) // NUM_TAPS, grid.num_cells
    rest = 2 * cells + COVARIANCE_SLOTS * size
    work, powers = part(values, rest, (2 * size,)), part(values, rest + 2 * size, (size,))
    return Buffers(
        part(values, 2 * cells, (COVARIANCE_SLOTS * size,)),
        part(values, cells, (cells,)),
        part(values, 0, (cells,)),
        CellScratch(work, powers, part(values, rest + 3 * size, (len(grid.window),))),
    )
