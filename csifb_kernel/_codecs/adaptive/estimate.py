"""The estimate that a payload leads to. In a stream both sides keep it, by these same kernels."""

import math

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.products import Window, clear, dot_parts, scale, scale_rows
from ..._compute.structs import part
from ..._compute.vector import at
from ..memory import CODECS_OWN, IN_STEP, RANK, Memory
from .entropy.levels import add_values
from .entropy.work import Plan
from .header import Change, Frame
from .state import Scratch, Tables
from .target.prediction import predict
from .target.steering import fill_phasors
from .target.timing import fill_ramp
from .transform.delay import count_used, expand
from .transform.rotations import Classes, count_delays, rotate_back
from .transform.scan import sort_coefficients

_TIMING, _STEERING, _X, _Y, _DELAY, _STEP = range(CODECS_OWN, CODECS_OWN + 6)
_ERROR_BELOW_STEP = 9  # in levels


@inline
def window_of(matrix: np.ndarray) -> Window:
    return part(matrix, 0, (matrix.size,)), 0, matrix.shape[-1]


@inline
def count_coefficients(tables: Tables, rank: int) -> int:
    return rank * tables.num_antennas * count_delays(tables.axes)


@inline
def count_anchors(tables: Tables, rank: int) -> int:
    """In a report that stands alone."""
    return rank if tables.subband else 0


@inline
def noise_left_in(tables: Tables) -> float:
    """In one coefficient of a report that stands alone."""
    return tables.noise_share / (tables.num_antennas * tables.num_columns)


@inline
def held_frame(memory: Memory) -> Frame:
    fields = memory.fields
    return Frame(
        at(fields, _TIMING), at(fields, _STEERING), (at(fields, _X), at(fields, _Y), at(fields, _DELAY))
    )


@inline
def hold(memory: Memory, frame: Frame, rank: int, step: int) -> None:
    fields = memory.fields
    fields[IN_STEP], fields[RANK], fields[_TIMING], fields[_STEERING] = 1, rank, frame.timing, frame.steering
    fields[_X], fields[_Y], fields[_DELAY] = frame.classes
    fields[_STEP] = step


@inline
def start_alone(tables: Tables, scratch: Scratch, classes: Classes, rank: int) -> None:
    sort_coefficients(
        tables.axes, classes, rank, tables.num_antennas, 0, 0, scratch.sorting, scratch.work.scan
    )


@inline
def start_change(tables: Tables, scratch: Scratch, memory: Memory, change: Change, rank: int) -> None:
    """Turn the held estimate into the prediction, and sort what that should leave."""
    size, classes = count_coefficients(tables, rank), held_frame(memory).classes
    predict(tables.predictor, change.prediction, memory.coefficients, size)
    clear(memory.coefficients, size, max(size, count_coefficients(tables, at(memory.fields, RANK))))
    drop = at(tables.predictor.drops, change.prediction.weight)
    floor = at(memory.fields, _STEP) + _ERROR_BELOW_STEP
    sort_coefficients(
        tables.axes, classes, rank, tables.num_antennas, drop, floor, scratch.sorting, scratch.work.scan
    )


@kernel
def finish_alone(tables: Tables, scratch: Scratch, plan: Plan, out: np.ndarray) -> None:
    """The coefficients of a report that stands alone, with zeros for the layers that it lacks."""
    size = count_coefficients(tables, 1)
    clear(out, 0, len(out))
    add_values(tables.law, scratch.work, plan, noise_left_in(tables), out)
    for start in range(0, plan.start * size, size):  # undo the gain that met the anchor
        scale(out, start, size, complex(1 / math.sqrt(max(dot_parts(out, start, out, start, size), 1e-30))))


@kernel
def synthesise(
    tables: Tables,
    scratch: Scratch,
    frame: Frame,
    coefficients: np.ndarray,
    rank: int,
    gain: float,
    out: Window,
) -> None:
    """From coefficients to [layer x antenna, column]."""
    num_rows, tensors = rank * tables.num_antennas, scratch.tensors
    width = count_used(tables.basis, coefficients, num_rows)
    rotate_back(tables.axes, frame.classes, coefficients, num_rows, width, tensors)
    fill_phasors(tables.panel, frame.steering, gain, 1.0, scratch.phasors)
    scale_rows((tensors.tensor, 0, width), scratch.phasors, (tensors.spare, 0, width), num_rows, width)
    fill_ramp(frame.timing, tables.num_columns, scratch.ramp)
    expand(tables.basis, tensors.spare, scratch.ramp, num_rows, width, scratch.band, out)
