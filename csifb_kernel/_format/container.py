"""The envelope of model and feedback files: magic number, version, length, body and checksum."""

import os
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from .._compute.jit import compiled_as, kernel
from .._compute.simd.vector import at
from .._compute.structs.arena import HEAP, Room, take
from .._compute.structs.packing import part
from .disk import FilePath, open_input
from .reader import Reader, little_endian, refuse_unless, require, skip

_HEADER = struct.Struct("<QIQ")
_HEADER_BYTES, _CHECKSUM_BYTES = _HEADER.size, 4
_MOST_COMPACT_BYTES = 1 << 23
_ALL_ONES = 0xFFFFFFFF
_CRC_OF_BYTE = np.array([zlib.crc32(bytes([byte]), _ALL_ONES) ^ _ALL_ONES for byte in range(256)], np.int64)


class Envelope(NamedTuple):
    kind: str
    magic: int
    version: int  # the newest
    command: str  # that writes such a file


MODEL = Envelope("model", int.from_bytes(b"CSIFBMDL", "little"), 4, "train")
FEEDBACK = Envelope("feedback", int.from_bytes(b"CSIFBFBK", "little"), 3, "encode")


def _crc32(data: np.ndarray) -> int:
    remainder = _ALL_ONES
    for index in range(len(data)):
        remainder = at(_CRC_OF_BYTE, (remainder ^ at(data, index)) & 0xFF) ^ remainder >> 8
    return remainder ^ _ALL_ONES


@compiled_as(_crc32)
def crc32(data: Any) -> int:
    return zlib.crc32(data)


@kernel
def _check_header(envelope: Envelope, start: np.ndarray, size: int) -> int:
    """For a file of that size, and at least the first 20 bytes that it has. Returns its version."""
    kind, magic = envelope.kind, little_endian(start, 0, min(size, 8))
    for other in (MODEL, FEEDBACK):
        message = "this is a {} file, not a {} file: check the order of the arguments"
        refuse_unless(magic == envelope.magic or magic != other.magic, message, (other.kind, kind))
    message = "this is not a csifb {} file: `csifb {}` writes one"
    refuse_unless(magic == envelope.magic, message, (kind, envelope.command))
    require(kind, size >= _HEADER_BYTES + _CHECKSUM_BYTES, "it ends inside its header", ())
    version, claimed = little_endian(start, 8, 4), little_endian(start, 12, 8)
    message = "the {} file has format version {}, and this csifb reads up to version {}: upgrade csifb"
    refuse_unless(1 <= version <= envelope.version, message, (kind, version, envelope.version))
    fault = "it holds {} bytes, and a model of its version has at most {}"
    require(kind, version < 4 or size <= _MOST_COMPACT_BYTES, fault, (size, _MOST_COMPACT_BYTES))
    require(kind, claimed == size, "its header claims {} bytes, and it holds {}", (claimed, size))
    return version


@kernel
def open_body(envelope: Envelope, data: np.ndarray, room: Room, section_bytes: Any) -> Reader:
    version = _check_header(envelope, data, len(data))
    sealed = part(data, 0, (len(data) - _CHECKSUM_BYTES,))
    is_whole = crc32(sealed) == little_endian(data, len(sealed), _CHECKSUM_BYTES)
    require(envelope.kind, is_whole, "its checksum does not match", ())
    reader = Reader(sealed, envelope.kind, version, take(room, (1,), np.int64), room, section_bytes)
    skip(reader, "header", _HEADER_BYTES)
    return reader


def open_bytes(envelope: Envelope, data: bytes) -> Reader:
    return open_body(envelope, np.frombuffer(data, np.uint8), HEAP, {"header": _CHECKSUM_BYTES})


def read_file(envelope: Envelope, path: FilePath) -> bytes:
    """The header is checked first, so a wrong file is never read whole."""
    with open_input(path) as file:
        _check_header(envelope, np.frombuffer(file.read(_HEADER_BYTES), np.uint8), file.seek(0, os.SEEK_END))
        file.seek(0)
        return file.read()


def integers(*values: int) -> bytes:
    """Header fields as `reader.integer` reads them."""
    return np.array(values, "<u4").tobytes()


def reals(*values: float) -> bytes:
    return np.array(values, "<f4").tobytes()


def seal(envelope: Envelope, version: int, *parts: bytes) -> bytes:
    """A file takes the oldest version that can hold it, so that older releases read it too."""
    size = _HEADER_BYTES + sum(map(len, parts)) + _CHECKSUM_BYTES
    data = b"".join([_HEADER.pack(envelope.magic, version, size), *parts])
    return data + integers(crc32(data))
