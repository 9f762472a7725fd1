"""What one side of a stream remembers from one report to the next."""

from typing import Any, NamedTuple

import numpy as np

from .._compute.buffers import zeros
from .._compute.jit import inline
from .._compute.structs import copied

# The places in `Memory.fields`. All zero is a new stream.
IN_STEP = 0  # whether both sides hold the same reference
RANK = 1  # of the report that is held, or 0
REFRESH = 2  # every nth report is intra, unless this is 0
COUNT = 3  # of the reports so far
CODECS_OWN = 4
NUM_FIELDS = 16


class Memory(NamedTuple):
    fields: np.ndarray
    coefficients: np.ndarray  # none outside a stream

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, tuple(self)


def _unpickle(*members: np.ndarray) -> Memory:
    return copied(Memory(*members))


def new_memory(size: int, refresh: int = 0) -> Memory:
    memory = Memory(zeros(NUM_FIELDS, np.int64), zeros(size))
    memory.fields[REFRESH] = refresh
    return memory


@inline
def is_stream(memory: Memory) -> bool:
    return len(memory.coefficients) > 0


@inline
def break_step(memory: Memory) -> None:
    """The two sides' references may differ from here on."""
    memory.fields[IN_STEP] = 0


@inline
def may_predict(memory: Memory) -> bool:
    """Whether the encoder's next report may be inter."""
    fields = memory.fields
    return bool(fields[IN_STEP] != 0 and (fields[REFRESH] == 0 or fields[COUNT] % fields[REFRESH] != 0))
