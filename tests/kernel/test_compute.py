"""Each building block against a plain NumPy statement of the same maths."""

import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel._codecs.pca.bins import from_bins, to_bins, work_size
from csifb_kernel._codecs.pca.load.ordering import order_rows
from csifb_kernel._codecs.pca.load.plans import plan_dft
from csifb_kernel._codecs.pca.load.spectra import as_words
from csifb_kernel._codecs.pca.load.tiling import Entries, pack_panels, pack_tiles
from csifb_kernel._codecs.pca.panels import multiply_panels
from csifb_kernel._codecs.pca.tiles import TILE_ROWS, multiply_tiles
from csifb_kernel._compute.jit import compiled
from csifb_kernel._compute.simd import lanes, vector
from csifb_kernel._compute.simd.width import LANES, lanes_for
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._compute.structs.buffers import zeros
from csifb_kernel._dsp.products import (
    correlate,
    covariance_row,
    dot_parts,
    inner,
    multiply,
    multiply_parts,
    scale_rows,
    window_energy,
)
from csifb_kernel._dsp.scaling import rescale
from csifb_kernel._format.geometry import Sides
from tests.support import gaussian

SIDES = st.integers(1, 9)
LENGTHS = st.sampled_from([1, 2, 3, 13, 16, 25, 30, 49, 52, 160])
to_bins, from_bins, multiply, multiply_panels, multiply_tiles, inner, rescale = map(
    compiled, (to_bins, from_bins, multiply, multiply_panels, multiply_tiles, inner, rescale)
)
correlate, dot_parts, multiply_parts, scale_rows, window_energy = map(
    compiled, (correlate, dot_parts, multiply_parts, scale_rows, window_energy)
)
covariance_row = compiled(covariance_row)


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
    vector.prefetch(data, 1 << 40)
    vector.scatter(out[8 * LANES :], picks, 0, vector.times_minus_i(a))
    vector.transpose(data, 3, picks, 1, out, 50_000, LANES + 1)


def test_vector_operations_compile_to_their_numpy_meaning():
    rng = np.random.default_rng(0)
    words = rng.integers(0, 2**32, 17, np.uint32) & np.uint32(0xBFFFBFFF)
    picks = rng.choice(49_000, 9, replace=False).astype(np.uint16)
    jitted, plain = gaussian(2, 50_100), gaussian(2, 50_100)
    compiled(every_operation)(jitted[0], picks, words, jitted[1])
    every_operation(plain[0], picks, words, plain[1])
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


def some_bins(size, share):
    return np.random.default_rng(0).permutation(size)[: max(1, int(share * size))].astype(np.uint32)


@given(SIDES, SIDES, LENGTHS, st.floats(0, 1))
def test_dft_to_bins_matches_numpy(num_x, num_y, length, share):
    channel, bins = gaussian(num_x * num_y, length), some_bins(num_x * num_y * length, share)
    plan, slots = plan_dft(Sides(num_x, num_y, length), bins, False, HEAP, HEAP)
    work, out = zeros(work_size(*channel.shape)), zeros(len(plan.places))
    assert np.isnan(to_bins(plan, channel * np.complex64(np.nan), work, out))  # and leaves no trace
    assert to_bins(plan, channel, work, out) == pytest.approx(np.sum(np.abs(channel) ** 2), rel=1e-5)
    spectrum = np.fft.fftn(channel.reshape(num_x, num_y, length)).ravel()
    assert_allclose(out[slots[bins]], spectrum[bins], atol=3e-6 * np.abs(spectrum).max())


