"""Buffers that are sized once, at load."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

_CACHE_LINE = 64
Tree = TypeVar("Tree")


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.complex64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(
    values: ArrayLike, dtype: DTypeLike = np.complex64, shape: tuple[int, ...] | None = None
) -> np.ndarray:
    """An aligned copy, padded with zeros to `shape`."""
    source = np.asarray(values)
    copy = zeros(shape or source.shape, dtype)
    copy[tuple(map(slice, source.shape))] = source
    return copy


def as_tables(tree: Tree) -> Tree:
    """Make the arrays of a nested tuple read-only. Copies of a state share those, as C's states do."""
    if isinstance(tree, tuple):
        for member in tree:
            as_tables(member)
    elif isinstance(tree, np.ndarray):
        tree.flags.writeable = False
    return tree


class Room:
    """Hands out parts of a buffer that lies idle at times, and new memory once that is used up.

    Whoever takes a part must write it before reading it, in every call.
    """

    def __init__(self, buffer: np.ndarray | None = None) -> None:
        self._rest = zeros(0, np.uint8) if buffer is None else buffer.view(np.uint8)

    def take(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.complex64) -> np.ndarray:
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if not 0 < size <= len(self._rest):
            return zeros(shape, dtype)
        part, self._rest = self._rest[:size], self._rest[round_up(size, _CACHE_LINE) :]
        return part.view(dtype).reshape(shape)


def allocations(tree: Any) -> dict[int, np.ndarray]:
    """The blocks of memory that the arrays of a nested tuple lie in, by their ids."""
    if isinstance(tree, tuple):
        return {key: block for member in tree for key, block in allocations(member).items()}
    if not isinstance(tree, np.ndarray):
        return {}
    block = tree.base if isinstance(tree.base, np.ndarray) else tree
    return {id(block): block}


def count_bytes(tree: Any) -> int:
    return sum(block.nbytes for block in allocations(tree).values())
