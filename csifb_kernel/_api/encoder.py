"""The UE's side."""

import copy
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._codecs.interface import PathChoice
from .._codecs.memory import Memory, break_step
from .._compute.buffers import count_bytes
from .._compute.jit import bind
from .._compute.structs import Packed
from .._errors import CsifbError, whole_number
from .._format.geometry import MAX_RANK, MAX_UE_ANTENNAS, payload_size
from .._statuses import ALL_ZERO, NOT_FINITE
from . import jitted, kernels
from .arrays import COMPLEX64, UINT8, as_array, as_complex64, check_output, is_ready
from .endpoint import Endpoint
from .kernels import NO_MEMORY, PAYLOADS, REPORTS
from .model import Model

_MOST_SNR_DB = 100  # beyond this, either way, the best rank stays the same


def linear_snr(snr_db: float) -> float:
    return 10 ** (min(max(snr_db, -_MOST_SNR_DB), _MOST_SNR_DB) / 10)


def _refusal(name: str, status: int) -> CsifbError:
    fault = "is all zero" if status == ALL_ZERO else "holds NaN or infinity"
    return CsifbError(f"{name} {fault}, so it has no direction to report: skip it or estimate it again")


class Encoder(Endpoint):
    """Turns channels, at any scale, into payloads. Threads may share one.

    With `rank=`, which takes a precoder model, a channel is [ue_antenna, antenna, subcarrier].
    `path` forces the "tuned" or the "dense" kernel; "auto" takes the faster one that is accurate.

    >>> encoder = Encoder(Model.load("cell.csifb"))
    >>> len(encoder.encode(h, 512))
    64
    """

    __module__ = "csifb_kernel"

    def __init__(self, model: Model, *, path: PathChoice = "auto") -> None:
        super().__init__(model, path, lambda codec: codec.encoder(path))
        self._encode_rows = bind(kernels.encode_rows, self._idle[0], *kernels.ENCODING)
        if self._max_rank:
            self._choose_rank = bind(kernels.choose_rank, self._idle[0], REPORTS[0], 0, 0.0, 0)

    def encode(self, h: ArrayLike, bits: int, *, rank: int | None = None) -> bytes:
        """The ceil(bits / 8) bytes of feedback for `h`, a complex [antenna, subcarrier] matrix."""
        return self._encode(NO_MEMORY, h, bits, rank)

    def encode_into(self, h: ArrayLike, bits: int, out: np.ndarray, *, rank: int | None = None) -> None:
        """Write the payload to the first ceil(bits / 8) bytes of the uint8 array `out`.

        No buffer is allocated. C-ordered complex64 is fastest.
        """
        self._encode_into(NO_MEMORY, h, bits, rank, out)

    def encode_batch(
        self, channels: ArrayLike, bits: int, *, threads: int | None = None, rank: int | None = None
    ) -> np.ndarray:
        """Payloads as uint8 [sample, ceil(bits / 8)], on all cores unless `threads` says otherwise."""
        bits, layers = self._check_request(bits, rank)
        batch = self._as_reports("channels", channels, ("sample",), rank)
        out = np.empty((len(batch), payload_size(bits)), UINT8)

        def encode_chunk(state: Packed, chunk: slice) -> None:
            reports = as_complex64(batch[chunk], None)
            status, row = self._encode_rows(state, NO_MEMORY, reports, bits, layers, out[chunk])
            if status:
                raise _refusal(f"channel {chunk.start + row}", status)

        self._in_parallel(len(batch), threads, encode_chunk)
        return out

    def choose_rank(self, h: ArrayLike, bits: int, snr_db: float, max_rank: int = MAX_RANK) -> int:
        """The rank, of those that fit in `bits`, that should give `h` the most throughput.

        `h` is [ue_antenna, antenna, subcarrier] at any scale. `snr_db` is the total transmit power
        over the noise, for a channel with a mean entry power of 1.
        """
        bits, _ = self._check_request(bits, 1)
        most = min(whole_number("max_rank", max_rank, 1), MAX_RANK)
        if not isinstance(snr_db, numbers.Real) or math.isnan(snr_db):
            raise CsifbError(f"snr_db must be a number of decibels, not {snr_db!r}")
        snr = linear_snr(float(snr_db))
        reports, state = self._as_reports("h", h, (), 1), self._borrow()
        try:
            status, rank = self._choose_rank(
                state, as_complex64(reports, state.tree.kernel.input)[0], bits, snr, most
            )
        finally:
            self._idle.append(state)
        if status:
            raise _refusal("the channel", status)
        return int(rank)

    def stream(self, refresh: int | None = None) -> "EncoderStream":
        """One UE's reports, each coded against the last. Every `refresh`th one is intra."""
        return EncoderStream(
            self, self._new_memory(0 if refresh is None else whole_number("refresh", refresh, 1, 2**62))
        )

    def jitted(self, *, ranked: bool = False) -> tuple[Callable[..., int], Any]:
        """`(encode, state)` for your own `@njit` code: `status = encode(state, h, bits, out)`.

        If `ranked`, the rank follows `bits`. `h` is C-contiguous complex64, and a status of 0 is
        success. Use one state per thread.
        """
        state = self._new_state(encode_at=jitted.encode_address)
        if ranked:
            bind(jitted.encode_ranked, state, REPORTS[0], 0, self._check_rank(1), PAYLOADS[0])
            return jitted.encode_ranked, state
        bind(jitted.encode, state, REPORTS[0, 0], 0, PAYLOADS[0])
        return jitted.encode, state

    def _encode(self, memory: Memory, h: ArrayLike, bits: int, rank: int | None) -> bytes:
        out = np.empty(payload_size(self._check_request(bits, rank)[0]), UINT8)
        self._encode_into(memory, h, bits, rank, out)
        return out.tobytes()

    def _encode_into(self, memory: Memory, h: Any, bits: Any, rank: Any, out: Any) -> None:
        """Arguments of just the kernel's types go straight to it, as it checks all the rest itself."""
        state = self._borrow()
        try:
            if (
                type(bits) is int
                and 0 < bits <= self._max_bits
                and is_ready(out, UINT8, 1)
                and (rank is None or (type(rank) is int and 0 < rank <= self._max_rank))
                and is_ready(h, COMPLEX64, 2 if rank is None else 3)
            ):
                reports = h[None, None] if rank is None else h[None]
                status = self._encode_rows(state, memory, reports, bits, rank or 1, out[None])[0]
                if not status:
                    return
                if status in (ALL_ZERO, NOT_FINITE):  # for any other, the checks below name the cause
                    raise _refusal("the channel", status)
            bits, layers = self._check_request(bits, rank)
            reports = as_complex64(self._as_reports("h", h, (), rank), state.tree.kernel.input)
            check_output(out, UINT8, 1)
            if len(out) < payload_size(bits):
                raise CsifbError(f"out holds {len(out)} bytes: {bits} bits need {payload_size(bits)}")
            if status := self._encode_rows(state, memory, reports, bits, layers, out[None])[0]:
                raise _refusal("the channel", status)
        finally:
            self._idle.append(state)

    def _as_reports(
        self, name: str, value: ArrayLike, outer: tuple[str, ...], rank: int | None
    ) -> np.ndarray:
        """[row, ue_antenna, antenna, subcarrier], from an array that starts with the `outer` axes."""
        array, axes = as_array(name, value), outer if rank is None else (*outer, "ue_antenna")
        if array.dtype.kind not in "cfiu":
            raise CsifbError(f"{name} holds {array.dtype}: pass an array of complex numbers")
        if array.shape[len(axes) :] != self._shape:
            remedy = "put antennas before subcarriers, or train a model for this size"
            if array.shape[-2:] == self._shape and self._max_rank:
                remedy = "give a channel an axis of UE antennas with `rank=`, and none without"
            elif array.shape[-2:] == self._shape:
                remedy = "a channel is one UE antenna's, and `encode_batch` takes a set of them"
            expected = " x ".join(map(str, (*axes, *self._shape)))
            raise CsifbError(f"{name} has shape {array.shape}, and the model takes {expected}: {remedy}")
        if rank is None:
            return array[:, None] if outer else array[None, None]
        if not rank <= array.shape[-3] <= MAX_UE_ANTENNAS:
            raise CsifbError(
                f"{name} has {array.shape[-3]} UE antennas, and rank {rank} takes {rank} to "
                f"{MAX_UE_ANTENNAS}: check the axes [{', '.join(axes)}, antenna, subcarrier] and the rank"
            )
        return array if outer else array[None]


