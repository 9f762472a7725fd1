"""A trained model and its file."""

import hashlib
from typing import Any

from .._codecs import CODECS
from .._codecs.interface import Codec
from .._errors import CsifbError
from .._format.container import Envelope, integers
from .._format.disk import FilePath, naming, replacing
from .._format.feedback import FINGERPRINT_BYTES
from .._format.geometry import MAX_ANTENNAS, MAX_BITS, MAX_SUBCARRIERS, Geometry

_ENVELOPE = Envelope("model", version=3)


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
        reader = _ENVELOPE.open(self._data)
        codec_id = reader.integer("codec id", 1, 2**32 - 1)
        if codec_id not in CODECS:
            raise CsifbError(f"the model uses codec {codec_id}, which this csifb lacks: upgrade csifb")
        codec = CODECS[codec_id]
        array = reader.integer("nx", 1, MAX_ANTENNAS), reader.integer("ny", 1, MAX_ANTENNAS)
        geometry = Geometry(array, reader.integer("subcarrier count", 1, MAX_SUBCARRIERS))
        self._codec = codec.parse(reader, geometry, reader.integer("max_bits", codec.min_bits, MAX_BITS))
        reader.finish()
        self._section_bytes = reader.section_bytes

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        """Read the bytes of a model file, checking every size and index in them."""
        return cls(data)

    @classmethod
    def load(cls, path: FilePath) -> "Model":
        """Read a model file."""
        with naming(path):
            return cls(_ENVELOPE.read(path))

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
        return self._codec.geometry.array

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one channel: (antennas, subcarriers)."""
        return self._codec.geometry.shape

    @property
    def min_bits(self) -> int:
        """The shortest feedback."""
        return self._codec.min_bits

    @property
    def max_bits(self) -> int:
        """The longest feedback."""
        return self._codec.max_bits

    @property
    def subband(self) -> int | None:
        """Subcarriers per reported direction in a precoder model, otherwise None."""
        return self._codec.subband

    @property
    def max_rank(self) -> int:
        """The most layers that a precoder model reports, otherwise 0."""
        return self._codec.max_rank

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


def export(codec: Codec) -> Model:
    """Turn learnt parameters into a model by way of the file, so that both always agree."""
    codec_id = next(key for key, kind in CODECS.items() if kind is type(codec))
    header = integers(codec_id, *codec.geometry.array, codec.geometry.num_subcarriers, codec.max_bits)
    return Model(_ENVELOPE.seal(codec.version, header, codec.serialise()))
