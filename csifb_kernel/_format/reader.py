"""Reading a file's fields in turn, each checked against its range and against the bytes that are left."""

from typing import Any, NamedTuple

import numpy as np

from .._compute.jit import compiled_as, inline, kernel
from .._compute.simd.vector import at
from .._compute.structs.arena import Room
from .._errors import CsifbError

CHECK_BYTES = 24 << 10  # all the memory that checking any model takes


class Reader(NamedTuple):
    data: np.ndarray  # the file, without its checksum
    kind: str
    version: int
    place: np.ndarray  # one number: of the next byte
    room: Room  # of `CHECK_BYTES`
    section_bytes: Any  # by name, in Python


def _refuse_unless(condition: bool, _message: str, _values: tuple[Any, ...]) -> None:
    if not condition:
        raise ValueError


@compiled_as(_refuse_unless)
def refuse_unless(condition: bool, message: str, values: tuple[Any, ...]) -> None:
    """Loading ends here. Python gets the message with the values in it, and C gets a status."""
    if not condition:
        raise CsifbError(message.format(*values))


@compiled_as(lambda _kind, condition, fault, values: refuse_unless(condition, fault, values))
def require(kind: str, condition: bool, fault: str, values: tuple[Any, ...]) -> None:
    refuse_unless(condition, f"the {kind} file is damaged: {fault}. Copy or create it again", values)


@compiled_as(lambda _reader, _section, _size: None)
def _count(reader: Reader, section: str, size: int) -> None:
    reader.section_bytes[section] = reader.section_bytes.get(section, 0) + size


@inline
def little_endian(data: np.ndarray, start: int, size: int) -> int:
    word = 0
    for index in range(size):
        word |= int(np.int64(data[np.uint64(start + index)])) << 8 * index
    return word


@inline
def float_from(word: int) -> float:
    return float(np.uint32(word).view(np.float32))


@kernel
def skip(reader: Reader, section: str, size: int) -> int:
    """Returns where those bytes start."""
    start = at(reader.place, 0)
    require(reader.kind, size <= len(reader.data) - start, "it ends inside its {}", (section,))
    reader.place[0] = start + size
    _count(reader, section, size)
    return int(start)


@kernel
def integer(reader: Reader, name: str, least: int, most: int) -> int:
    value = little_endian(reader.data, skip(reader, "header", 4), 4)
    fault = "its {} is {}, outside {} to {}"
    require(reader.kind, least <= value <= most, fault, (name, value, least, most))
    return value


@kernel
def real(reader: Reader, name: str, least: float, most: float) -> float:
    value = np.float64(float_from(little_endian(reader.data, skip(reader, "header", 4), 4)))
    fault = "its {} is {}, outside {:g} to {:g}"
    require(reader.kind, least <= value <= most, fault, (name, value, least, most))  # type: ignore[arg-type]
    return float(value)


@kernel
def finish(reader: Reader) -> None:
    left = len(reader.data) - at(reader.place, 0)
    require(reader.kind, left == 0, "{} bytes follow its last section", (left,))
