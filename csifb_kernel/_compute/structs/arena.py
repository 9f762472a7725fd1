"""Memory that is handed out in turn. Two buffers share it unless some stage needs them both."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..jit import compiled_as, inline, kernel
from .buffers import CACHE_LINE, round_up, zeros
from .packing import recast

Tree = TypeVar("Tree")
NUM_STAGES = 8


class Room(NamedTuple):
    """Each stage has a stack, and a buffer goes on top of all those of the stages that it lives through."""

    memory: np.ndarray  # uint8. Where Python gives none, each buffer comes from the heap
    tops: np.ndarray  # [stage]
    stages: int  # a bit for each


class Arena(NamedTuple):
    """Where a kernel's scratch lies."""

    shared: Room
    own: Room  # for small buffers, which start as zeros


HEAP = Room(np.empty(0, np.uint8), np.zeros(NUM_STAGES, np.int64), 0)


@inline
def during(room: Room, stages: int) -> Room:
    return Room(room.memory, room.tops, stages)


@kernel
def top_of(room: Room) -> int:
    top = 0
    for stage in range(NUM_STAGES):
        top = max(top, int(room.tops[stage]) if room.stages >> stage & 1 else 0)
    return top


@kernel
def reserve(room: Room, nbytes: int) -> int:
    """Returns where they start."""
    start = top_of(room)
    for stage in range(NUM_STAGES):
        if room.stages >> stage & 1:
            room.tops[stage] = round_up(start + nbytes, CACHE_LINE)
    return start


def _take(room: Room, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    nbytes = recast(room.memory, 0, shape, dtype).nbytes
    start = reserve(room, nbytes)
    if start + nbytes > len(room.memory):
        raise MemoryError
    return recast(room.memory, start, shape, dtype)


@compiled_as(_take)
def take(room: Room, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """A buffer on a cache line. If stages share the room, it may hold anything. Otherwise it holds zeros."""
    start = reserve(room, math.prod(shape) * np.dtype(dtype).itemsize)
    return recast(room.memory, start, shape, dtype) if len(room.memory) else zeros(shape, dtype)


@kernel
def take_complex(room: Room, count: int) -> np.ndarray:
    return take(room, (count,), np.complex64)


def in_one_arena(build: Callable[[Arena], Tree]) -> Tree:
    """Build once to learn the size, and again in that much memory."""
    sizing = Room(HEAP.memory, np.zeros_like(HEAP.tops), 0)
    build(Arena(sizing, HEAP))
    return build(Arena(Room(zeros(sizing.tops.max(), np.uint8), np.zeros_like(HEAP.tops), 0), HEAP))
