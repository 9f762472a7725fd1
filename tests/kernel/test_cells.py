"""Cells of beam and delay, and the removal of noise in them."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from csifb_kernel._compute.jit import compiled
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._compute.structs.buffers import zeros
from csifb_kernel._compute.structs.packing import pack, unpack
from csifb_kernel._dsp import cell_noise, cells
from csifb_kernel._format.geometry import Geometry
from tests.plain_prediction import PlainCells
from tests.support import PANEL, error_db, gaussian, moving

SHAPES = [((16, 2), 52), ((8, 2), 22), ((3, 5), 13), ((1, 1), 1), ((4, 1), 8), ((2, 11), 70)]


class State(NamedTuple):
    grid: cells.Grid
    scratch: cell_noise.CellScratch


@compiled
def there_and_back(packed, rows, spectra, out):
    grid, scratch = unpack(packed).grid, unpack(packed).scratch
    num_views = len(spectra) // grid.num_cells
    cell_noise.fill_taper(scratch, cells.forward_scale(grid))
    median = cell_noise.analyse_views(grid, rows, num_views, scratch, spectra)
    cell_noise.fill_taper(scratch, cells.inverse_scale(grid))
    for view in range(num_views):
        cells.from_cells(grid, spectra, view, None, scratch.taper, scratch.work, out)
    return median


@compiled
def denoise_and_rank(packed, rows, power, out, places, level=0.001):
    grid, scratch = unpack(packed).grid, unpack(packed).scratch
    floor = cell_noise.delay_floor(grid, rows, 1 / np.sqrt(power), scratch.work)
    return cell_noise.denoise_cells(
        grid, rows, power, floor, cell_noise.Expected(level, 0.0, 0.75), scratch, out, places
    )[0]


def denoise(packed, rows, power, out, level=0.001):
    return denoise_and_rank(
        packed, rows, power, out, np.empty(2 * packed.tree.grid.num_beams, np.int32), level
    )


def set_up(array, h):
    grid = cells.new_grid(Geometry(array, h.shape[-1]).sides, HEAP)
    packed = pack(State(grid, cell_noise.new_cell_scratch(HEAP, grid)))
    return packed, PlainCells(grid, array), zeros(len(h) * grid.num_halves * grid.num_cells)


@pytest.mark.parametrize(("array", "subcarriers"), SHAPES)
@pytest.mark.parametrize("kind", ["random", "constant", "one entry"])
def test_cells_are_a_dft_and_invert(array, subcarriers, kind):
    h = gaussian(3, array[0] * array[1], subcarriers)
    h = {"random": h, "constant": h * 0 + 1, "one entry": h * (np.arange(h.size) == 2).reshape(h.shape)}[kind]
    (packed, plain, spectra), out = set_up(array, h), np.empty(h.size, np.complex64)
    median = there_and_back(packed, h.ravel() / 2, spectra, out)
    assert_allclose(spectra, plain.in_lines(plain.forward(h / 2)).ravel(), atol=1e-4)
    assert_allclose(out, h.ravel() / 2, atol=1e-5)
    if kind == "random" and subcarriers > 8:
        assert median == pytest.approx(plain.median_noise(plain.forward(h / 2)), rel=0.05)
        assert median == pytest.approx(0.5, rel=0.2)


@compiled
def back_in_two_halves(packed, spectra, num_views):
    grid, scratch = unpack(packed).grid, unpack(packed).scratch
    for cell in range(grid.num_cells):
        scratch.powers[cell] = (1 + 1j) * cells.inverse_scale(grid)
    cells.cells_to_beams(grid, spectra, num_views, scratch.powers, scratch.work)


@compiled
def to_antennas(packed, rows, num_views):
    grid, scratch = unpack(packed).grid, unpack(packed).scratch
    cell_noise.fill_taper(scratch, 1.0)
    cells.beams_to_antennas(grid, rows, num_views, scratch.taper, scratch.work)


@pytest.mark.parametrize(("array", "subcarriers"), SHAPES)
def test_the_inverse_may_stop_at_the_beams(array, subcarriers):
    h = gaussian(3, array[0] * array[1], subcarriers)
    packed, plain, spectra = set_up(array, h)
    forward = plain.in_lines(plain.forward(h))
    spectra[:] = forward.ravel()
    back_in_two_halves(packed, spectra, len(forward))
    rows = plain.beams_in(spectra, h).astype(np.complex64)
    to_antennas(packed, rows.ravel(), len(forward))
    assert_allclose(rows.reshape(h.shape), h, atol=1e-4)


@pytest.mark.parametrize("ue_antennas", [1, 4])
@pytest.mark.parametrize("snr_db", [-2, 5])
def test_denoising_is_a_wiener_gain_in_each_cell(ue_antennas, snr_db):
    truths, estimates, results = moving(ue_antennas=ue_antennas)[:, 0], [], []
    for seed, truth in enumerate(truths):
        h = truth + gaussian(*truth.shape, seed=seed) * np.float32(np.sqrt(10 ** (-snr_db / 10) / 2))
        packed, plain, out = set_up(PANEL, h)
        assert denoise(packed, h.ravel(), np.mean(np.abs(h) ** 2), out)
        results.append(plain.from_beams(out, h))
        estimates.append(plain.denoised(h))
    assert error_db(np.array(estimates), np.array(results)) < -25
    assert error_db(truths, np.array(results)) < -snr_db - 3


def test_the_strongest_beam_comes_first_and_the_weak_ones_last():
    strengths = np.array([0, 1, 0, 3, 2, 0, 0, 1])
    flat = np.fft.ifft2(strengths.reshape(4, 2) * np.exp(2j * gaussian(4, 2, 4, 2).real)).reshape(4, 16, 1)
    h = (flat / np.sqrt(np.mean(np.abs(flat) ** 2)) + 0.2 * gaussian(4, 16, 22)).astype(np.complex64)
    (packed, _, out), places = set_up((8, 2), h), np.empty(16, np.int32)
    assert denoise_and_rank(packed, h.ravel(), np.mean(np.abs(h) ** 2), out, places) == 8
    order = np.argsort(places)
    assert (order[0], {*order[:8:2]}, {*order[8::2]}) == (3, {1, 3, 4, 7}, {0, 2, 5, 6})
    assert (order[1::2] == order[::2] + 8).all() and (places[order] == np.arange(16)).all()


@pytest.mark.parametrize(
    "h",
    [np.ones((2, 16, 22), np.complex64), gaussian(2, 16, 8), gaussian(2, 16, 22), *moving()[:4, 0]],
    ids=["constant", "narrow band", "white", *"abcd"],
)
def test_what_shows_no_noise_is_left_alone(h):
    packed, plain, out = set_up(PANEL, h)
    denoise(packed, h.ravel(), np.mean(np.abs(h) ** 2), out, level=0.012)
    assert_allclose(plain.from_beams(out, h), h, atol=1e-4)


@compiled
def floor_of(packed, rows):
    return cell_noise.delay_floor(unpack(packed).grid, rows, 1.0, unpack(packed).scratch.work)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 0, 1, 2]])
def test_the_floor_is_the_mean_noise_of_all_ue_antennas(order):
    powers = np.array([0, 0.1, 0.5, 1], np.float32)[order, None, None]
    floors = []
    for seed in range(20):
        h = 3 + gaussian(4, 16, 52, seed=seed) * np.sqrt(powers / 2)
        floors.append(floor_of(set_up(PANEL, h)[0], h.ravel()))
    assert np.mean(floors) == pytest.approx(0.4, rel=0.12)
