"""What the encoder and the decoder share: tables, spare scratch, and the split of a batch."""

import collections
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, get_args

from .._codecs.interface import Codec, Engine, PathChoice
from .._codecs.memory import StreamMemory, new_stream_memory
from .._compute.structs.buffers import count_bytes
from .._compute.structs.packing import Packed, Recipe, pack
from .._errors import CsifbError, whole_number
from .._format.geometry import MAX_BITS, MAX_RANK
from .kernels import NO_MEMORY, State, limits_of
from .model import Model, check_model
from .refusals import no_ranks

# Long enough to hide the hand-over between threads, short enough to keep them evenly loaded.
_CHUNK_ROWS = 32


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Endpoint:
    def __init__(self, model: Model, path: PathChoice, build: Callable[[Codec], Engine]) -> None:
        check_model(model)
        if not isinstance(path, str) or path not in get_args(PathChoice):
            raise CsifbError(f"path must be 'auto', 'tuned' or 'dense', not {path!r}")
        self._model, self._max_rank = model, model.max_rank
        self._shape = model.shape
        self._engine = build(model._codec)
        self._idle = [self._new_state()]

    @property
    def model(self) -> Model:
        """The model in use."""
        return self._model

    @property
    def path(self) -> str:
        """Which kernel runs: "tuned" or "dense"."""
        return self._engine.path

    @property
    def nbytes(self) -> int:
        """Bytes in the tables and scratch buffers that this object holds."""
        return count_bytes(tuple(self._idle))

    def __reduce__(self) -> tuple[Any, ...]:
        side: Any = type(self)
        return functools.partial(side, path=self.path), (self._model,)

    def _new_state(self, recipe: Recipe | None = None, **addresses: Any) -> Packed:
        limits = limits_of(self._model._summary)
        return pack(State(limits, self._engine.new_kernel(), NO_MEMORY, **addresses), recipe)

    def _jitted_state(self, **addresses: Any) -> Packed:
        """It holds only tables and scratch, so its pickle makes a new one from the model."""
        remake = functools.partial(Endpoint._jitted_state, self, **addresses)
        return self._new_state(lambda _tree: (remake, ()), **addresses)

    def _new_memory(self, refresh: int) -> StreamMemory:
        if not self._model._summary.memory_size:
            kind = (
                "a version 1 model" if self._model.codec == "adaptive" else f"the {self._model.codec} codec"
            )
            raise CsifbError(
                f"{kind} has no streams: train a new model with codec='adaptive' (--codec adaptive)"
            )
        return new_stream_memory(self._model._summary.memory_size, refresh)

    def _borrow(self) -> Packed:
        """Scratch for one call. Popping is atomic, so there is no lock for a fork to inherit."""
        try:
            return self._idle.pop()
        except IndexError:
            return self._new_state()

    def _as_request(self, bits: Any, rank: Any) -> tuple[int, int]:
        """The length and the number of layers, as integers for a kernel. It judges them."""
        if type(bits) is not int or not 0 < bits <= MAX_BITS:
            bits = whole_number("for this model, bits", bits, self._model.min_bits, self._model.max_bits)
        if rank is None:
            return bits, 1
        if not self._max_rank:
            raise no_ranks()
        return bits, rank if type(rank) is int and 0 < rank <= MAX_RANK else whole_number(
            "rank", rank, 1, MAX_RANK
        )

    def _in_parallel(self, count: int, threads: int | None, job: Callable[[Packed, slice], None]) -> None:
        """Run `job` over the chunks of a batch. The threads end with the call, which keeps fork safe."""
        threads = _usable_cores() if threads is None else whole_number("threads", threads, 1)
        starts = range(0, max(count, 1), _CHUNK_ROWS)  # the kernel judges an empty batch's request too
        remaining = iter(starts)  # shared: taking the next item is atomic
        refusals: dict[int, CsifbError] = {}

        def work() -> None:
            state = self._borrow()
            try:
                for start in remaining:
                    job(state, slice(start, start + _CHUNK_ROWS))
            except CsifbError as error:
                refusals[start] = error
            finally:
                collections.deque(remaining, maxlen=0)  # after a refusal or an interrupt, all stop
                self._idle.append(state)

        # The caller works too: it is already on a core, where a new thread may wait for one.
        with ThreadPoolExecutor(threads) as pool:
            helpers = [pool.submit(work) for _ in range(min(threads, len(starts)) - 1)]
            work()
        del self._idle[1:]
        for helper in helpers:
            helper.result()
        if refusals:
            raise refusals[min(refusals)]