class EncoderStream:
    """One UE's side of a stream, from `Encoder.stream`. A refused input leaves it as it was."""

    def __init__(self, encoder: Encoder, memory: Memory) -> None:
        self._encoder, self._memory = encoder, memory

    def __deepcopy__(self, memo: dict[int, Any]) -> "EncoderStream":
        """The copy has its own memory, and the same encoder."""
        return EncoderStream(self._encoder, copy.deepcopy(self._memory, memo))

    def encode(self, h: ArrayLike, bits: int, *, rank: int | None = None) -> bytes:
        """As `Encoder.encode`. Only a decoder's stream can read the payload."""
        return self._encoder._encode(self._memory, h, bits, rank)

    def encode_into(self, h: ArrayLike, bits: int, out: np.ndarray, *, rank: int | None = None) -> None:
        """As `Encoder.encode_into`."""
        self._encoder._encode_into(self._memory, h, bits, rank, out)

    def reset(self) -> None:
        """Make the next report intra."""
        break_step(self._memory)

    @property
    def nbytes(self) -> int:
        """Bytes that this stream holds. Tables and scratch belong to its encoder."""
        return count_bytes(self._memory)

    def jitted(self) -> tuple[Callable[..., int], Any]:
        """As `Encoder.jitted(ranked=True)`, for this same stream. The state has `reset()` too."""
        state = jitted.StreamState(self._encoder._new_state(encode_at=jitted.encode_address), self._memory)
        bind(jitted.encode_in_stream, state, REPORTS[0], 0, 0, PAYLOADS[0])
        return jitted.encode_in_stream, state
