"""What `jitted()` hands to users' own Numba code.

These functions only pass a batch of one to the kernel whose address is in the state. So a caller
compiles quickly, and one with `cache=True` never keeps the codec of an earlier release.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numba.extending import overload_method

from .._codecs.interface import BAD_BUFFER
from .._codecs.memory import Memory, break_step
from .._compute.jit import address_of, by_address, cached_kernel, inline
from .._compute.structs import Packed, part, unpack
from .kernels import DECODING, ENCODING, decode_rows, encode_rows

_encode_rows = by_address(encode_rows, types.UniTuple(types.int64, 2), *ENCODING)
_decode_rows = by_address(decode_rows, types.int64, *DECODING)


def encode_address(state: Packed) -> int:
    return address_of(encode_rows, state, *ENCODING)


def decode_address(state: Packed) -> int:
    return address_of(decode_rows, state, *DECODING)


class StreamState(NamedTuple):
    """Streams of one encoder or decoder that take turns on a thread may share one `scratch`."""

    scratch: Packed
    memory: Memory

    def reset(self) -> None:
        break_step(self.memory)

    def lost(self) -> None:
        break_step(self.memory)


@overload_method(types.NamedTuple, "lost")
@overload_method(types.NamedTuple, "reset")
def _in_numba(self: Any) -> Any:
    def method(self: Any) -> None:
        break_step(self.memory)

    return method if self.instance_class is StreamState else None


@inline
def _batch_shape(report: np.ndarray) -> tuple[int, ...]:
    """From [antenna, subcarrier], with or without an axis before those. Any other has no valid shape."""
    count = 1 if report.ndim == 2 else len(report) if report.ndim == 3 else 0
    return 1, count, report.shape[-2], report.shape[-1]


@inline
def _encode(state: Packed, memory: Memory, h: np.ndarray, bits: int, rank: int, out: np.ndarray) -> int:
    address = unpack(state).encode_at
    reports = part(h, 0, _batch_shape(h))
    payloads = part(out, 0, (1, out.size))
    return _encode_rows(address, state, memory, reports, bits, rank, payloads)[0] if address else BAD_BUFFER


@inline
def _decode(state: Packed, memory: Memory, payload: np.ndarray, bits: int, rank: int, out: np.ndarray) -> int:
    address = unpack(state).decode_at
    payloads = part(payload, 0, (1, payload.size))
    reports = part(out, 0, _batch_shape(out))
    return _decode_rows(address, state, memory, payloads, bits, rank, reports) if address else BAD_BUFFER


@inline
def _no_memory(state: Packed) -> Memory:
    memory = unpack(state).no_memory
    return Memory(memory.fields, memory.coefficients)


@cached_kernel
def encode(state: Packed, h: np.ndarray, bits: int, out: np.ndarray) -> int:
    return _encode(state, _no_memory(state), h, bits, 1, out)


@cached_kernel
def decode(state: Packed, payload: np.ndarray, bits: int, out: np.ndarray) -> int:
    return _decode(state, _no_memory(state), payload, bits, 1, out)


@cached_kernel
def encode_ranked(state: Packed, h: np.ndarray, bits: int, rank: int, out: np.ndarray) -> int:
    return _encode(state, _no_memory(state), h, bits, rank, out)


@cached_kernel
def decode_ranked(state: Packed, payload: np.ndarray, bits: int, rank: int, out: np.ndarray) -> int:
    return _decode(state, _no_memory(state), payload, bits, rank, out)


@cached_kernel
def encode_in_stream(state: StreamState, h: np.ndarray, bits: int, rank: int, out: np.ndarray) -> int:
    return _encode(state.scratch, state.memory, h, bits, rank, out)


@cached_kernel
def decode_in_stream(state: StreamState, payload: np.ndarray, bits: int, rank: int, out: np.ndarray) -> int:
    return _decode(state.scratch, state.memory, payload, bits, rank, out)
