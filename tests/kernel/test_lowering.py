"""Our shorter IR must mean what Python means."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csifb_kernel._compute.compiler import shortcuts
from csifb_kernel._compute.jit import compiled, kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
SMALL = st.integers(-40, 40)


@kernel
def loops(start, stop, step):
    digits = 0
    for index in range(start, stop, step):
        digits = (digits * 83 + index) % 1_000_003
    for index in range(start, stop):
        for other in range(index):
            digits += other
    return digits


@kernel
def arithmetic(whole, other, real, value):
    integers = whole // 8, whole % 8, whole // 1, whole % 1, whole // 6, whole % -4, int(real), int(whole > 0)
    extremes = min(whole, other, 3), max(whole, other), min(real, whole), max(0.5, real)
    return integers, extremes, value * value.conjugate() * 1j, value * real


@kernel
def around_nan(value):
    return min(value, 1.0), min(1.0, value), max(value, 1.0), max(1.0, value)


@kernel
def pick(index):
    return (4, 5)[index]


@kernel
def pick_twice(index):
    return pick(0) + pick(index)


jitted_loops = compiled(lambda start, stop, step: loops(start, stop, step))
jitted_arithmetic = compiled(lambda a, b, c, d: arithmetic(a, b, c, d))


@given(SMALL, SMALL, SMALL.filter(bool))
def test_loops_run_as_in_python(start, stop, step):
    assert jitted_loops(start, stop, step) == loops(start, stop, step)


def test_a_step_of_zero_gives_no_rounds():
    assert jitted_loops(-9, 0, 0) == jitted_loops(9, 0, 0) == 0


@given(SMALL, SMALL, SMALL, SMALL)
def test_arithmetic_is_pythons(whole, other, quarters, imag):
    arguments = whole, other, quarters / 4, complex(other, imag)
    assert jitted_arithmetic(*arguments) == arithmetic(*arguments)


def test_min_and_max_keep_a_nan_only_if_it_comes_first():
    np.testing.assert_array_equal(compiled(lambda value: around_nan(value))(math.nan), around_nan(math.nan))


def test_an_exception_passes_through_kernels():
    caller = compiled(lambda index: pick_twice(index))
    assert caller(1) == 9
    with pytest.raises(IndexError):
        caller(2)


@kernel
def root_or_none(value):
    return math.sqrt(value) if value >= 0 else None


@kernel
def root_or_seven(value):
    root = root_or_none(value)
    return 7.0 if root is None else root + 0.0


def test_a_result_of_none_is_no_exception():
    assert compiled(lambda value: (root_or_seven(value), root_or_seven(-value)))(4.0) == (2, 7)


def test_these_functions_take_our_lowering_and_link_no_helper():
    kinds = numba.int64, numba.int64, numba.float64, numba.complex128
    for function, arguments in (arithmetic, kinds), (loops, kinds[:1] * 3):
        library = shortcuts.Subroutine(None, function, arguments, False).library
        assert {each.name for each in library._linking_libraries} <= {"nrt"}
