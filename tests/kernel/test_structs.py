"""Trees of arrays as C structs, and the calls between kernels."""

import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest

from csifb_kernel._compute.buffers import Room, count_bytes, zeros
from csifb_kernel._compute.jit import compiled, kernel
from csifb_kernel._compute.structs import pack, part, unpack


class Inner(NamedTuple):
    gain: float
    sides: tuple


class Outer(NamedTuple):
    count: int
    inner: Inner
    table: np.ndarray


@kernel
def weigh(inner, value):
    return inner.gain * value + inner.sides[1]


def read(packed):
    tree = unpack(packed)
    return weigh(tree.inner, tree.table[1, 2]) + part(tree.table, 3, (1, 2))[0, 1] + tree.count


def tree_of(dtype):
    return Outer(-7, Inner(0.5, (1, 100)), np.arange(6, dtype=dtype).reshape(2, 3))


def test_kernels_read_what_python_reads_for_each_layout_and_after_a_pickle():
    jitted = compiled(read)
    for dtype in (np.int16, np.float64):
        packed = pickle.loads(pickle.dumps(pack(tree_of(dtype))))
        assert jitted(packed) == read(packed) == 2.5 + 100 + 4 - 7


def test_dispatch_tells_layouts_apart_inside_tuples():
    first = numba.njit(lambda pair: unpack(pair[0]).table[1, 2])
    assert [first((pack(tree_of(dtype)), 0)) for dtype in (np.int8, np.float64)] == [5, 5]


def test_a_mistake_in_a_callee_is_a_typing_error():
    with pytest.raises(numba.TypingError, match="sides"):
        compiled(lambda packed: weigh(unpack(packed), 1))(pack(tree_of(int)))


def test_parts_of_a_room_are_apart_from_each_other_and_counted_once():
    whole = zeros(100)
    room = Room(whole)
    first, second, too_large = room.take(3), room.take((4, 5), np.int64), room.take(80)
    assert np.shares_memory(whole, second)
    assert not np.shares_memory(first, second)
    assert not np.shares_memory(whole, too_large)
    assert 800 <= count_bytes((whole, first, second)) < 900
