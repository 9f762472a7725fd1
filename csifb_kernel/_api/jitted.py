"""What `jitted()` hands to users' own Numba code.

These functions only pass a batch of one to the kernel whose address is in the state. So a caller
compiles quickly, and one with `cache=True` never keeps the codec of an earlier release.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from .._codecs.memory import StreamMemory, break_step
from .._compute.compiler.addresses import address_of, by_address
from .._compute.compiler.subroutines import declare
from .._compute.jit import cached_kernel, inline
from .._compute.methods import with_methods
from .._compute.structs.packing import Packed, part, unpack
from .._errors import CsifbError
from .._statuses import BAD_BUFFER
from .kernels import DECODING, ENCODING, decode_rows, encode_rows

_encode_rows = by_address(encode_rows, types.UniTuple(types.int64, 2), *ENCODING)
_decode_rows = by_address(decode_rows, types.int64, *DECODING)


def encode_address(state: Packed) -> int:
    return address_of(encode_rows, state, *ENCODING)


def decode_address(state: Packed) -> int:
    return address_of(decode_rows, state, *DECODING)


@with_methods
class StreamState(NamedTuple):
    """Streams of one encoder or decoder that take turns on a thread may share one `scratch`."""

    scratch: Packed
    memory: StreamMemory

    @inline
    def reset(self) -> None:
        break_step(self.memory)

    @inline
    def lost(self) -> None:
        break_step(self.memory)


def array_check(name: str, dtype: Any, least_axes: int, *, written: bool = False) -> Callable[[Any], None]:
    """A function for kernels that refuses an unfit array while they compile, and costs nothing later."""

    def check(_array: Any) -> None: ...

    def signature_for(_typing: Any, kinds: tuple[Any, ...]) -> Any:
        [given] = kinds
        if not isinstance(given, types.Array):
            fault, remedy = f"is {given}", f"pass a NumPy array of {dtype}"
        elif given.dtype != dtype:
            fault, remedy = f"holds {given.dtype}", f"make it an array of {dtype}"
        elif given.layout != "C":
            fault, remedy = "may not be C-contiguous", "make it so, as np.ascontiguousarray does"
        elif given.ndim < least_axes:
            fault, remedy = f"is {given.ndim}-D", f"pass an array that is {least_axes}-D or more"
        elif written and not given.mutable:
            fault, remedy = "is read-only", "pass a writable array"
        else:
            return types.none(given)
        raise CsifbError(f"{name} {fault}, and a jitted function converts nothing: {remedy}")

    declare(check, signature_for, lambda context, *_: context.get_dummy_value())
    return check


_check_h = array_check("h", types.complex64, 2)
_check_payload = array_check("payload", types.uint8, 1)
_check_payload_out = array_check("out", types.uint8, 1, written=True)
_check_channel_out = array_check("out", types.complex64, 2, written=True)


@inline
def report_shape(report: np.ndarray) -> tuple[int, ...]:
    """From [antenna, subcarrier], with or without an axis before those. Any other has no valid shape."""
    count = 1 if report.ndim == 2 else len(report) if report.ndim == 3 else 0
    return count, report.shape[-2], report.shape[-1]


@inline
def _encode(state: Packed, memory: StreamMemory, h: np.ndarray, bits: int, rank: int, out: np.ndarray) -> int:
    _check_h(h)
    _check_payload_out(out)
    address = unpack(state).encode_at
    reports = part(h, 0, (1, *report_shape(h)))
    payloads = part(out, 0, (1, out.size))
    return _encode_rows(address, state, memory, reports, bits, rank, payloads)[0] if address else BAD_BUFFER


@inline
def _decode(
    state: Packed, memory: StreamMemory, payload: np.ndarray, bits: int, rank: int, out: np.ndarray
) -> int:
    _check_payload(payload)
    _check_channel_out(out)
    address = unpack(state).decode_at
    payloads = part(payload, 0, (1, payload.size))
    reports = part(out, 0, (1, *report_shape(out)))
    return _decode_rows(address, state, memory, payloads, bits, rank, reports) if address else BAD_BUFFER


@inline
def _no_memory(state: Packed) -> StreamMemory:
    memory = unpack(state).no_memory
    return StreamMemory(memory.fields, memory.coefficients)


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
