"""What one UE's predictor holds. All zero is a new predictor.

It has no pointers, and nothing in its layout depends on the vector width. So it may move to any processor.
"""

from typing import NamedTuple

import numpy as np

from .._compute.jit import inline
from .._compute.structs.buffers import zeros
from .._compute.structs.packing import part
from .._dsp.cell_noise import CellScratch
from .._dsp.cells import Grid

NUM_TAPS = 3  # past estimates in each filter. A fourth would gain 0.002 of SGCS for half as much memory again
COVARIANCE_SLOTS = 5  # complex numbers for each cell: see `wiener.learn`
MOST_AHEAD = 4

# The places in `PredictorMemory.fields`.
AHEAD = 0
COUNT = 1  # of the estimates and stand-ins since the last reset or sudden change
SKIPPED = 2  # estimates that are missing since the last one
NEWEST = 3  # its tap in the history
WEIGHT = 4  # of the snapshots in the covariances
MISS = 5  # the share of the signal that recent predictions missed
NOISE = 6  # the last estimate's share of noise
JUMPS = 7  # how far the UE antennas' phases have jumped apart of late
TURN_REAL, TURN_IMAG, TURN_WEIGHT = 8, 9, 10  # the sum of the common phase's recent changes, as phasors
NUM_FIELDS = 16


class PredictorMemory(NamedTuple):
    fields: np.ndarray  # float64
    history: np.ndarray  # uint32 [line of cells, tap, pair of views, cell, part]: a bfloat16 of each view
    values: np.ndarray  # complex64: see `Buffers`


class Buffers(NamedTuple):
    covariances: np.ndarray  # [line of cells, slot, cell in the line]
    expected: np.ndarray  # the next estimate as predicted. During an update, the cells of the views
    spare: np.ndarray  # where a caller may put the input. During an update, the cells of the output
    phasors: np.ndarray  # [ue_antenna]: the phase that alignment takes out
    scratch: CellScratch


@inline
def memory_sizes(grid: Grid, num_ue_antennas: int) -> tuple[int, int]:
    """Of `PredictorMemory.history` and `PredictorMemory.values`."""
    cells = (num_ue_antennas * grid.num_halves + 1) // 2 * 2 * grid.num_cells
    rest = (COVARIANCE_SLOTS + 3) * grid.num_cells + len(grid.window) + num_ue_antennas
    return NUM_TAPS * cells, 2 * cells + rest


def new_predictor_memory(grid: Grid, num_ue_antennas: int, ahead: float) -> PredictorMemory:
    num_words, num_values = memory_sizes(grid, num_ue_antennas)
    memory = PredictorMemory(zeros(NUM_FIELDS, np.float64), zeros(num_words, np.uint32), zeros(num_values))
    memory.fields[AHEAD] = ahead
    return memory


@inline
def buffers_of(grid: Grid, memory: PredictorMemory) -> Buffers:
    """The spare one comes first."""
    values, cells, size = memory.values, len(memory.history) // NUM_TAPS, grid.num_cells
    rest = 2 * cells + COVARIANCE_SLOTS * size
    work, powers = part(values, rest, (2 * size,)), part(values, rest + 2 * size, (size,))
    end = rest + 3 * size + len(grid.window)
    return Buffers(
        part(values, 2 * cells, (COVARIANCE_SLOTS * size,)),
        part(values, cells, (cells,)),
        part(values, 0, (cells,)),
        part(values, end, (len(values) - end,)),
        CellScratch(work, powers, part(values, rest + 3 * size, (len(grid.window),))),
    )
