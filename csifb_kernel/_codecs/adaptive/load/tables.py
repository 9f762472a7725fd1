"""From a model's parameters to the tables that all threads share."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ...._compute.jit import kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, during, take, take_complex
from ...._dsp.products import copy
from ...._format.sections import F32, Section, read
from ..bitstream.contexts import Contexts
from ..bitstream.header import Syntax
from ..inter.weighting import Weights
from ..transform.delay import DelayBasis
from ..transform.klt import Axes
from ..transform.steering import Panel
from .axes import axis_bytes, level_from, new_axis
from .bases import bases_work_bytes, new_delay_basis
from .codes import new_codes, new_contexts
from .parameters import TURN, Parameters, syntax_of

# The stages of the work space.
_DELAY_BASIS, _X, _Y, _DELAY, _REST = (1 << stage for stage in range(5))
# The most that the probabilities and the stream's weights take, of either room.
_SMALL_BYTES = 72 << 10


class Levels(NamedTuple):
    """The signal's usual power in a part of the directions, over its mean."""

    weak_beams: float
    late_delays: float
    after_head: float  # from the head's last delay on
    last_delay: float


class Tables(NamedTuple):
    panel: Panel
    basis: DelayBasis
    axes: Axes
    weights: Weights
    contexts: Contexts
    syntax: Syntax
    levels: Levels
    unit_gain: np.ndarray


@kernel
def _new_panel(model: Parameters, room: Room, work: Room) -> Panel:
    sides, settings, numbers = model.summary.sides, model.settings, read(model.data, model.calibration, work)
    calibration, roots = (
        take_complex(room, sides.num_x * sides.num_y),
        take_complex(room, 1 << settings.steering_bits),
    )
    for antenna in range(len(calibration)):
        if model.calibration.form == F32:
            calibration[antenna] = complex(at(numbers, 2 * antenna), at(numbers, 2 * antenna + 1))
        else:
            phase = int(at(numbers, antenna)) if len(numbers) else 0
            calibration[antenna] = cmath.rect(1.0, 2 * math.pi / TURN * phase)
    for steering in range(len(roots)):
        roots[steering] = cmath.rect(1.0, 2 * math.pi * steering / len(roots))
    return Panel(sides.num_x // settings.polarisations, sides.num_y, calibration, roots)


@kernel
def _read_as(data: np.ndarray, section: Section, dtype: Any, room: Room, work: Room) -> np.ndarray:
    table = take(room, (section.size,), dtype)
    copy(read(data, section, work), section.size, table)
    return table


@kernel
def new_tables(model: Parameters, encoding: bool, room: Room, work: Room) -> Tables:
    """`room` must hold zeros."""
    data, water, stored, rest = model.data, model.settings.water, model.weights, during(work, _REST)
    x = new_axis(data, model.axes[0], water, encoding, room, during(work, _X))
    y = new_axis(data, model.axes[1], water, encoding, room, during(work, _Y))
    delay = new_axis(data, model.axes[2], water, encoding, room, during(work, _DELAY))
    analyses, unit_gain = encoding or model.summary.subband > 0, take(room, (1,), np.float64)
    unit_gain[0] = 1
    return Tables(
        _new_panel(model, room, rest),
        new_delay_basis(data, model.delay_basis, model.head, analyses, room, during(work, _DELAY_BASIS)),
        Axes(x, y, delay),
        Weights(
            _read_as(data, stored.values, np.float32, room, rest),
            _read_as(data, stored.gains, np.int64, room, rest),
            _read_as(data, stored.floors, np.int64, room, rest),
            stored.leak,
        ),
        new_contexts(data, model.contexts, room, rest),
        syntax_of(model, new_codes(data, model.codes, model.settings.cuts, room, rest)),
        Levels(
            level_from(x, model.axes[0].length // 2, rest) * level_from(y, model.axes[1].length // 2, rest),
            level_from(delay, model.num_delays // 2, rest),
            level_from(delay, model.head - 1, rest),
            level_from(delay, model.num_delays - 1, rest),
        ),
        unit_gain,
    )


@kernel
def tables_bytes(model: Parameters, encoding: bool) -> tuple[int, int]:
    """The most that `new_tables` takes of its two rooms."""
    num_antennas = model.summary.sides.num_x * model.summary.sides.num_y
    tables = _SMALL_BYTES + 8 * num_antennas + 16 * model.num_columns * model.num_delays
    work = max(_SMALL_BYTES, bases_work_bytes(model.delay_basis))
    for stored in model.axes:
        own_tables, own_work = axis_bytes(stored, encoding)
        tables, work = tables + own_tables, max(work, own_work)
    return tables, work
