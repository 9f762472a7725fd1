"""Each building block against a plain NumPy statement of the same maths."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel._compute import vector
from csifb_kernel._compute.buffers import aligned, round_up, zeros
from csifb_kernel._compute.dft import plan_dft, transform
from csifb_kernel._compute.jit import compiled
from csifb_kernel._compute.panels import multiply_panels, pack_panels
from csifb_kernel._compute.products import inner, multiply
from csifb_kernel._compute.scaling import rescale
from csifb_kernel._compute.staging import stage
from csifb_kernel._compute.tiles import multiply_tiles, pack_tiles
from csifb_kernel._compute.width import LANES, lanes_for
from tests.support import gaussian

SIDES = st.integers(1, 9)
LENGTHS = st.sampled_from([1, 2, 3, 13, 16, 25, 30, 49, 52, 160])
transform, multiply, multiply_panels, multiply_tiles, inner, stage, rescale = map(
    compiled, (transform, multiply, multiply_panels, multiply_tiles, inner, stage, rescale)
)


def every_operation(data, picks, words, out):
    a, b = vector.load(data, 1), vector.gather(data, picks, 1)
    vector.store(out, 0, a + b * 2.0 - vector.times_i(a) * vector.at(data, 5))
    vector.store(out, LANES, vector.times_real(a, b) + vector.zero())
    vector.store(out, 2 * LANES, vector.times_imag(a, b))
    vector.store(out, 3 * LANES, vector.times_parts(a, b))
    vector.store(out, 4 * LANES, vector.unpack_low(words, 1))
    vector.store(out, 5 * LANES, vector.unpack_high(words, 1))
    vector.store(out, 6 * LANES, vector.load_strided(data, 2, 3, LANES - 1))
    out[7 * LANES] = vector.total(a)


def test_vector_operations_compile_to_their_numpy_meaning():
    rng = np.random.default_rng(0)
    words = rng.integers(0, 2**32, 17, np.uint32) & np.uint32(0xBFFFBFFF)
    inputs = gaussian(50_000), rng.integers(0, 50_000, 9, np.uint16), words
    jitted, plain = zeros(8 * LANES), zeros(8 * LANES)
    compiled(every_operation)(*inputs, jitted)
    every_operation(*inputs, plain)
    assert_allclose(jitted, plain, rtol=1e-5)


def test_vector_loads_honour_bounds_checks():
    checked = numba.njit(boundscheck=True)(lambda data, index: vector.total(vector.load(data, index)))
    assert checked(np.ones(LANES + 2, np.complex64), 2) == LANES
    with pytest.raises(IndexError):
        checked(np.ones(LANES + 2, np.complex64), 3)


@pytest.mark.parametrize(
    ("features", "lanes"),
    [("", 2), ("+neon,+sve", 2), ("+avx,-avx2", 2), ("+avx2,-avx512f,+fma", 4), ("+avx2,+avx512f", 8)],
)
def test_width_follows_the_targets_features(features, lanes):
    assert lanes_for(features) == lanes


@given(SIDES, SIDES, LENGTHS, st.booleans())
def test_dft_matches_numpy(num_x, num_y, length, from_spectrum):
    tensor = gaussian(num_x, num_y, length)
    source, expected = tensor.reshape(-1, length), np.fft.fftn(tensor).reshape(-1, length).T
    if from_spectrum:
        source, expected = source.T, expected.T
    plan = plan_dft((num_x, num_y), length, from_spectrum=from_spectrum)
    padded = aligned(source, shape=(len(source), round_up(source.shape[1], LANES)))
    work = aligned(padded.ravel(), shape=(2 * plan.half,))
    result = work[transform(plan, work) :][: len(expected) * round_up(expected.shape[1], LANES)].reshape(
        -1, round_up(expected.shape[1], LANES)
    )
    assert_allclose(
        result[: len(expected), : expected.shape[1]], expected, atol=3e-6 * np.abs(expected).max()
    )


@given(st.integers(1, 50), st.integers(1, 50), st.sampled_from([np.tril, np.triu, np.copy]), st.data())
def test_panel_product_matches_numpy_on_every_prefix(num_rows, num_columns, shape, data):
    matrix, entries, out = shape(gaussian(num_rows, num_columns)), gaussian(num_columns), zeros(64)
    rows, columns = data.draw(st.integers(1, num_rows)), data.draw(st.integers(1, num_columns))
    multiply_panels(pack_panels(matrix), rows, columns, entries, out)
    assert_allclose(out[:rows], matrix[:rows, :columns] @ entries[:columns], atol=1e-4)


@given(st.integers(1, 40), st.integers(1, 90), st.floats(0.02, 1), st.data())
def test_tiled_product_matches_numpy_on_every_prefix(num_rows, num_columns, density, data):
    matrix = np.round(gaussian(num_rows, num_columns) * 20)
    matrix *= np.random.default_rng(1).random(matrix.shape) < density
    rows, columns = data.draw(st.integers(1, num_rows)), data.draw(st.integers(1, num_columns))
    entries, out = gaussian(num_columns) * (np.arange(num_columns) < columns), zeros(48)
    multiply_tiles(
        pack_tiles(matrix.shape, *matrix.nonzero(), matrix[matrix != 0]), rows, columns, entries, out
    )
    assert_allclose(out[:rows], matrix[:rows] @ entries, atol=1e-3)


@given(SIDES, LENGTHS)
def test_staging_pads_rows_and_measures_power(num_antennas, length):
    channel = gaussian(num_antennas, length)
    work = np.ones(num_antennas * round_up(length, LANES), np.complex64)
    assert stage(channel, work) == pytest.approx(np.mean(np.abs(channel) ** 2), rel=1e-5)
    assert_array_equal(work.reshape(num_antennas, -1), np.pad(channel, ((0, 0), (0, -length % LANES))))


@pytest.mark.parametrize("exponent", [-149, -126, -30, 30, 124])
def test_any_scale_is_brought_into_range_without_rounding(exponent):
    channel, out = np.array([3, -1j, 2 + 7j]), zeros(3)
    assert rescale((channel * 2.0**exponent).astype(np.complex64), out) == 13 * 2.0**exponent
    assert_array_equal(out, channel / 8)


@given(SIDES, SIDES, st.integers(1, 21), st.booleans())
def test_matrix_product_matches_numpy(rows, depth, columns, transposed):
    left, right, out = gaussian(rows, depth), gaussian(depth, columns, seed=1), zeros(3 + rows * columns)
    window, step = ((left.T.ravel(), 0, 1), rows) if transposed else ((left.ravel(), 0, depth), 1)
    multiply(window, step, (right.ravel(), 0, columns), (out, 3, columns), (rows, depth, columns))
    assert_allclose(out, [0, 0, 0, *(left @ right).ravel()], atol=1e-5)


@given(st.integers(0, 30))
def test_inner_product_matches_numpy(length):
    data = gaussian(40)
    expected = np.vdot(data[1 : 1 + length], data[7 : 7 + length])
    assert inner(data, 1, data, 7, length) == pytest.approx(expected, abs=1e-4)
