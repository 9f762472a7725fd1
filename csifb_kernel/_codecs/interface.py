"""What a codec gives the model file, the encoder and the decoder."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from .._format.geometry import Sides
from .._format.reader import Reader
from .memory import StreamMemory

PathChoice = Literal["auto", "tuned", "dense"]


class Summary(NamedTuple):
    """What every model says of itself."""

    sides: Sides
    min_bits: int
    max_bits: int
    subband: int  # subcarriers that share one precoder, or 0 if the channel is reported
    max_rank: int  # of a precoder, or 0
    memory_size: int  # the coefficients that a stream remembers, or 0 if there are no streams


class Needs(NamedTuple):
    """What a reporter is asked for."""

    bits: int  # the most, if there is a `max_error`
    rank: int  # or 0, to choose it
    most_rank: int
    snr: float  # as a ratio
    max_error: float  # or 0


class Outcome(NamedTuple):
    bits: int
    rank: int
    error: float


class EncoderKernel(Protocol):
    """A NamedTuple of tables and scratch that is fit for `structs.pack`. Its methods are kernels."""

    @property
    def input(self) -> np.ndarray:
        """Scratch in which the caller may put the largest channel."""

    def encode(
        self, memory: StreamMemory | None, channel: np.ndarray, bits: int, rank: int, out: np.ndarray
    ) -> bool:
        """Write the payload for [ue_antenna, antenna, subcarrier]. A whole channel has a rank of 1.

        Returns False, with `memory` and `out` as they were, unless the channel's power `is_safe`.
        """

    def report(
        self, memory: StreamMemory, channel: np.ndarray, needs: Needs, out: np.ndarray, sinr_db: np.ndarray
    ) -> Outcome:
        """`encode`, with the choices that are asked for. It fills `sinr_db` if that has rows.

        The outcome has 0 bits where `encode` would return False.
        """


class DecoderKernel(Protocol):
    def decode(self, memory: StreamMemory, payload: np.ndarray, bits: int, out: np.ndarray) -> int:
        """Write the [layer, antenna, subcarrier] for a payload of the right size, and return a status."""


class Engine(NamedTuple):
    """One side of a codec, ready to run."""

    new_kernel: Callable[[], EncoderKernel | DecoderKernel]  # all share their tables, and no scratch
    path: str


class Codec(Protocol):
    """A model file's parameters, checked for all that a kernel will trust."""

    name: ClassVar[str]
    min_bits: ClassVar[int]
    summary: Summary

    def __init__(self, reader: Reader, sides: Sides, max_bits: int) -> None:
        """Parse the rest of the file."""

    def describe(self, lengths: list[int]) -> dict[str, Any]:
        """Facts for `csifb inspect`, with one row under "lengths" for each length."""

    def encoder(self, path: PathChoice) -> Engine: ...

    def decoder(self, path: PathChoice) -> Engine: ...
