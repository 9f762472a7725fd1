"""The start of a payload: the frame that its coefficients lie in, or how it builds on the last report.

Every field is raw, so both sides can tell from the coder how many bits the header took.
"""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from .entropy.range_coder import Reader, Writer, put_bits, put_signed, signed_bits, take_bits, take_signed
from .target.prediction import Prediction
from .target.timing import SYMBOL, SYMBOL_BITS
from .transform.rotations import Classes

_DRIFT_ORDER = 2
MOST_DRIFT = 1 << 14  # its code must not need more than one step of the range coder


class Fields(NamedTuple):
    """The widths of a long payload's fields."""

    timing: int
    usual_timing: int
    near_saving: int  # a timing near the usual one takes a flag, and this many bits less
    steering: int
    classes: Classes
    cuts: tuple[int, int, int]  # below each of these lengths, each class loses a bit


class Frame(NamedTuple):
    timing: int
    steering: int
    classes: Classes


class Change(NamedTuple):
    drift: int  # of the timing
    prediction: Prediction


@inline
def _shortened(fields: Fields, width: int, bits: int) -> int:
    return max(width - (bits < fields.cuts[0]) - (bits < fields.cuts[1]) - (bits < fields.cuts[2]), 0)


@inline
def class_bits(fields: Fields, bits: int) -> Classes:
    x, y, delay = fields.classes
    return _shortened(fields, x, bits), _shortened(fields, y, bits), _shortened(fields, delay, bits)


@inline
def _count_units(span: int, width: int) -> int:
    """The nearest signed number of 1 / 2^width symbols, going round the shorter way."""
    units = ((span << width) + SYMBOL // 2) >> SYMBOL_BITS
    return (units + (1 << width >> 1)) % (1 << width) - (1 << width >> 1)


@inline
def _moved(timing: int, units: int, width: int) -> int:
    return (timing + units * (SYMBOL >> width)) % SYMBOL


@inline
def nearest_timing(fields: Fields, timing: int) -> int:
    width = fields.timing
    return _moved(fields.usual_timing, _count_units(timing - fields.usual_timing, width), width)


@inline
def _timing_code(fields: Fields, timing: int) -> tuple[int, int]:
    """A timing's flag and count of units as one field: its value and its width."""
    width = fields.timing
    units, near = _count_units(timing - fields.usual_timing, width), width - fields.near_saving
    if not 0 <= near < width:
        return units + (1 << width >> 1), width
    if 0 <= units + (1 << near >> 1) < 1 << near:
        return units + (1 << near >> 1) + (1 << near), near + 1
    return units + (1 << width >> 1), width + 1


@inline
def frame_bits(fields: Fields, timing: int, bits: int) -> int:
    x, y, delay = class_bits(fields, bits)
    return _timing_code(fields, timing)[1] + fields.steering + x + y + delay


@kernel
def put_frame(writer: Writer, tape: np.ndarray, fields: Fields, frame: Frame, bits: int) -> Writer:
    (code, width), widths = _timing_code(fields, frame.timing), class_bits(fields, bits)
    writer = put_bits(put_bits(writer, tape, code, width), tape, frame.steering, fields.steering)
    for axis in range(3):
        writer = put_bits(writer, tape, frame.classes[axis], widths[axis])
    return writer


@kernel
def take_frame(reader: Reader, tape: np.ndarray, fields: Fields, bits: int) -> tuple[Reader, Frame]:
    width, widths = fields.timing, class_bits(fields, bits)
    reader, is_near = take_bits(reader, tape, int(0 < fields.near_saving <= width))
    count = width - fields.near_saving * is_near
    reader, units = take_bits(reader, tape, count)
    reader, steering = take_bits(reader, tape, fields.steering)
    reader, x = take_bits(reader, tape, widths[0])
    reader, y = take_bits(reader, tape, widths[1])
    reader, delay = take_bits(reader, tape, widths[2])
    return reader, Frame(
        _moved(fields.usual_timing, units - (1 << count >> 1), width), steering, (x, y, delay)
    )


@inline
def _drift_width(fields: Fields) -> int:
    """A prediction needs a finer timing than a frame does."""
    return fields.timing + 2


@inline
def nearest_drift(fields: Fields, timing: int, last: int) -> int:
    return _count_units(timing - last, _drift_width(fields))


@inline
def drifted(fields: Fields, frame: Frame, drift: int) -> Frame:
    return Frame(_moved(frame.timing, drift, _drift_width(fields)), frame.steering, frame.classes)


@inline
def prediction_bits(subband: int, bits: int) -> tuple[int, int]:
    """The widths of the weight and of the phase. A precoder's phase is free."""
    phase_bits = 0 if subband else 4 + (bits >= 128) + (bits >= 256) + (bits >= 512) + (bits >= 1024)
    return 2 + (bits >= 256), phase_bits


@inline
def change_bits(fields: Fields, subband: int, drift: int, bits: int) -> int:
    weight_bits, phase_bits = prediction_bits(subband, bits)
    return weight_bits + phase_bits + (signed_bits(drift, _DRIFT_ORDER) if fields.timing else 0)


@kernel
def put_change(
    writer: Writer, tape: np.ndarray, fields: Fields, subband: int, change: Change, bits: int
) -> Writer:
    if fields.timing:
        writer = put_signed(writer, tape, change.drift, _DRIFT_ORDER)
    writer = put_bits(writer, tape, change.prediction.weight, prediction_bits(subband, bits)[0])
    return put_bits(writer, tape, change.prediction.phase, change.prediction.phase_bits)


@kernel
def take_change(
    reader: Reader, tape: np.ndarray, fields: Fields, subband: int, bits: int
) -> tuple[Reader, Change]:
    drift, (weight_bits, phase_bits) = 0, prediction_bits(subband, bits)
    if fields.timing:
        reader, drift = take_signed(reader, tape, _DRIFT_ORDER)
    reader, weight = take_bits(reader, tape, weight_bits)
    reader, phase = take_bits(reader, tape, phase_bits)
    return reader, Change(drift, Prediction(weight, phase, phase_bits))