@given(SIDES, SIDES, LENGTHS, st.floats(0, 1))
def test_dft_from_bins_matches_numpy(num_x, num_y, length, share):
    mean, bins = gaussian(num_x * num_y, length), some_bins(num_x * num_y * length, share)
    plan, slots = plan_dft(Sides(num_x, num_y, length), bins, True, HEAP, HEAP)
    spectrum, out = zeros(mean.size), np.empty_like(mean)
    listed, by_lines = (
        zeros(len(plan.places)),
        np.pad(mean, ((0, 0), (0, -length % 8))).reshape(len(mean), -1, 8),
    )
    spectrum[bins] = listed[slots[bins]] = gaussian(len(bins), seed=1)
    from_bins(plan, listed, by_lines.swapaxes(0, 1).copy(), 0.5, zeros(work_size(*mean.shape)), out)
    expected = np.fft.ifftn(spectrum.reshape(num_x, num_y, length), norm="forward").reshape(mean.shape) + mean
    assert_allclose(out, expected / 2, atol=3e-6 * np.abs(expected).max())


@given(st.integers(1, 50), st.integers(1, 50), st.sampled_from([0, 1, 3, 50]), st.booleans(), st.data())
def test_panel_product_matches_numpy_on_every_prefix(num_rows, num_columns, reach, is_analysis, data):
    given = (
        np.triu(np.tril(gaussian(num_rows, num_rows)), 1 - reach)
        if reach
        else gaussian(num_rows, num_columns)
    )
    matrix, entries, out = given.conj() if is_analysis else given.T, gaussian(50), zeros(64)
    rows, columns = (data.draw(st.integers(1, side)) for side in matrix.shape)
    values = given[np.tril_indices(num_rows)] if reach else given
    multiply_panels(
        pack_panels(values, given.shape, reach, is_analysis, 0.5, HEAP), rows, columns, entries, out
    )
    assert_allclose(out[:rows], matrix[:rows, :columns] @ entries[:columns] / 2, atol=1e-4)


def as_tiles(matrix, order):
    rows, columns = matrix[order].nonzero()
    entries = Entries(
        rows.astype(np.uint32), columns.astype(np.uint16), as_words(matrix[order][rows, columns]), 0
    )
    targets = np.append(order, len(matrix) + np.arange(-len(order) % TILE_ROWS)).astype(np.uint32)
    return pack_tiles(entries, targets, matrix.shape[1], np.uint16, HEAP, HEAP)


@given(st.integers(1, 40), st.integers(1, 90), st.floats(0.02, 1), st.data())
def test_tiled_product_matches_numpy_on_every_prefix(num_rows, num_columns, density, data):
    matrix = np.round(gaussian(num_rows, num_columns) * 20)
    matrix *= np.random.default_rng(1).random(matrix.shape) < density
    rows, columns = data.draw(st.integers(1, num_rows)), data.draw(st.integers(1, num_columns))
    entries, out = gaussian(num_columns) * (np.arange(num_columns) < columns), zeros(num_rows + TILE_ROWS)
    order = np.random.default_rng(2).permutation(num_rows)
    tiled = as_tiles(matrix, order)
    multiply_tiles(tiled, rows, columns, entries, out)
    assert_allclose(out[order[:rows]], matrix[order[:rows]] @ entries, atol=1e-3)


def test_rows_with_the_same_columns_are_brought_together():
    rng = np.random.default_rng(0)
    patterns = rng.permuted(np.tile(np.arange(60) < 8, (10, 1)), axis=1)
    matrix = rng.permutation(np.pad(patterns.repeat(TILE_ROWS, axis=0), ((0, 3), (0, 0))))
    order = order_rows(*matrix.nonzero())
    assert sorted(order) == np.flatnonzero(matrix.any(axis=1)).tolist()
    tiled = as_tiles(matrix, order)
    assert (len(tiled.whole.values), len(tiled.split.values)) == (10 * 8, 0)


@pytest.mark.parametrize("exponent", [-149, -126, -30, 30, 124])
def test_any_scale_is_brought_into_range_without_rounding(exponent):
    channel, out = np.array([3, -1j, 2 + 7j]), zeros(3)
    assert rescale((channel * 2.0**exponent).astype(np.complex64), out) == 8 * 2.0**exponent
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


