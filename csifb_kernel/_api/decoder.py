"""The base station's side."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._codecs.interface import PathChoice
from .._codecs.memory import IN_STEP, StreamMemory, break_step
from .._compute.jit import bind
from .._compute.structs.packing import Packed
from .._errors import CsifbError
from .._format.geometry import payload_size
from .._statuses import BAD_BUFFER, NO_ESTIMATE, OUT_OF_STEP
from . import jitted, kernels
from .arrays import COMPLEX64, as_payloads, check_output
from .endpoint import Endpoint
from .kernels import NO_MEMORY, PAYLOADS, REPORTS
from .model import Model
from .refusals import bad_request
from .user import PerUser, jitted_pair

Payload = bytes | bytearray | memoryview | np.ndarray


class Decoder(Endpoint):
    """Turns payloads into channels on the scale of a mean entry power of 1. Threads may share one.

    With `rank=`, which must be the encoder's, the result is [layer, antenna, subcarrier]. The base
    station transmits on the layers' conjugates. `path` is as for `Encoder`, and need not match.

    >>> Decoder(model).decode(payload, 512).shape
    (64, 160)
    """

    __module__ = "csifb_kernel"

    def __init__(self, model: Model, *, path: PathChoice = "auto") -> None:
        super().__init__(model, path, lambda codec: codec.decoder(path))
        self._decode_rows = bind(kernels.decode_rows, self._idle[0], *kernels.DECODING)

    def decode(self, payload: Payload, bits: int, *, rank: int | None = None) -> np.ndarray:
        """The complex64 [antenna, subcarrier] channel for a payload of ceil(bits / 8) bytes."""
        return self._decode(NO_MEMORY, payload, bits, rank)

    def decode_into(self, payload: Payload, bits: int, out: np.ndarray, *, rank: int | None = None) -> None:
        """Write what `decode` returns to `out`. No buffer is allocated."""
        self._decode_into(NO_MEMORY, payload, bits, rank, out)

    def decode_batch(
        self, payloads: np.ndarray, bits: int, *, threads: int | None = None, rank: int | None = None
    ) -> np.ndarray:
        """Channels [sample, antenna, subcarrier] for uint8 [sample, byte] or a list of payloads."""
        bits, layers = self._as_request(bits, rank)
        rows: Any = payloads
        if isinstance(rows, list | tuple):
            rows = [memoryview(row) if isinstance(row, bytes) else row for row in rows]
        batch = as_payloads("payloads", rows, 2)
        out = np.empty((len(batch), layers, *self._shape), COMPLEX64)

        def decode_chunk(state: Packed, chunk: slice) -> None:
            if status := self._decode_rows(state, NO_MEMORY, batch[chunk], bits, layers, out[chunk]):
                raise self._refusal(status, batch, bits, layers, out)

        self._in_parallel(len(batch), threads, decode_chunk)
        return out[:, 0] if rank is None else out

    def stream(self) -> "DecoderStream":
        """The other end of one UE's `Encoder.stream`."""
        return DecoderStream(self, self._new_memory(0))

    def jitted(self, *, ranked: bool = False) -> tuple[Callable[..., int], Any]:
        """`(decode, state)` for your own `@njit` code: `status = decode(state, payload, bits, out)`.

        If `ranked`, the rank follows `bits`. `out` is C-contiguous complex64, and a status of 0 is
        success. Use one state per thread.
        """
        state = self._jitted_state(decode_at=jitted.decode_address)
        if ranked:
            return jitted_pair(jitted.decode_ranked, state, PAYLOADS[0], *self._as_request(1, 1), REPORTS[0])
        return jitted_pair(jitted.decode, state, PAYLOADS[0], 0, REPORTS[0, 0])

    def _decode(self, memory: StreamMemory, payload: Payload, bits: int, rank: int | None) -> np.ndarray:
        _, layers = self._as_request(bits, rank)
        out = np.empty(self._shape if rank is None else (layers, *self._shape), COMPLEX64)
        self._decode_into(memory, payload, bits, rank, out)
        return out

    def _decode_into(
        self, memory: StreamMemory, payload: Any, bits: int, rank: int | None, out: np.ndarray
    ) -> None:
        bits, layers = self._as_request(bits, rank)
        check_output(out, COMPLEX64, 2 if rank is None else 3)
        payloads, reports = (
            as_payloads("payload", payload, 1)[None],
            out[None, None] if rank is None else out[None],
        )
        state = self._borrow()
        try:
            status = self._decode_rows(state, memory, payloads, bits, layers, reports)
        finally:
            self._idle.append(state)
        if status and status != OUT_OF_STEP:
            raise self._refusal(status, payloads, bits, layers, out)

    def _refusal(
        self, status: int, payloads: np.ndarray, bits: int, rank: int, out: np.ndarray
    ) -> CsifbError:
        if status == NO_ESTIMATE:
            return CsifbError(
                "this inter report needs an earlier one that the stream lacks, and there is no estimate yet: "
                "go on decoding, or have the UE call `reset()` to send an intra report"
            )
        if status == BAD_BUFFER:
            return CsifbError(
                f"a payload of {bits} bits is {payload_size(bits)} bytes, not {payloads.shape[1]}: "
                "pass the length that it was encoded with"
            )
        shape = (rank, *self._shape)[-out.ndim :]
        wrong_shape = CsifbError(f"out has shape {out.shape}: make it {shape}, to suit the model")
        return bad_request(status, self._model, bits, rank) or wrong_shape


class DecoderStream(PerUser[StreamMemory]):
    """The base station's side of one UE's stream, from `Decoder.stream`."""

    def __init__(self, decoder: Decoder, memory: StreamMemory) -> None:
        self._decoder, self._memory = decoder, memory

    def decode(self, payload: Payload, bits: int, *, rank: int | None = None) -> np.ndarray:
        """As `Decoder.decode`. While the stream is out of step, this is its best estimate so far."""
        return self._decoder._decode(self._memory, payload, bits, rank)

    def decode_into(self, payload: Payload, bits: int, out: np.ndarray, *, rank: int | None = None) -> None:
        """As `Decoder.decode_into`."""
        self._decoder._decode_into(self._memory, payload, bits, rank, out)

    def lost(self) -> None:
        """Say that a report did not arrive."""
        break_step(self._memory)

    @property
    def in_step(self) -> bool:
        """False at the start and after `lost`, until an intra report arrives."""
        return bool(self._memory.fields[IN_STEP])

    def jitted(self) -> tuple[Callable[..., int], Any]:
        """As `Decoder.jitted(ranked=True)`, for this same stream. The state has `lost()` too."""
        scratch = self._decoder._jitted_state(decode_at=jitted.decode_address)
        return jitted_pair(
            jitted.decode_in_stream, jitted.StreamState(scratch, self._memory), PAYLOADS[0], 0, 0, REPORTS[0]
        )
