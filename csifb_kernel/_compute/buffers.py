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


def overlaid(size: int, *sizes: int) -> list[np.ndarray]:
    """A complex buffer of `size`, then others that lie in the same memory, one after another."""
    starts = np.cumsum([0, *(round_up(other, _CACHE_LINE // 8) for other in sizes)])
    whole = zeros(max(size, starts[-1]))
    return [
        whole[:size],
        *(whole[start : start + other] for start, other in zip(starts, sizes, strict=False)),
    ]


def cut_from(room: np.ndarray, size: int) -> np.ndarray:
    """The start of a complex buffer that lies idle, or a new one if that is too small."""
    return room[:size] if size <= len(room) else zeros(size)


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