@given(st.integers(0, 30), st.integers(0, 3), SIDES)
def test_sums_over_windows_match_numpy(length, lag, num_rows):
    data = gaussian(num_rows, 40)
    window, own, shifted = (data.ravel(), 1, 40), data[:, 1 : 1 + length], data[:, 1 + lag : 1 + lag + length]
    assert correlate(window, lag, num_rows, length) == pytest.approx(np.vdot(own, shifted), abs=1e-3)
    assert window_energy(window, num_rows, length) == pytest.approx(np.vdot(own, own).real, abs=1e-3)
    assert dot_parts(data, 1, data, 1 + lag, length) == pytest.approx(
        np.vdot(own[0], shifted[0]).real, abs=1e-3
    )


@given(SIDES, SIDES, st.integers(1, 20))
@example(8, 3, LANES)
@example(19, 5, LANES)
def test_products_with_real_matrices_and_row_factors_match_numpy(rows, depth, columns):
    left, right, (out, scaled) = (
        gaussian(rows, depth),
        gaussian(depth, columns).real,
        zeros((2, rows * columns)),
    )
    doubled = (right * np.complex64(1 + 1j)).ravel()
    multiply_parts(
        (left.ravel(), 0, depth), 1, (doubled, 0, columns), (out, 0, columns), (rows, depth, columns)
    )
    scale_rows((out, 0, columns), gaussian(2), (scaled, 0, columns), rows, columns)
    assert_allclose(scaled, (left @ right * np.resize(gaussian(2), (rows, 1))).ravel(), atol=1e-4)


@given(SIDES, st.integers(1, 4), st.integers(1, 20))
def test_a_covariance_matches_numpy(side, num_blocks, length):
    tensor, out = gaussian(num_blocks, side, length), zeros(side + 2)
    covariance_row((tensor.ravel(), 0, side * length), side - 1, num_blocks, length, out, 1)
    assert_allclose(out, [0, *np.einsum("bl,brl->r", tensor[:, -1], tensor.conj()), 0], atol=1e-4)


def every_lane_operation(data, out):
    a, b = vector.load(data, 0), lanes.load_repeated(data, 9)
    results = (
        lanes.times(lanes.reverse(a), lanes.conjugate(b)),
        lanes.divide_parts(lanes.swap_parts(a), b) + lanes.fill(2.0, 3.0),
        lanes.inverse_root(lanes.add_parts(lanes.larger_parts(a, lanes.both(0.1)))),
        lanes.negative_parts(a) + lanes.load_leading(data, 1, 2, LANES - 1),
        lanes.times_conjugate(a, b),
        lanes.load_first(data, 19, 1) + lanes.load_first(data, 30, -1) + lanes.load_first(data, 2, 99),
        vector.times_parts(lanes.reversed_first(a, LANES - 1), lanes.leading(LANES - 1)),
    )
    for place in range(len(results)):
        vector.store(out, place * LANES, results[place])
    quarters = lanes.deinterleave(a, vector.load(data, 3), vector.load(data, 7), vector.load(data, 12))
    for place in range(4):
        vector.store(out, (len(results) + place) * LANES, quarters[place])
    lanes.store_first(out, 1, LANES - 1, a)


def sums_from_one_zero(data, out):
    first = second = untouched = vector.zero()
    first += vector.load(data, 0)
    second += vector.load(data, 0) * 2.0
    for place, result in enumerate((first, second, untouched)):
        vector.store(out, place * LANES, result)


@pytest.mark.parametrize("function", [sums_from_one_zero, compiled(sums_from_one_zero)], ids=["plain", "jit"])
def test_sums_that_start_from_one_zero_stay_apart(function):
    data, out = gaussian(LANES), zeros((3, LANES))
    function(data, out)
    assert_array_equal(out, [data, 2 * data, 0 * data])


def test_lane_operations_compile_to_their_numpy_meaning():
    jitted, plain = zeros((2, 11 * LANES))
    compiled(every_lane_operation)(gaussian(20), jitted)
    every_lane_operation(gaussian(20), plain)
    assert_allclose(jitted, plain, rtol=1e-5)
