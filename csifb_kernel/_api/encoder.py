"""The UE's side."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._codecs.interface import PathChoice
from .._codecs.memory import StreamMemory, break_step, new_stream_memory
from .._compute.jit import bind
from .._compute.structs.packing import Packed
from .._errors import CsifbError, whole_number
from .._format.geometry import MAX_RANK, payload_size
from .._statuses import BAD_BUFFER
from . import jitted, kernels
from .arrays import UINT8, as_complex64, as_numbers, as_snr_db, check_output, is_complex64
from .endpoint import Endpoint
from .kernels import PAYLOADS, REPORTS
from .model import Model
from .predictor import count_ue_antennas, idle_predictor, new_predictor
from .refusals import bad_channel, bad_request, bad_shape
from .reporter import Reporter
from .user import PerUser, jitted_pair

_SAMPLES, _UE_ANTENNAS = ("sample",), ("ue_antenna",)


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
        self._encode_rows = bind(kernels.encode_rows, self._idle[0], None, *kernels.ENCODING[1:])
        self._encode_in_stream: Any = None  # compiled for the first stream
        if self._max_rank:
            self._choose_rank = bind(kernels.choose_rank, self._idle[0], REPORTS[0], 0, 0.0, 0)

    def encode(self, h: ArrayLike, bits: int, *, rank: int | None = None) -> bytes:
        """The ceil(bits / 8) bytes of feedback for `h`, a complex [antenna, subcarrier] matrix."""
        return self._encode(None, h, bits, rank)

    def encode_into(self, h: ArrayLike, bits: int, out: np.ndarray, *, rank: int | None = None) -> None:
        """Write the payload to the first ceil(bits / 8) bytes of the uint8 array `out`.

        No buffer is allocated. C-ordered complex64 is fastest.
        """
        self._encode_into(None, h, bits, rank, out)

    def encode_batch(
        self, channels: ArrayLike, bits: int, *, threads: int | None = None, rank: int | None = None
    ) -> np.ndarray:
        """Payloads as uint8 [sample, ceil(bits / 8)], on all cores unless `threads` says otherwise."""
        bits, layers = self._as_request(bits, rank)
        array, axes = as_numbers("channels", channels), _SAMPLES if rank is None else _SAMPLES + _UE_ANTENNAS
        batch = self._as_reports("channels", array, axes)
        out = np.empty((len(batch), payload_size(bits)), UINT8)

        def encode_chunk(state: Packed, chunk: slice) -> None:
            reports = as_complex64(batch[chunk], None)
            status, row = self._encode_rows(state, None, reports, bits, layers, out[chunk])
            if status:
                raise self._refusal(status, f"channel {chunk.start + row}", array, axes, bits, layers)

        self._in_parallel(len(batch), threads, encode_chunk)
        return out

    def choose_rank(self, h: ArrayLike, bits: int, snr_db: float, max_rank: int = MAX_RANK) -> int:
        """The rank, of those that fit in `bits`, that should give `h` the most throughput.

        `h` is [ue_antenna, antenna, subcarrier] at any scale. `snr_db` is the total transmit power
        over the noise, for a channel with a mean entry power of 1.
        """
        bits, _ = self._as_request(bits, 1)
        most = min(whole_number("max_rank", max_rank, 1), MAX_RANK)
        array, state = as_numbers("h", h), self._borrow()
        try:
            channel = as_complex64(self._as_reports("h", array, _UE_ANTENNAS), state.tree.kernel.input)[0]
            status, rank = self._choose_rank(state, channel, bits, as_snr_db(snr_db), most)
        finally:
            self._idle.append(state)
        if status:
            raise self._refusal(status, "the channel", array, _UE_ANTENNAS, bits, 1)
        return int(rank)

    def stream(self, refresh: int | None = None) -> "EncoderStream":
        """One UE's reports, each coded against the last. Every `refresh`th one is intra."""
        return EncoderStream(
            self, self._new_memory(0 if refresh is None else whole_number("refresh", refresh, 1, 2**62))
        )

    def reporter(
        self, ue_antennas: int | None = None, ahead: float | None = None, stream: bool = False
    ) -> Reporter:
        """One UE's whole job: it predicts, chooses the rank and the length, and tells the error and the SINR.

        Args:
            ue_antennas: For a precoder model. With this, a channel is [ue_antenna, antenna, subcarrier].
            ahead: As a `Predictor`'s. None predicts nothing.
            stream: Whether the reports form a stream.

        >>> report = encoder.reporter(ue_antennas=4).report(h, 600, snr_db=5, max_error=0.1)
        >>> layers = decoder.decode(report.payload, report.bits, rank=report.rank)
        """
        if ue_antennas is not None and not self._max_rank:
            raise CsifbError(
                "this model reports one UE antenna's whole channel: leave out `ue_antennas`, and make a "
                "reporter for each antenna"
            )
        if not isinstance(stream, bool | np.bool_):
            raise CsifbError(f"stream must be True or False, not {stream!r}")
        count, memory = (
            count_ue_antennas(ue_antennas),
            self._new_memory(0) if stream else new_stream_memory(0),
        )
        predictor = idle_predictor(count) if ahead is None else new_predictor(self._model, count, ahead)
        return Reporter(self, memory, predictor, ue_antennas is not None)

    def jitted(self, *, ranked: bool = False) -> tuple[Callable[..., int], Any]:
        """`(encode, state)` for your own `@njit` code: `status = encode(state, h, bits, out)`.

        If `ranked`, the rank follows `bits`. `h` is C-contiguous complex64, and a status of 0 is
        success. Use one state per thread.
        """
        state = self._jitted_state(encode_at=jitted.encode_address)
        if ranked:
            return jitted_pair(jitted.encode_ranked, state, REPORTS[0], *self._as_request(1, 1), PAYLOADS[0])
        return jitted_pair(jitted.encode, state, REPORTS[0, 0], 0, PAYLOADS[0])

    def _compile_streams(self) -> None:
        if self._encode_in_stream is None:
            state = self._borrow()
            self._encode_in_stream = bind(kernels.encode_rows, state, *kernels.ENCODING)
            self._idle.append(state)

    def _encode(self, memory: StreamMemory | None, h: ArrayLike, bits: int, rank: int | None) -> bytes:
        out = np.empty(payload_size(self._as_request(bits, rank)[0]), UINT8)
        self._encode_into(memory, h, bits, rank, out)
        return out.tobytes()

    def _encode_into(
        self, memory: StreamMemory | None, h: Any, bits: int, rank: int | None, out: np.ndarray
    ) -> None:
        bits, layers = self._as_request(bits, rank)
        check_output(out, UINT8, 1)
        axes, state = () if rank is None else _UE_ANTENNAS, self._borrow()
        try:
            if is_complex64(h, 2 + len(axes)):
                reports = h[None, None] if rank is None else h[None]
            else:
                h = as_numbers("h", h)
                reports = as_complex64(self._as_reports("h", h, axes), state.tree.kernel.input)
            encode_rows = self._encode_rows if memory is None else self._encode_in_stream
            status, _ = encode_rows(state, memory, reports, bits, layers, out[None])
        finally:
            self._idle.append(state)
        if status == BAD_BUFFER:
            raise CsifbError(f"out holds {len(out)} bytes: {bits} bits need {payload_size(bits)}")
        if status:
            raise self._refusal(status, "the channel", h, axes, bits, layers)

    def _as_reports(self, name: str, array: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
        """[row, ue_antenna, antenna, subcarrier], from an array that has these axes before the antennas."""
        if array.ndim != len(axes) + 2:
            raise bad_shape(name, array.shape, self._model, axes, 1)
        if axes == _UE_ANTENNAS:
            return array[None]
        return array[None, None] if not axes else array[:, None] if axes == _SAMPLES else array

    def _refusal(
        self, status: int, channel: str, array: np.ndarray, axes: tuple[str, ...], bits: int, rank: int
    ) -> CsifbError:
        model = self._model
        return bad_request(status, model, bits, rank) or bad_channel(
            status, channel, array.shape, model, axes, rank
        )


class EncoderStream(PerUser[StreamMemory]):
    """One UE's side of a stream, from `Encoder.stream`. A refused input leaves it as it was."""

    def __init__(self, encoder: Encoder, memory: StreamMemory) -> None:
        self.__setstate__({"_encoder": encoder, "_memory": memory})

    def __setstate__(self, members: dict[str, Any]) -> None:
        self._encoder: Encoder = members["_encoder"]
        self._memory = members["_memory"]
        self._encoder._compile_streams()

    def encode(self, h: ArrayLike, bits: int, *, rank: int | None = None) -> bytes:
        """As `Encoder.encode`. Only a decoder's stream can read the payload."""
        return self._encoder._encode(self._memory, h, bits, rank)

    def encode_into(self, h: ArrayLike, bits: int, out: np.ndarray, *, rank: int | None = None) -> None:
        """As `Encoder.encode_into`."""
        self._encoder._encode_into(self._memory, h, bits, rank, out)

    def reset(self) -> None:
        """Make the next report intra. For another model, take a new stream from its encoder."""
        break_step(self._memory)

    def jitted(self) -> tuple[Callable[..., int], Any]:
        """As `Encoder.jitted(ranked=True)`, for this same stream. The state has `reset()` too."""
        scratch = self._encoder._jitted_state(encode_at=jitted.encode_address)
        return jitted_pair(
            jitted.encode_in_stream, jitted.StreamState(scratch, self._memory), REPORTS[0], 0, 0, PAYLOADS[0]
        )
