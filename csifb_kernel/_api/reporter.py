"""A UE's whole job: predict, choose the rank, encode, and tell the error and the SINR."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from .._codecs.memory import StreamMemory, break_step
from .._compute.compiler.addresses import address_of, by_address
from .._compute.jit import bind, cached_kernel, inline
from .._compute.methods import with_methods
from .._compute.structs.packing import Packed, part, unpack
from .._errors import CsifbError
from .._format.geometry import MAX_RANK, payload_size
from .._prediction.entry import reset, skip
from .._statuses import BAD_BUFFER, BAD_SHAPE, BAD_TARGET, NO_SNR, OK
from . import kernels
from .arrays import UINT8, as_complex64, as_numbers, as_snr_db
from .endpoint import Endpoint
from .jitted import array_check, report_shape
from .kernels import NO_MEMORY, PAYLOADS, REPORTS
from .predictor import idle_predictor, update_by_address
from .refusals import bad_channel, bad_request
from .user import PerUser, jitted_pair

_FLOAT32 = np.dtype(np.float32)
_NO_SINR = np.empty((0, MAX_RANK), _FLOAT32)
_EXAMPLES = REPORTS[0], 0, 0, 0.0, 0.0, PAYLOADS[0], _NO_SINR
_Result = tuple[int, int, int, float]  # a status, and the report's bits, rank and error


class Report(NamedTuple):
    """What `Reporter.report` returns. `bits` and `rank` travel beside the payload."""

    payload: bytes
    bits: int
    rank: int | None
    error: float  # 1 - SGCS of a precoder, or the NMSE of a whole channel as a ratio
    sinr_db: np.ndarray | None  # [subband, layer]


class _Memory(NamedTuple):
    stream: StreamMemory
    predictor: Packed


@cached_kernel
def _report(
    packed: Packed,
    memory: StreamMemory,
    predictor: Packed,
    h: np.ndarray,
    bits: int,
    rank: int,
    snr_db: float,
    max_error: float,
    out: np.ndarray,
    sinr_db: np.ndarray,
) -> _Result:
    state, ue, channel = unpack(packed), unpack(predictor), part(h, 0, h.shape)
    status = OK if len(h) == ue.num_ue_antennas else BAD_SHAPE
    status = status or kernels.check_report(
        state.limits, memory, h, bits, rank, snr_db, max_error, out, sinr_db
    )
    if status == OK and ue.update_at:
        future = part(state.kernel.input, 0, h.shape)
        status, channel = update_by_address(ue.update_at, predictor, channel, future), future
    if status != OK:
        return status, 0, 0, 0.0
    return kernels.report(state, memory, channel, bits, rank, snr_db, max_error, out, sinr_db)


def _report_address(state: Packed) -> int:
    return address_of(_report, state, NO_MEMORY, idle_predictor(1), *_EXAMPLES)


@with_methods
class ReporterState(NamedTuple):
    """Reporters of one encoder that take turns on a thread may share one `scratch`."""

    scratch: Packed
    memory: StreamMemory
    predictor: Packed

    @inline
    def skip(self) -> None:
        skip(unpack(self.predictor).memory)

    @inline
    def reset(self) -> None:
        break_step(self.memory)
        reset(unpack(self.predictor).memory)


_report_by_address = by_address(_report, types.Tuple((*[types.int64] * 3, types.float64)), *_EXAMPLES)
_check_h = array_check("h", types.complex64, 2)
_check_out = array_check("out", types.uint8, 1, written=True)
_check_sinr = array_check("sinr_db", types.float32, 2, written=True)


@cached_kernel
def _report_jitted(
    state: ReporterState,
    h: np.ndarray,
    bits: int,
    rank: int,
    snr_db: float,
    max_error: float,
    out: np.ndarray,
    sinr_db: np.ndarray,
) -> _Result:
    _check_h(h)
    _check_out(out)
    _check_sinr(sinr_db)
    address, channel, payload = (
        unpack(state.scratch).report_at,
        part(h, 0, report_shape(h)),
        part(out, 0, (out.size,)),
    )
    if not address or sinr_db.ndim != 2:
        return BAD_BUFFER, 0, 0, 0.0
    table = part(sinr_db, 0, (len(sinr_db), sinr_db.shape[-1]))
    return _report_by_address(
        address,
        state.scratch,
        state.memory,
        state.predictor,
        channel,
        bits,
        rank,
        snr_db,
        max_error,
        payload,
        table,
    )


class Reporter(PerUser[_Memory]):
    """One UE's reports, from `Encoder.reporter`. Use it from one thread at a time."""

    def __init__(self, encoder: Endpoint, stream: StreamMemory, predictor: Packed, is_ranked: bool) -> None:
        self._encoder, self._memory, self._is_ranked = encoder, _Memory(stream, predictor), is_ranked
        model, state = encoder.model, encoder._borrow()
        self._shape = (predictor.tree.num_ue_antennas, *model.shape) if is_ranked else model.shape
        self._sinr_shape = state.tree.limits.num_subbands, MAX_RANK
        self._report = bind(_report, state, stream, predictor, *_EXAMPLES)
        encoder._idle.append(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reporter, (self._encoder, *self._memory, self._is_ranked)

    def report(
        self,
        h: ArrayLike,
        bits: int,
        *,
        snr_db: float | None = None,
        rank: int | None = None,
        max_error: float | None = None,
    ) -> Report:
        """Take the newest estimate, at any scale. A refusal leaves the reporter as it was.

        Args:
            h: [ue_antenna, antenna, subcarrier] if the reporter has `ue_antennas`, otherwise
                [antenna, subcarrier].
            bits: The length, or with `max_error` the most that may be sent.
            snr_db: As for `Encoder.choose_rank`. With it, a precoder's report has `sinr_db`.
            rank: None chooses it, which needs `snr_db`.
            max_error: The report is as short as this error allows.
        """
        encoder, array = self._encoder, as_numbers("h", h)
        bits, layers = encoder._as_request(bits, rank)
        if rank is not None and not self._is_ranked:
            raise CsifbError("a rank needs an axis of UE antennas: make the reporter with `ue_antennas=`")
        if array.shape != self._shape:
            raise CsifbError(
                f"h has shape {array.shape}, and this reporter takes {self._shape}: pass "
                "[ue_antenna, antenna, subcarrier] with `ue_antennas=`, and [antenna, subcarrier] without"
            )
        wanted = 0 if rank is None and self._is_ranked else layers
        snr = math.nan if snr_db is None else as_snr_db(snr_db)
        target = 0.0 if max_error is None else _as_target(max_error)
        sinr_db = _NO_SINR if snr_db is None else np.empty(self._sinr_shape, _FLOAT32)
        out = np.empty(payload_size(bits), UINT8)
        state, (stream, predictor) = encoder._borrow(), self._memory
        try:
            reports = array[None] if self._is_ranked else array[None, None]
            channel = as_complex64(reports, state.tree.kernel.input)[0]
            status, sent, layers, error = self._report(
                state, stream, predictor, channel, bits, wanted, snr, target, out, sinr_db
            )
        finally:
            encoder._idle.append(state)
        if status:
            raise self._refusal(status, bits, wanted, max_error)
        payload, sinr = out.tobytes()[: payload_size(sent)], sinr_db[:, :layers] if len(sinr_db) else None
        return Report(payload, sent, layers if self._is_ranked else None, error, sinr)

    def skip(self) -> None:
        """Say that an estimate is missing, and so is its report."""
        skip(self._memory.predictor.tree.memory)

    def reset(self) -> None:
        """Forget all estimates, and make the next report intra, as after a change of cell."""
        break_step(self._memory.stream)
        reset(self._memory.predictor.tree.memory)

    def jitted(self) -> tuple[Callable[..., Any], Any]:
        """`(report, state)` for your own `@njit` code. The state is this same reporter.

        `status, bits, rank, error = report(state, h, bits, rank, snr_db, max_error, out, sinr_db)`

        A `rank` or a `max_error` of 0 and an `snr_db` of NaN stand for None. `sinr_db` is float32
        [subband, 4], or has no rows. The state has `skip()` and `reset()` too.
        """
        state = ReporterState(self._encoder._jitted_state(report_at=_report_address), *self._memory)
        return jitted_pair(
            _report_jitted, state, REPORTS[0] if self._is_ranked else REPORTS[0, 0], *_EXAMPLES[1:]
        )

    def _refusal(self, status: int, bits: int, rank: int, max_error: Any) -> CsifbError:
        if status == NO_SNR:
            return CsifbError("choosing a rank needs the link's SNR: pass `snr_db=`, or a `rank=`")
        if status == BAD_TARGET:
            return CsifbError(
                f"max_error must be a number between 0 and 1, not {max_error!r}: it is 1 - SGCS, or an NMSE "
                "as a ratio, so -10 dB is 0.1"
            )
        return bad_request(status, self._encoder.model, bits, rank) or bad_channel(
            status, "the estimate", self._shape, self._encoder.model, ("ue_antenna",), rank
        )


def _as_target(max_error: Any) -> float:
    """The kernel refuses NaN."""
    is_number = isinstance(max_error, (float, numbers.Real))
    return float(max_error) if is_number and 0 < max_error < 1 else math.nan
