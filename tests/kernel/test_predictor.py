"""The predictor's calls, and its filter against a plain statement of it."""

import copy
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError, Predictor
from csifb_kernel._compute.jit import compiled
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._compute.structs.buffers import zeros
from csifb_kernel._compute.structs.packing import pack, unpack
from csifb_kernel._dsp.cells import Grid, new_grid
from csifb_kernel._format.geometry import Geometry
from csifb_kernel._prediction import history
from csifb_kernel._prediction.state import COUNT, PredictorMemory, buffers_of, new_predictor_memory
from tests.plain_prediction import plain_predictions
from tests.support import PANEL, downlink, error_db, gaussian, moving, untrained

MODEL, USER = untrained(PANEL, 22), moving()[0]


class State(NamedTuple):
    grid: Grid
    memory: PredictorMemory


@compiled
def filter_once(packed, count, noise, cells):
    grid, held = unpack(packed).grid, unpack(packed).memory
    buffers, num_views = buffers_of(grid, held), len(cells) // grid.num_cells
    held.fields[COUNT] = count
    for index in range(len(cells)):
        buffers.expected[index] = cells[index]
    if count == 1:
        history.start_history(held, buffers)
    else:
        history.filter_cells(grid, held, buffers, num_views, noise, 0.0, True)
    for index in range(len(cells)):
        cells[index] = buffers.expected[index]


@pytest.mark.parametrize("kind", ["random", "tones", "static", "half empty"])
def test_each_cell_gets_its_wiener_filter(kind):
    grid = new_grid(Geometry((4, 2), 5).sides, HEAP)
    noise, shape = gaussian(9, 4, grid.num_cells), (1, 4, grid.num_cells)
    tones = gaussian(*shape, seed=1) * np.exp(1j * np.arange(9)[:, None, None] * gaussian(shape[2]).real)
    cells = {
        "random": noise,
        "tones": tones + 0.1 * noise,
        "static": tones[:1].repeat(9, axis=0),
        "half empty": noise * (np.arange(shape[2]) % 2),
    }[kind]
    packed, found = pack(State(grid, new_predictor_memory(grid, 2, 1.0))), zeros(cells.shape)
    found[:] = cells
    for now, row in enumerate(found):
        filter_once(packed, min(now + 1, 4), 0.02, row.reshape(-1))
    assert error_db(np.array(list(plain_predictions(cells, 0.02))), found[3:]) < -40  # bfloat16


def outputs(predictor, estimates):
    return np.array([predictor.update(h) for h in estimates])


def test_every_way_of_calling_agrees():
    expected = outputs(Predictor(MODEL, 4), USER)
    assert (expected.dtype, expected.shape) == (np.complex64, USER.shape)
    assert_array_equal(outputs(Predictor(MODEL, 4), np.asfortranarray(USER.astype(complex))), expected)
    predictor, in_place = Predictor(MODEL, 4), USER.copy()
    for h in in_place:
        predictor.update_into(h, h)
    assert_array_equal(in_place, expected)
    assert_array_equal(outputs(Predictor(MODEL), USER[:, 0]), outputs(Predictor(MODEL, 1), USER[:, :1])[:, 0])

    predictor.reset()
    outputs(predictor, USER[:5])
    for twin in (copy.deepcopy(predictor), pickle.loads(pickle.dumps(predictor)), predictor):
        assert_array_equal(outputs(twin, USER[5:]), expected[5:])


@pytest.mark.parametrize("gap", [1, 2, 4])
def test_a_reset_leaves_nothing_behind_even_if_a_gap_comes_early(gap):
    new, used = Predictor(MODEL, 4), Predictor(MODEL, 4)
    outputs(used, gaussian(*USER.shape) + USER[:1])
    used.reset()
    for predictor in (new, used):
        outputs(predictor, USER[:2])
        for _ in range(gap):
            predictor.skip()
    later = np.concatenate([USER[2:3], USER[3:6] + gaussian(*USER[3:6].shape) / 2])
    assert_array_equal(outputs(used, later), outputs(new, later))


