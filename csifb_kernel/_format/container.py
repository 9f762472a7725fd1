"""The envelope of model and feedback files: magic number, version, length, body and checksum."""

import math
import os
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from .._errors import CsifbError
from .disk import FilePath, open_input

_HEADER = struct.Struct("<8sIQ")
_CHECKSUM = struct.Struct("<I")
_OVERHEAD = _HEADER.size + _CHECKSUM.size
_MAGICS = {"model": b"CSIFBMDL", "feedback": b"CSIFBFBK"}


class Reader:
    """Hands out a body's sections in turn, each checked against the bytes that are left."""

    def __init__(self, envelope: "Envelope", version: int, body: memoryview) -> None:
        self._envelope, self.version, self._rest = envelope, version, body
        self.section_bytes = {"header": _OVERHEAD}

    def require(self, condition: bool | np.bool_, fault: str) -> None:
        if not condition:
            raise self._envelope.damaged(fault)

    def array(self, section: str, dtype: str, *shape: int) -> np.ndarray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        self.require(size <= len(self._rest), f"it ends inside its {section}")
        data, self._rest = self._rest[:size], self._rest[size:]
        self.section_bytes[section] = self.section_bytes.get(section, 0) + size
        return np.frombuffer(data, dtype).reshape(shape)

    def bounded(self, section: str, dtype: str, least: float, most: float, *shape: int) -> np.ndarray:
        """An array of real numbers that must all lie in a range, which no NaN does."""
        values = self.array(section, dtype, *shape)
        with np.errstate(invalid="ignore"):
            inside = (values >= least) & (values <= most)
        self.require(inside.all(), f"its {section} section holds a value outside {least:g} to {most:g}")
        return values

    def complex_array(self, section: str, most: float, *shape: int) -> np.ndarray:
        """Complex64 numbers with no part larger than `most`."""
        return (
            self.bounded(section, "<f4", -most, most, *shape, 2).astype(np.float32).view(np.complex64)[..., 0]
        )

    def integer(self, name: str, least: int, most: int) -> int:
        value = int(self.array("header", "<u4"))
        self.require(least <= value <= most, f"its {name} is {value}, outside {least} to {most}")
        return value

    def real(self, name: str, least: float, most: float) -> float:
        (value,) = struct.unpack("<f", self.array("header", "u1", 4).tobytes())
        self.require(least <= value <= most, f"its {name} is {value}, outside {least:g} to {most:g}")
        return float(value)

    def finish(self) -> None:
        self.require(len(self._rest) == 0, f"{len(self._rest)} bytes follow its last section")


def integers(*values: int) -> bytes:
    """Header fields as `Reader.integer` reads them."""
    return np.array(values, "<u4").tobytes()


def reals(*values: float) -> bytes:
    return np.array(values, "<f4").tobytes()


@dataclass(frozen=True)
class Envelope:
    kind: str
    version: int  # the newest

    def damaged(self, fault: str) -> CsifbError:
        return CsifbError(f"the {self.kind} file is damaged: {fault}. Copy or create it again")

    def seal(self, version: int, *parts: bytes) -> bytes:
        """A file takes the oldest version that can hold it, so that older releases read it too."""
        size = sum(map(len, parts)) + _OVERHEAD
        data = b"".join([_HEADER.pack(_MAGICS[self.kind], version, size), *parts])
        return data + _CHECKSUM.pack(zlib.crc32(data))

    def _check_header(self, start: bytes, size: int) -> None:
        if not start.startswith(_MAGICS[self.kind]):
            for other, magic in _MAGICS.items():
                if start.startswith(magic):
                    raise CsifbError(
                        f"this is a {other} file, not a {self.kind} file: check the order of the arguments"
                    )
            command = "train" if self.kind == "model" else "encode"
            raise CsifbError(f"this is not a csifb {self.kind} file: `csifb {command}` writes one")
        if size < _OVERHEAD:
            raise self.damaged("it ends inside its header")
        _, version, claimed = _HEADER.unpack(start)
        if not 1 <= version <= self.version:
            raise CsifbError(
                f"the {self.kind} file has format version {version}, and this csifb reads up to "
                f"version {self.version}: upgrade csifb"
            )
        if claimed != size:
            raise self.damaged(f"its header claims {claimed} bytes, and it holds {size}")

    def open(self, data: bytes) -> Reader:
        self._check_header(data[: _HEADER.size], len(data))
        sealed = memoryview(data)[: -_CHECKSUM.size]
        if _CHECKSUM.pack(zlib.crc32(sealed)) != data[-_CHECKSUM.size :]:
            raise self.damaged("its checksum does not match")
        return Reader(self, _HEADER.unpack_from(data)[1], sealed[_HEADER.size :])

    def read(self, path: FilePath) -> bytes:
        """A file's bytes. The header is checked first, so a wrong file is never read whole."""
        with open_input(path) as file:
            self._check_header(file.read(_HEADER.size), file.seek(0, os.SEEK_END))
            file.seek(0)
            return file.read()
