"""Trees of arrays as C structs, and the calls between kernels."""

import copy
import itertools
from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csifb_kernel._compute.jit import compiled, kernel
from csifb_kernel._compute.structs.arena import during, in_one_arena, take_complex
from csifb_kernel._compute.structs.buffers import count_bytes
from csifb_kernel._compute.structs.packing import pack, part, unpack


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


def test_kernels_read_what_python_reads_for_each_layout_and_in_a_copy():
    jitted = compiled(read)
    for dtype in (np.int16, np.float64):
        packed = copy.deepcopy(pack(tree_of(dtype)))
        assert jitted(packed) == read(packed) == 2.5 + 100 + 4 - 7


def test_dispatch_tells_layouts_apart_inside_tuples():
    first = numba.njit(lambda pair: unpack(pair[0]).table[1, 2])
    assert [first((pack(tree_of(dtype)), 0)) for dtype in (np.int8, np.float64)] == [5, 5]


def test_a_mistake_in_a_callee_is_a_typing_error():
    with pytest.raises(numba.TypingError, match="sides"):
        compiled(lambda packed: weigh(unpack(packed), 1))(pack(tree_of(int)))


@given(st.lists(st.tuples(st.integers(1, 15), st.integers(1, 50)), min_size=1, max_size=12))
def test_buffers_that_live_through_the_same_stage_are_apart(requests):
    buffers = in_one_arena(
        lambda arena: [take_complex(during(arena.shared, stages), size) for stages, size in requests]
    )
    for (first, (stages, _)), (second, (others, _)) in itertools.combinations(
        zip(buffers, requests, strict=True), 2
    ):
        assert not (stages & others and np.shares_memory(first, second))
    assert all(buffer.ctypes.data % 64 == 0 for buffer in buffers)


def test_buffers_that_never_meet_share_memory_which_counts_once():
    first, second = in_one_arena(
        lambda arena: [take_complex(during(arena.shared, stage), 100) for stage in (1, 2)]
    )
    assert np.shares_memory(first, second)
    assert 800 <= count_bytes((first, second)) < 900
