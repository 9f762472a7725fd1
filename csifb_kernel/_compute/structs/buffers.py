"""Buffers that are sized once, at load."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..jit import inline

CACHE_LINE = 64
Tree = TypeVar("Tree")


@inline
def round_up(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.complex64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(values: ArrayLike, dtype: DTypeLike = np.complex64) -> np.ndarray:
    """An aligned copy."""
    copy = zeros(np.shape(values), dtype)
    copy[...] = values
    return copy


def as_tables(tree: Tree) -> Tree:
    """Make the arrays of a nested tuple read-only. Copies of a state share those, as C's states do."""
    if isinstance(tree, tuple):
        for member in tree:
            as_tables(member)
    elif isinstance(tree, np.ndarray):
        tree.flags.writeable = False
    return tree


def allocations(tree: Any) -> dict[int, np.ndarray]:
    """The blocks of memory that the arrays of a nested tuple lie in, by their ids."""
    if isinstance(tree, tuple):
        return {key: block for member in tree for key, block in allocations(member).items()}
    if not isinstance(tree, np.ndarray):
        return {}
    block = tree.base if isinstance(tree.base, np.ndarray) else tree
    return {id(block): block} | allocations(getattr(tree, "tree", None))  # a struct holds what it points to


def count_bytes(tree: Any) -> int:
    return sum(block.nbytes for block in allocations(tree).values())
