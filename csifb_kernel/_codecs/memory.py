"""What one side of a stream remembers from one report to the next."""

from typing import Any, NamedTuple

import numpy as np

from .._compute.jit import inline
from .._compute.structs.buffers import zeros
from .._compute.structs.packing import SOURCE_TAG, copied

# The places in `StreamMemory.fields`. All zero is a new stream.
IN_STEP = 0  # whether both sides hold the same reference
RANK = 1  # of the report that is held, or 0
REFRESH = 2  # every nth report is intra, unless this is 0. It has this place in every version
COUNT = 3  # of the reports so far
CODECS_OWN = 4
NUM_FIELDS = 16


class StreamMemory(NamedTuple):
    fields: np.ndarray
    coefficients: np.ndarray  # none outside a stream

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (*self, SOURCE_TAG)


class Memory(NamedTuple):
    """Users' caches from release 0.3 look this name up before they find that they are out of date."""

    fields: np.ndarray
    coefficients: np.ndarray


def _unpickle(fields: np.ndarray, coefficients: np.ndarray, source_tag: str = "") -> StreamMemory:
    """A stream from another version of csifb starts again."""
    if source_tag != SOURCE_TAG:
        return new_stream_memory(len(coefficients), fields[REFRESH])
    return copied(StreamMemory(fields, coefficients))


def new_stream_memory(size: int, refresh: int = 0) -> StreamMemory:
    memory = StreamMemory(zeros(NUM_FIELDS, np.int64), zeros(size))
    memory.fields[REFRESH] = refresh
    return memory


@inline
def is_stream(memory: StreamMemory | None) -> bool:
    """An encoder that gets None in the place of an empty memory does not compile inter coding."""
    return False if memory is None else len(memory.coefficients) > 0


@inline
def break_step(memory: StreamMemory) -> None:
    """The two sides' references may differ from here on."""
    memory.fields[IN_STEP] = 0


@inline
def may_be_inter(memory: StreamMemory) -> bool:
    """Whether the encoder's next report may be inter."""
    fields = memory.fields
    return bool(fields[IN_STEP] != 0 and (fields[REFRESH] == 0 or fields[COUNT] % fields[REFRESH] != 0))
