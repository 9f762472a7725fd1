"""The channel predictor, as Python and users' own Numba code see it."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from .._compute.compiler.addresses import address_of, by_address
from .._compute.jit import bind, cached_kernel, inline
from .._compute.methods import with_methods
from .._compute.structs.arena import HEAP
from .._compute.structs.buffers import as_tables
from .._compute.structs.packing import SOURCE_TAG, Packed, pack, part, unpack
from .._dsp.cells import Grid, new_grid
from .._errors import CsifbError, whole_number
from .._format.geometry import MAX_UE_ANTENNAS, Sides
from .._prediction.entry import predict, reset, skip
from .._prediction.state import MOST_AHEAD, PredictorMemory, new_predictor_memory
from .._statuses import BAD_SHAPE
from .arrays import COMPLEX64, as_numbers, check_output
from .jitted import array_check, report_shape
from .model import Model, check_model
from .refusals import bad_values
from .user import PerUser, jitted_pair

_CHANNEL = np.empty((1, 1, 1), COMPLEX64)


class _State(NamedTuple):
    grid: Grid
    memory: PredictorMemory
    num_ue_antennas: int
    update_at: Any  # for users' kernels: the address of `_update`


@cached_kernel
def _update(packed: Packed, h: np.ndarray, out: np.ndarray) -> int:
    state = unpack(packed)
    return predict(state.grid, state.memory, state.num_ue_antennas, h, out)


def _update_address(packed: Packed) -> int:
    return address_of(_update, packed, _CHANNEL, _CHANNEL)


def _new_state(
    array: tuple[int, int], num_subcarriers: int, num_ue_antennas: int, ahead: float | None
) -> Packed:
    settings = array, num_subcarriers, num_ue_antennas, ahead
    grid = as_tables(new_grid(Sides(*array, num_subcarriers), HEAP))
    memory = new_predictor_memory(grid, num_ue_antennas, ahead or 0.0)
    state = _State(grid, memory, num_ue_antennas, 0 if ahead is None else _update_address)
    return pack(state, lambda tree: (_unpickle, (settings, tuple(tree.memory), SOURCE_TAG)))


def count_ue_antennas(ue_antennas: int | None) -> int:
    return 1 if ue_antennas is None else whole_number("ue_antennas", ue_antennas, 1, MAX_UE_ANTENNAS)


def new_predictor(model: Model, num_ue_antennas: int, ahead: float) -> Packed:
    if isinstance(ahead, bool) or not isinstance(ahead, numbers.Real) or not 0 <= ahead <= MOST_AHEAD:
        raise CsifbError(f"ahead must be a number of intervals from 0 to {MOST_AHEAD}, not {ahead!r}")
    return _new_state(model.array, model.shape[1], num_ue_antennas, float(ahead))


def idle_predictor(num_ue_antennas: int) -> Packed:
    """For a reporter that predicts nothing. It has a predictor's type, and no kernel to call."""
    return _new_state((1, 1), 1, num_ue_antennas, None)


def _unpickle(settings: tuple[Any, ...], memory: tuple[np.ndarray, ...], source_tag: str) -> Packed:
    """The tables are made anew, for this vector width. A predictor from another version starts again."""
    packed = _new_state(*settings)
    if source_tag == SOURCE_TAG:
        for own, saved in zip(packed.tree.memory, memory, strict=True):
            own[:] = saved
    return packed


@with_methods
class PredictorState(NamedTuple):
    packed: Packed

    @inline
    def skip(self) -> None:
        skip(unpack(self.packed).memory)

    @inline
    def reset(self) -> None:
        reset(unpack(self.packed).memory)


update_by_address = by_address(_update, types.int64, _CHANNEL, _CHANNEL)
_check_h, _check_out = (
    array_check("h", types.complex64, 2),
    array_check("out", types.complex64, 2, written=True),
)


@cached_kernel
def _update_jitted(state: PredictorState, h: np.ndarray, out: np.ndarray) -> int:
    _check_h(h)
    _check_out(out)
    estimate, future = part(h, 0, report_shape(h)), part(out, 0, report_shape(out))
    return update_by_address(unpack(state.packed).update_at, state.packed, estimate, future)


class Predictor(PerUser[Packed]):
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
        count = count_ue_antennas(ue_antennas)
        packed = new_predictor(model, count, ahead)
        self.__setstate__((model.shape if ue_antennas is None else (count, *model.shape), packed))

    def __getstate__(self) -> tuple[tuple[int, ...], Packed]:
        return self._shape, self._memory

    def __setstate__(self, state: tuple[tuple[int, ...], Packed]) -> None:
        self._shape, self._memory = state
        self._update = bind(_update, self._memory, _CHANNEL, _CHANNEL)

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
        axis = None if len(self._shape) == 2 else ...
        status = self._update(self._memory, estimate[axis], out[axis])
        if status == BAD_SHAPE:
            raise CsifbError(f"out has shape {out.shape}: make it {self._shape}, as the estimate is")
        if status:
            raise bad_values(status, "the estimate", " as complex64: call skip() in its place")

    def skip(self) -> None:
        """Say that an estimate is missing."""
        skip(self._memory.tree.memory)

    def reset(self) -> None:
        """Forget all estimates, as after a change of cell. Another panel or band takes a new predictor."""
        reset(self._memory.tree.memory)

    def jitted(self) -> tuple[Callable[..., int], Any]:
        """`(update, state)` for your own `@njit` code: `status = update(state, h, out)`.

        The state is this same predictor, and has `skip()` and `reset()` too.
        """
        example = _CHANNEL if len(self._shape) == 3 else _CHANNEL[0]
        return jitted_pair(_update_jitted, PredictorState(self._memory), example, example)

    def _as_estimate(self, h: ArrayLike) -> np.ndarray:
        estimate = as_numbers("h", h)
        if estimate.shape != self._shape:
            raise CsifbError(
                f"h has shape {estimate.shape}, and this predictor takes {self._shape}: pass "
                "[ue_antenna, antenna, subcarrier] with `ue_antennas=`, and [antenna, subcarrier] without"
            )
        if estimate.dtype == COMPLEX64 and estimate.flags.c_contiguous:
            return estimate
        spare = self._memory.tree.memory.values[: estimate.size].reshape(self._shape)
        with np.errstate(all="ignore"):  # the result keeps the scale, so complex64 must hold it
            np.copyto(spare, estimate)
        return np.asarray(spare)
