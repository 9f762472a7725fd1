"""The kernels as C calls them: one report at a time, with the arguments in a struct."""

from typing import Any, NamedTuple

import numpy as np

from csifb_kernel._api import kernels
from csifb_kernel._codecs.memory import StreamMemory
from csifb_kernel._compute.jit import inline
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._compute.structs.packing import Packed, pack, part, unpack
from csifb_kernel._dsp.cells import new_grid
from csifb_kernel._format.geometry import Sides
from csifb_kernel._prediction import entry as prediction
from csifb_kernel._prediction import state as predictor
from csifb_kernel._statuses import OK


class Call(NamedTuple):
    """`struct call` in c/internal.h."""

    fields: np.ndarray
    coefficients: np.ndarray
    reports: np.ndarray
    payloads: np.ndarray
    bits: int
    rank: int
    snr_db: float
    max_error: float
    sinr_db: np.ndarray
    outcome: np.ndarray  # the bits, the rank and the error


class Update(NamedTuple):
    """`struct update` in c/predict.c."""

    memory: predictor.PredictorMemory
    shape: tuple[int, int, int]
    h: np.ndarray  # flat, as `out` is
    out: np.ndarray


# Only the types of these matter.
_GRID = new_grid(Sides(1, 1, 1), HEAP)
_MEMORY = predictor.new_predictor_memory(_GRID, 1, 0.0)
EXAMPLE_CALL = pack(
    Call(
        *kernels.NO_MEMORY,
        kernels.REPORTS,
        kernels.PAYLOADS,
        0,
        0,
        0.0,
        0.0,
        np.empty((1, 1), np.float32),
        np.empty(3),
    )
)
EXAMPLE_GRID, EXAMPLE_MEMORY = pack(_GRID), pack(_MEMORY)
EXAMPLE_UPDATE = pack(Update(_MEMORY, (1, 1, 1), _MEMORY.values, _MEMORY.values))


def _from_source(function: Any) -> Any:
    """To be compiled with its caller, where Numba would call its machine code for this processor."""
    return inline(getattr(function, "py_func", function))


_encode_rows, _decode_rows, _choose_rank = map(
    _from_source, (kernels.encode_rows, kernels.decode_rows, kernels.choose_rank)
)


def encode(state: Packed, arguments: Packed) -> int:
    call = unpack(arguments)
    memory = StreamMemory(call.fields, call.coefficients)
    return _encode_rows(state, memory, call.reports, call.bits, call.rank, call.payloads)[0]


def decode(state: Packed, arguments: Packed) -> int:
    call = unpack(arguments)
    memory = StreamMemory(call.fields, call.coefficients)
    return _decode_rows(state, memory, call.payloads, call.bits, call.rank, call.reports)


def choose_rank(state: Packed, arguments: Packed) -> int:
    """A status, or minus the rank."""
    call = unpack(arguments)
    status, rank = _choose_rank(state, call.reports[0], call.bits, call.snr_db, call.rank)
    return status or -rank


def check_report(state: Packed, arguments: Packed) -> int:
    call = unpack(arguments)
    memory, channel, out = StreamMemory(call.fields, call.coefficients), call.reports[0], call.payloads[0]
    limits = unpack(state).limits
    return kernels.check_report(
        limits, memory, channel, call.bits, call.rank, call.snr_db, call.max_error, out, call.sinr_db
    )


def report(state: Packed, arguments: Packed) -> int:
    call = unpack(arguments)
    memory, channel, out = StreamMemory(call.fields, call.coefficients), call.reports[0], call.payloads[0]
    status, call.outcome[0], call.outcome[1], call.outcome[2] = kernels.report(
        unpack(state), memory, channel, call.bits, call.rank, call.snr_db, call.max_error, out, call.sinr_db
    )
    return status


def update_predictor(grid: Packed, arguments: Packed) -> int:
    call = unpack(arguments)
    h, out = part(call.h, 0, call.shape), part(call.out, 0, call.shape)
    return prediction.predict(unpack(grid), call.memory, len(h), h, out)


def skip_estimate(memory: Packed) -> int:
    prediction.skip(unpack(memory))
    return OK


def reset_predictor(memory: Packed) -> int:
    prediction.reset(unpack(memory))
    return OK
