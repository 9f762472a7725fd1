"""The predictor's three calls. They check their own arguments, since users' kernels and C call them too."""

import math

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.structs.packing import part
from .._dsp.cells import Grid
from .._dsp.scaling import is_safe, mean_power, rescale
from .._statuses import ALL_ZERO, BAD_SHAPE, NOT_FINITE, OK
from .state import COUNT, JUMPS, SKIPPED, PredictorMemory
from .update import update

_LARGEST = float(np.finfo(np.float32).max)


@inline
def skip(memory: PredictorMemory) -> None:
    memory.fields[SKIPPED] += 1


@inline
def reset(memory: PredictorMemory) -> None:
    memory.fields[COUNT] = memory.fields[SKIPPED] = memory.fields[JUMPS] = 0


@kernel
def _restore_scale(values: np.ndarray, gain: float) -> None:
    for index in range(len(values)):
        real, imag = values[index].real * gain, values[index].imag * gain
        values[index] = complex(min(max(real, -_LARGEST), _LARGEST), min(max(imag, -_LARGEST), _LARGEST))


@inline
def predict(grid: Grid, memory: PredictorMemory, num_ue_antennas: int, h: np.ndarray, out: np.ndarray) -> int:
    """For [ue_antenna, antenna, subcarrier]. Returns a status, and changes nothing unless that is OK."""
    if not h.shape == out.shape == (num_ue_antennas, grid.num_halves * grid.num_beams, grid.num_subcarriers):
        return BAD_SHAPE
    rows, result, gain = part(h, 0, (h.size,)), part(out, 0, (out.size,)), 1.0
    power = mean_power(rows)
    if not is_safe(power):
        spare = part(memory.values, 0, (h.size,))
        gain = rescale(rows, spare)
        if not 0 < gain < math.inf:
            return ALL_ZERO if gain == 0 else NOT_FINITE
        rows, power = spare, mean_power(spare)
    update(grid, memory, rows, power, result)
    if gain != 1:
        _restore_scale(result, gain)
    return OK
