"""The base station's kernel: the encoder's stages, backwards."""

import math

import numpy as np

from ..._compute.jit import inline
from ..._compute.products import clear, energy_of
from ..._compute.vector import at
from ..interface import NO_ESTIMATE, OK, OUT_OF_STEP, decode_report
from ..memory import IN_STEP, RANK, Memory, is_stream
from .entropy.levels import add_values, read_levels
from .entropy.range_coder import Reader, start_reading, take_bits
from .estimate import (
    count_anchors,
    count_coefficients,
    finish_alone,
    held_frame,
    hold,
    start_alone,
    start_change,
    synthesise,
    window_of,
)
from .header import Frame, drifted, take_change, take_frame
from .state import Scratch, Tables
from .target.orthogonal import make_orthogonal, repeat_over_subbands


@inline
def _read_alone(
    tables: Tables, scratch: Scratch, reader: Reader, bits: int, rank: int, out: np.ndarray
) -> tuple[Frame, int]:
    reader, frame = take_frame(reader, scratch.work.tape, tables.fields, bits)
    start_alone(tables, scratch, frame.classes, rank)
    size, num_anchors = count_coefficients(tables, rank), count_anchors(tables, rank)
    plan = read_levels(reader, tables.law, scratch.work, size, num_anchors, bits)
    finish_alone(tables, scratch, plan, out)
    return frame, plan.step


@inline
def _read_change(
    tables: Tables, scratch: Scratch, reader: Reader, bits: int, rank: int, memory: Memory
) -> tuple[Frame, int]:
    reader, change = take_change(reader, scratch.work.tape, tables.fields, tables.subband, bits)
    start_change(tables, scratch, memory, change, rank)
    plan = read_levels(reader, tables.law, scratch.work, count_coefficients(tables, rank), 0, bits)
    add_values(tables.law, scratch.work, plan, 0.0, memory.coefficients)
    return drifted(tables.fields, held_frame(memory), change.drift), plan.step


@inline
def _present(
    tables: Tables, scratch: Scratch, frame: Frame, coefficients: np.ndarray, num_held: int, out: np.ndarray
) -> None:
    columns, gain = window_of(scratch.columns), 1.0
    if not tables.subband:
        # Undo the share of noise that the encoder left in its unit power, but never exceed that power.
        energy = energy_of(coefficients, count_coefficients(tables, 1))
        columns, gain = window_of(out), math.sqrt(out.size / max(energy, 1 - tables.noise_share))
    synthesise(tables, scratch, frame, coefficients, num_held, gain, columns)
    if tables.subband:
        layer_size = tables.num_antennas * columns[2]
        clear(columns[0], num_held * layer_size, max(num_held, len(out)) * layer_size)
        make_orthogonal(columns, tables.num_antennas, tables.num_columns, num_held, len(out))
        repeat_over_subbands(columns, tables.subband, out)


@decode_report.register(Tables)
def _decode(
    tables: Tables, scratch: Scratch, memory: Memory, payload: np.ndarray, bits: int, out: np.ndarray
) -> int:
    reader, builds_on_last = take_bits(
        start_reading(payload, bits, scratch.work.tape), scratch.work.tape, int(is_stream(memory))
    )
    rank, status = len(out), OK
    coefficients = (
        memory.coefficients if is_stream(memory) else scratch.coefficients[: count_coefficients(tables, rank)]
    )
    if not builds_on_last:
        frame, step = _read_alone(tables, scratch, reader, bits, rank, coefficients)
    elif at(memory.fields, IN_STEP):
        frame, step = _read_change(tables, scratch, reader, bits, rank, memory)
    elif at(memory.fields, RANK):
        frame, step, rank, status = held_frame(memory), 0, at(memory.fields, RANK), OUT_OF_STEP
    else:
        return NO_ESTIMATE
    if is_stream(memory) and status == OK:
        hold(memory, frame, rank, step)
    _present(tables, scratch, frame, coefficients, rank, out)
    return status