@pytest.mark.parametrize("ue_antennas", [None, 4])
def test_users_kernels_can_call_it(ue_antennas):
    estimates, plain = (USER if ue_antennas else USER[:, 0].copy()), Predictor(MODEL, ue_antennas)
    update, state = Predictor(MODEL, ue_antennas).jitted()

    @numba.njit
    def run(state, estimates, out):
        update(state, estimates[9], out[0])
        state.reset()
        for now in range(6):
            update(state, estimates[now], out[now])
        state.skip()
        refused = update(state, estimates[0] * np.float32(0), out[6]), update(state, estimates[0, 1:], out[6])
        return update(state, estimates[7], out[6]), refused

    out, expected = np.empty_like(estimates[:7]), outputs(plain, estimates[:6])
    assert run(state, estimates, out) == (0, (5, 1))
    plain.skip()
    assert_array_equal(out, [*expected, plain.update(estimates[7])])


@pytest.mark.parametrize("scale", [1e-30, 1e-3, 1e30])
def test_the_result_continues_the_newest_estimates_scale_phase_and_timing(scale):
    jumped, turn = USER.copy(), (scale * np.exp(1j + 0.05j * np.arange(22))).astype(np.complex64)
    jumped[-1] *= turn
    found, expected = outputs(Predictor(MODEL, 4), jumped)[-1], outputs(Predictor(MODEL, 4), USER)[-1]
    assert error_db(expected, found.astype(complex) / turn) < -20


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (USER[0] * 0, "all zero"),
        (np.where(np.arange(22) == 21, np.nan, USER[0]), "NaN or infinity"),
        (USER[0].astype(complex) * 1e200, "NaN or infinity"),
        (USER[0, :2], r"takes \(4, 16, 22\)"),
        (USER[0, 0], "ue_antennas="),
        (np.full(USER[0].shape, "a"), "complex numbers"),
    ],
)
def test_a_refused_estimate_changes_nothing(h, message):
    predictor = Predictor(MODEL, 4)
    outputs(predictor, USER[:5])
    with pytest.raises(CsifbError, match=message):
        predictor.update(h)
    assert_array_equal(outputs(predictor, USER[5:]), outputs(Predictor(MODEL, 4), USER)[5:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Predictor("model.csifb"), "Model"),
        (lambda: Predictor(MODEL, 0), "from 1 to 8"),
        (lambda: Predictor(MODEL, 2.0), "whole number"),
        *[(lambda a=ahead: Predictor(MODEL, 2, a), "from 0 to 4") for ahead in (-1, 4.1, np.nan, "1", True)],
        (lambda: Predictor(MODEL, 4).update_into(USER[0], USER[0, :2].copy()), "make it"),
        (lambda: Predictor(MODEL, 4).update_into(USER[0], USER[0].astype(complex)), "complex64"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(CsifbError, match=message):
        call()


def test_any_model_gives_the_panel_and_the_band(model):
    assert error_db(downlink()[0], outputs(Predictor(model), downlink()[[0, 0, 0]])) < -25


@pytest.mark.parametrize("ahead", [0, 0.3, 1, 4])
@pytest.mark.parametrize(
    ("array", "subcarriers", "ue_antennas"),
    [((1, 1), 1, 1), ((3, 5), 13, 3), ((4, 1), 33, 8), ((2, 2), 2, 2)],
)
def test_odd_sizes_and_odd_estimates_stay_finite(array, subcarriers, ue_antennas, ahead):
    predictor = Predictor(untrained(array, subcarriers), ue_antennas, ahead)
    h = gaussian(6, ue_antennas, array[0] * array[1], subcarriers)
    lone = np.eye(1, h[0].size, dtype=np.complex64).reshape(h[0].shape)
    for estimates in (h, h * 0 + 1, [lone] * 6, h * np.float32(5e37), h * np.float32(1e-40)):
        assert np.isfinite(outputs(predictor, estimates)).all()
        predictor.skip()
    predictor.reset()
    assert_allclose(outputs(predictor, h * 0 + 1), 1, atol=0.06)


def test_memory_is_small_and_grows_with_the_channel():
    sizes = [Predictor(untrained((16, 2), subcarriers), 4).nbytes for subcarriers in (52, 520)]
    assert sizes[0] <= 320e3
    assert sizes[1] < 11 * sizes[0]
