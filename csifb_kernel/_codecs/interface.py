"""What a codec gives the model file, the encoder and the decoder."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np

from .._format.container import Reader
from .._format.geometry import Geometry
from .memory import Memory

PathChoice = Literal["auto", "tuned", "dense"]


class EncoderKernel(Protocol):
    """A NamedTuple of tables and scratch that is fit for `structs.pack`. Its methods are kernels."""

    @property
    def input(self) -> np.ndarray:
        """Scratch in which the caller may put the largest channel."""

    def encode(self, memory: Memory, channel: np.ndarray, bits: int, rank: int, out: np.ndarray) -> bool:
        """Write the payload for [ue_antenna, antenna, subcarrier]. A whole channel has a rank of 1.

        Returns False, with `memory` and `out` as they were, unless the channel's power `is_safe`.
        """


class DecoderKernel(Protocol):
    def decode(self, memory: Memory, payload: np.ndarray, bits: int, out: np.ndarray) -> int:
        """Write the [layer, antenna, subcarrier] for a payload of the right size, and return a status."""


class Engine(NamedTuple):
    """One side of a codec, ready to run."""

    new_kernel: Callable[[], EncoderKernel | DecoderKernel]  # all share their tables, and no scratch
    path: str


class Codec(Protocol):
    """A trained codec's parameters."""

    name: ClassVar[str]
    min_bits: ClassVar[int]
    version: ClassVar[int]  # of the format that `serialise` writes

    @property
    def geometry(self) -> Geometry: ...

    @property
    def max_bits(self) -> int: ...

    @property
    def subband(self) -> int | None:
        """Subcarriers that share one precoder, or None if the channel is reported."""

    @property
    def max_rank(self) -> int:
        """The most layers of a precoder, or 0."""

    @property
    def memory_size(self) -> int:
        """The coefficients that a stream remembers, or 0 if there are no streams."""

    @classmethod
    def parse(cls, reader: Reader, geometry: Geometry, max_bits: int) -> Self:
        """Read the codec's sections, checking all that a kernel will trust."""

    def serialise(self) -> bytes: ...

    def describe(self, lengths: list[int]) -> dict[str, Any]:
        """Facts for `csifb inspect`, with one row under "lengths" for each length."""

    def encoder(self, path: PathChoice) -> Engine: ...

    def decoder(self, path: PathChoice) -> Engine: ...
