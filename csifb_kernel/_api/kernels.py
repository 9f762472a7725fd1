"""The compiled entry points. They check their own arguments, since users' kernels and C call them too."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._codecs.interface import DecoderKernel, EncoderKernel
from .._codecs.memory import Memory, is_stream, new_memory
from .._compute.jit import cached_kernel, inline
from .._compute.scaling import rescale
from .._compute.structs import Packed, part, unpack
from .._format.geometry import BITS_PER_LAYER
from .._statuses import (
    ALL_ZERO,
    BAD_BUFFER,
    BAD_LENGTH,
    BAD_RANK,
    BAD_SHAPE,
    NOT_FINITE,
    OK,
)

NO_MEMORY = new_memory(0)
# Examples of the kernels' arguments, after the state.
REPORTS, PAYLOADS = np.empty((1, 1, 1, 1), np.complex64), np.empty((1, 1), np.uint8)
ENCODING, DECODING = (NO_MEMORY, REPORTS, 0, 0, PAYLOADS), (NO_MEMORY, PAYLOADS, 0, 0, REPORTS)


class Limits(NamedTuple):
    shape: tuple[int, int]
    min_bits: int
    max_bits: int
    max_rank: int  # a whole channel counts as one layer
    max_ue_antennas: int
    memory_size: int


class State(NamedTuple):
    limits: Limits
    kernel: EncoderKernel | DecoderKernel
    no_memory: Memory  # for separate reports
    encode_at: Any = 0  # for users' kernels: the address of `encode_rows`, or of `decode_rows`
    decode_at: Any = 0


@inline
def _check(limits: Limits, shape: tuple[int, ...], bits: int, rank: int) -> int:
    """`shape` is a report's: [ue_antenna or layer, antenna, subcarrier]."""
    if shape[1:] != limits.shape or not 1 <= shape[0] <= limits.max_ue_antennas:
        return BAD_SHAPE
    if not 1 <= rank <= min(limits.max_rank, shape[0]):
        return BAD_RANK
    least = max(limits.min_bits, BITS_PER_LAYER * rank if rank > 1 else 0)
    return OK if least <= bits <= limits.max_bits else BAD_LENGTH


@inline
def _suits(limits: Limits, memory: Memory) -> bool:
    return not is_stream(memory) or len(memory.coefficients) == limits.memory_size


@inline
def _bring_into_range(channel: np.ndarray, buffer: np.ndarray) -> tuple[int, np.ndarray]:
    size = rescale(channel, buffer)
    return ALL_ZERO if size == 0 else OK if size < math.inf else NOT_FINITE, part(buffer, 0, channel.shape)


@cached_kernel
def encode_rows(
    packed: Packed, memory: Memory, channels: np.ndarray, bits: int, rank: int, out: np.ndarray
) -> tuple[int, int]:
    """Encode [row, ue_antenna, antenna, subcarrier] until one is refused. Returns a status and its row."""
    state = unpack(packed)
    status = _check(state.limits, channels.shape[1:], bits, rank)
    if status != OK or out.shape[1] < (bits + 7) // 8 or not _suits(state.limits, memory):
        return status or BAD_BUFFER, 0
    for row in range(len(channels)):
        channel = channels[row]
        while not state.kernel.encode(memory, channel, bits, rank, out[row]):
            status, channel = _bring_into_range(channel, state.kernel.input)
            if status != OK:
                return status, row
    return OK, 0


@cached_kernel
def decode_rows(
    packed: Packed, memory: Memory, payloads: np.ndarray, bits: int, rank: int, out: np.ndarray
) -> int:
    """Decode to [row, layer, antenna, subcarrier]. Returns the last row's status."""
    state = unpack(packed)
    status = _check(state.limits, out.shape[1:], bits, rank) or (OK if rank == out.shape[1] else BAD_SHAPE)
    if status != OK or payloads.shape[1] != (bits + 7) // 8 or not _suits(state.limits, memory):
        return status or BAD_BUFFER
    for row in range(len(payloads)):
        status = state.kernel.decode(memory, payloads[row], bits, out[row])
    return status


@cached_kernel
def choose_rank(packed: Packed, channel: np.ndarray, bits: int, snr: float, most: int) -> tuple[int, int]:
    """Returns a status, and a rank that the model, the UE's antennas and the length all allow."""
    state = unpack(packed)
    status = _check(state.limits, channel.shape, bits, min(most, 1))
    most = min(most, state.limits.max_rank, len(channel), bits // BITS_PER_LAYER)
    while status == OK:
        rank = state.kernel.choose_rank(channel, bits, snr, most)
        if rank:
            return OK, rank
        status, channel = _bring_into_range(channel, state.kernel.input)
    return status, 0
