"""A trained model and its file."""

import hashlib
from typing import Any

from .._codecs import CODECS, parse_start
from .._errors import CsifbError
from .._format.container import MODEL, open_bytes, read_file
from .._format.disk import FilePath, naming, replacing
from .._format.feedback import FINGERPRINT_BYTES


class Model:
    """What the base station learns and offloads to its UEs. Immutable, so threads may share it.

    Get one from `csifb_trainer.train`, `Model.load` or `Model.from_bytes`.
    """

    __module__ = "csifb_kernel"

    def __init__(self, data: bytes) -> None:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise CsifbError(
                f"expected a model's bytes, not {type(data).__name__}: for a path use Model.load"
            )
        self._data = bytes(data)
        reader = open_bytes(MODEL, self._data)
        codec_id, sides, max_bits = parse_start(reader)
        self._codec = CODECS[codec_id](reader, sides, max_bits)
        self._summary = self._codec.summary
        self._section_bytes = reader.section_bytes

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        """Read the bytes of a model file, checking every size and index in them."""
        return cls(data)

    @classmethod
    def load(cls, path: FilePath) -> "Model":
        """Read a model file."""
        with naming(path):
            return cls(read_file(MODEL, path))

    def to_bytes(self) -> bytes:
        """The bytes of the model file."""
        return self._data

    def save(self, path: FilePath) -> None:
        """Write the model file. If that fails, an older file at `path` stays whole."""
        with replacing(path) as file:
            file.write(self._data)

    @property
    def codec(self) -> str:
        """The codec's name, as `train` takes it."""
        return self._codec.name

    @property
    def array(self) -> tuple[int, int]:
        """The panel (nx, ny). The antenna index is x * ny + y."""
        return self._summary.sides[:2]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one channel: (antennas, subcarriers)."""
        num_x, num_y, num_subcarriers = self._summary.sides
        return num_x * num_y, num_subcarriers

    @property
    def min_bits(self) -> int:
        """The shortest feedback."""
        return self._summary.min_bits

    @property
    def max_bits(self) -> int:
        """The longest feedback."""
        return self._summary.max_bits

    @property
    def subband(self) -> int | None:
        """Subcarriers per reported direction in a precoder model, otherwise None."""
        return self._summary.subband or None

    @property
    def max_rank(self) -> int:
        """The most layers that a precoder model reports, otherwise 0."""
        return self._summary.max_rank

    @property
    def fingerprint(self) -> str:
        """32 hex digits that identify the model file."""
        return hashlib.sha256(self._data).digest()[:FINGERPRINT_BYTES].hex()

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._data,)

    def __repr__(self) -> str:
        return (
            f"<Model {self.codec}, array {self.array[0]}x{self.array[1]}, {self.shape[1]} subcarriers, "
            f"{self.min_bits} to {self.max_bits} bits>"
        )


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise CsifbError(f"expected a Model, not {type(model).__name__}: open a file with Model.load")
