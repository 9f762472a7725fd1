"""The compiled entry points. They check their own arguments, since users' kernels and C call them too."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._codecs.interface import DecoderKernel, EncoderKernel, Needs, Summary
from .._codecs.lengths import least_bits
from .._codecs.memory import StreamMemory, is_stream, new_stream_memory
from .._compute.jit import cached_kernel, inline
from .._compute.structs.packing import Packed, part, unpack
from .._dsp.scaling import rescale
from .._format.geometry import BITS_PER_LAYER, MAX_RANK, MAX_UE_ANTENNAS
from .._statuses import (
    ALL_ZERO,
    BAD_BUFFER,
    BAD_LENGTH,
    BAD_RANK,
    BAD_SHAPE,
    BAD_TARGET,
    NO_SNR,
    NOT_FINITE,
    OK,
)

_MOST_SNR_DB = 100  # beyond this, either way, the best rank stays the same
NO_MEMORY = new_stream_memory(0)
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
    num_subbands: int  # 0 for whole channels


class State(NamedTuple):
    limits: Limits
    kernel: EncoderKernel | DecoderKernel
    no_memory: StreamMemory  # for separate reports
    encode_at: Any = 0  # for users' kernels: the address of a compiled entry
    decode_at: Any = 0
    report_at: Any = 0


@inline
def limits_of(model: Summary) -> Limits:
    (num_x, num_y, num_subcarriers), subband = model.sides, model.subband
    return Limits(
        (num_x * num_y, num_subcarriers),
        model.min_bits,
        model.max_bits,
        max(model.max_rank, 1),
        MAX_UE_ANTENNAS if subband else 1,
        model.memory_size,
        -(-num_subcarriers // subband) if subband else 0,
    )


@inline
def _check(limits: Limits, shape: tuple[int, ...], bits: int, rank: int) -> int:
    """`shape` is a report's: [ue_antenna or layer, antenna, subcarrier]."""
    if shape[1:] != limits.shape or not 1 <= shape[0] <= limits.max_ue_antennas:
        return BAD_SHAPE
    if not 1 <= rank <= min(limits.max_rank, shape[0]):
        return BAD_RANK
    return OK if least_bits(limits.min_bits, rank) <= bits <= limits.max_bits else BAD_LENGTH


@inline
def _suits(limits: Limits, memory: StreamMemory | None) -> bool:
    return memory is None or not is_stream(memory) or len(memory.coefficients) == limits.memory_size


@inline
def _linear(snr_db: float) -> float:
    return math.exp(min(max(snr_db, -_MOST_SNR_DB), _MOST_SNR_DB) * (math.log(10) / 10))


@inline
def _most_rank(limits: Limits, channel: np.ndarray, bits: int) -> int:
    return max(min(limits.max_rank, len(channel), bits // BITS_PER_LAYER), 1)


@inline
def _bring_into_range(channel: np.ndarray, buffer: np.ndarray) -> tuple[int, np.ndarray]:
    size = rescale(channel, buffer)
    return ALL_ZERO if size == 0 else OK if size < math.inf else NOT_FINITE, part(buffer, 0, channel.shape)


@cached_kernel
def encode_rows(
    packed: Packed, memory: StreamMemory | None, channels: np.ndarray, bits: int, rank: int, out: np.ndarray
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
    packed: Packed, memory: StreamMemory, payloads: np.ndarray, bits: int, rank: int, out: np.ndarray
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
def choose_rank(packed: Packed, channel: np.ndarray, bits: int, snr_db: float, most: int) -> tuple[int, int]:
    """Returns a status, and a rank that the model, the UE's antennas and the length all allow."""
    state = unpack(packed)
    status = _check(state.limits, channel.shape, bits, min(most, 1))
    most, snr = min(most, _most_rank(state.limits, channel, bits)), _linear(snr_db)
    while status == OK:
        rank = state.kernel.choose_rank(channel, bits, snr, most)
        if rank:
            return OK, rank
        status, channel = _bring_into_range(channel, state.kernel.input)
    return status, 0


@inline
def check_report(
    limits: Limits,
    memory: StreamMemory,
    channel: np.ndarray,
    bits: int,
    rank: int,
    snr_db: float,
    max_error: float,
    out: np.ndarray,
    sinr_db: np.ndarray,
) -> int:
    """All but the channel's values, so that a predictor may run between this and `report`."""
    status = _check(limits, channel.shape, bits, rank or 1)
    if status != OK:
        return status
    if not 0 <= max_error < 1:
        return BAD_TARGET
    if not rank and limits.num_subbands and math.isnan(snr_db):
        return NO_SNR
    has_room = len(sinr_db) == 0 or (len(sinr_db) >= limits.num_subbands and sinr_db.shape[1] == MAX_RANK)
    return OK if has_room and len(out) >= (bits + 7) // 8 and _suits(limits, memory) else BAD_BUFFER


@inline
def report(
    state: State,
    memory: StreamMemory,
    channel: np.ndarray,
    bits: int,
    rank: int,
    snr_db: float,
    max_error: float,
    out: np.ndarray,
    sinr_db: np.ndarray,
) -> tuple[int, int, int, float]:
    """Returns a status, and the report's bits, rank and error."""
    has_snr, status = not math.isnan(snr_db), OK
    needs = Needs(
        bits, rank, _most_rank(state.limits, channel, bits), _linear(snr_db) if has_snr else 0.0, max_error
    )
    table = part(sinr_db, 0, (min(len(sinr_db), state.limits.num_subbands) * has_snr, MAX_RANK))
    kernel: Any = state.kernel
    while status == OK:
        outcome = kernel.report(memory, channel, needs, out, table)
        if outcome.bits:
            return OK, outcome.bits, outcome.rank, outcome.error
        status, channel = _bring_into_range(channel, kernel.input)
    return status, 0, 0, 0.0
