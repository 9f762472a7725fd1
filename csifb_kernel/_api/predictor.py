"""The channel predictor, as Python and users' own Numba code see it."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from .._compute.addresses import address_of, by_address
from .._compute.buffers import count_bytes
from .._compute.jit import bind, cached_kernel, inline
from .._compute.methods import with_methods
from .._compute.structs import Packed, pack, part, unpack
from .._dsp.cells import Grid, new_grid
from .._errors import CsifbError, whole_number
from .._format.geometry import MAX_UE_ANTENNAS
from .._prediction.entry import predict, reset, skip
from .._prediction.memory import MOST_AHEAD, Memory, new_memory
from .._statuses import ALL_ZERO
from .arrays import COMPLEX64, as_array, check_output
from .jitted import array_check, report_shape
from .model import Model, check_model

_CHANNEL = np.empty((1, 1, 1), COMPLEX64)


class _State(NamedTuple):
    grid: Grid
    memory: Memory
    num_ue_antennas: int
    update_at: Any  # for users' kernels: the address of `_update`


@cached_kernel
def _update(packed: Packed, h: np.ndarray, out: np.ndarray) -> int:
    state = unpack(packed)
    return predict(state.grid, state.memory, state.num_ue_antennas, h, out)


def _update_address(packed: Packed) -> int:
    return address_of(_update, packed, _CHANNEL, _CHANNEL)


@with_methods
class PredictorState(NamedTuple):
    packed: Packed

    @inline
    def skip(self) -> None:
        skip(unpack(self.packed).memory)

    @inline
    def reset(self) -> None:
        reset(unpack(self.packed).memory)


_update_by_address = by_address(_update, types.int64, _CHANNEL, _CHANNEL)
_check_h, _check_out = (
    array_check("h", types.complex64, 2),
    array_check("out", types.complex64, 2, written=True),
)


@cached_kernel
def _update_jitted(state: PredictorState, h: np.ndarray, out: np.ndarray) -> int:
    _check_h(h)
    _check_out(out)
    estimate, future = part(h, 0, report_shape(h)), part(out, 0, report_shape(out))
    return _update_by_address(unpack(state.packed).update_at, state.packed, estimate, future)


class Predictor:
    """Predicts one UE's channel from its estimates so far, which must come at equal intervals.

    Args:
        model: Any model for the panel and the band. The predictor itself needs no training.
        ue_antennas: With this, a channel is [ue_antenna, antenna, subcarrier], and without it
            [antenna, subcarrier].
        ahead: How many intervals after the newest estimate, from 0 to 4. 0 only removes noise.

    >>> predictor = Predictor(model, ue_antennas=2, ahead=1.0)
    >>> payload = ue.encode(predictor.update(h), 111, rank=1)
    """

    __module__ = "csifb_kernel"

    def __init__(self, model: Model, ue_antennas: int | None = None, ahead: float = 1.0) -> None:
        check_model(model)
        count = 1 if ue_antennas is None else whole_number("ue_antennas", ue_antennas, 1, MAX_UE_ANTENNAS)
        if isinstance(ahead, bool) or not isinstance(ahead, numbers.Real) or not 0 <= ahead <= MOST_AHEAD:
            raise CsifbError(f"ahead must be a number of intervals from 0 to {MOST_AHEAD}, not {ahead!r}")
        grid = new_grid(model._codec.geometry)
        state = _State(grid, new_memory(grid, count, float(ahead)), count, _update_address)
        self.__setstate__((model.shape if ue_antennas is None else (count, *model.shape), pack(state)))

    def __getstate__(self) -> tuple[tuple[int, ...], Packed]:
        return self._shape, self._packed

    def __setstate__(self, state: tuple[tuple[int, ...], Packed]) -> None:
        self._shape, self._packed = state
        self._update = bind(_update, self._packed, _CHANNEL, _CHANNEL)

    def update(self, h: ArrayLike) -> np.ndarray:
        """Take the newest estimate, and return the prediction as complex64 of the same shape.

        It continues that estimate's scale, common phase and timing. A refused estimate changes nothing.
        """
        out = np.empty(self._shape, COMPLEX64)
        self.update_into(h, out)
        return out

    def update_into(self, h: ArrayLike, out: np.ndarray) -> None:
        """Write what `update` returns to `out`, which may be `h`. No buffer is allocated."""
        estimate = self._as_estimate(h)
        check_output(out, COMPLEX64, len(self._shape))
        if out.shape != self._shape:
            raise CsifbError(f"out has shape {out.shape}: make it {self._shape}, as the estimate is")
        if len(self._shape) == 2:
            estimate, out = estimate[None], out[None]
        if status := self._update(self._packed, estimate, out):
            fault = "is all zero" if status == ALL_ZERO else "holds NaN or infinity"
            raise CsifbError(f"the estimate {fault} as complex64: call skip() in its place")

    def skip(self) -> None:
        """Say that an estimate is missing."""
        skip(self._packed.tree.memory)

    def reset(self) -> None:
        """Forget all estimates, as after a change of cell or band."""
        reset(self._packed.tree.memory)

    @property
    def nbytes(self) -> int:
        """Bytes that this predictor holds, with its tables and scratch."""
        return count_bytes((self._packed.tree, self._packed))

    def jitted(self) -> tuple[Callable[..., int], Any]:
        """`(update, state)` for your own `@njit` code: `status = update(state, h, out)`.

        The state is this same predictor, and has `skip()` and `reset()` too.
        """
        state, example = PredictorState(self._packed), _CHANNEL if len(self._shape) == 3 else _CHANNEL[0]
        bind(_update_jitted, state, example, example)
        return _update_jitted, state

    def _as_estimate(self, h: ArrayLike) -> np.ndarray:
        estimate = as_array("h", h)
        if estimate.dtype.kind not in "cfiu":
            raise CsifbError(f"h holds {estimate.dtype}: pass an array of complex numbers")
        if estimate.shape != self._shape:
            raise CsifbError(
                f"h has shape {estimate.shape}, and this predictor takes {self._shape}: pass "
                "[ue_antenna, antenna, subcarrier] with `ue_antennas=`, and [antenna, subcarrier] without"
            )
        if estimate.dtype == COMPLEX64 and estimate.flags.c_contiguous:
            return estimate
        spare = self._packed.tree.memory.values[: estimate.size].reshape(self._shape)
        with np.errstate(all="ignore"):  # the result keeps the scale, so complex64 must hold it
            np.copyto(spare, estimate)
        return np.asarray(spare)
