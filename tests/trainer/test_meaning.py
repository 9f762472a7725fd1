"""Arrays that mislead get their true cause and a remedy that works, and correct ones get no warning."""

import functools
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from csifb_kernel import CsifbError
from csifb_trainer import simulate, train
from csifb_trainer._channels.meaning import doubts_about_numbers, doubts_about_use
from tests.support import error_db, gaussian, plain_layers, round_trip
from tests.trainer.saving import hdf5, mat, npy

pytestmark = pytest.mark.filterwarnings("error")
PANEL, SHAPE = (16, 2), (32, 24)
SETTINGS = {"array": PANEL, "num_subcarriers": 24, "bandwidth_hz": 4e6, "cross_polarised": True}
PORTS = np.arange(32).reshape(2, 8, 2)
noisy_and_clean = pytest.mark.parametrize("snr_db", [None, 10])


@functools.cache
def users(snr_db=None, count=256, **more):
    return simulate(count, snr_db=snr_db, **SETTINGS | {"ue_antennas": 2} | more)


def walking(snr_db=None, count=12, reports=8, **more):
    return users(snr_db, count, reports=reports, **more)


def doubts(channels, array=PANEL, subband=None):
    return [*doubts_about_numbers(channels), *doubts_about_use(channels, array, subband, for_training=True)]


def the_doubt(channels, cause, **settings):
    (doubt,) = doubts(channels, **settings)
    assert cause in doubt
    return doubt


def remedied(channels, doubt):
    """Run the NumPy expression that a warning ends in."""
    return eval(doubt.rpartition("in use: ")[2], {"np": np, "h": channels})


@pytest.mark.parametrize("scenario", ["umi", "uma", "rma"])
@pytest.mark.parametrize(
    "settings",
    [
        {"array": (4, 2), "line_of_sight": True},
        {"array": (8, 1), "ue_antennas": 8, "line_of_sight": True, "bandwidth_hz": 2e5},
        {"array": (16, 2), "cross_polarised": True, "ue_antennas": 4, "snr_db": 0, "phase_seed": 1},
        {"array": (4, 4), "reports": 3, "speed_kmh": 120, "timing_offset": 2},
        {"array": (8, 2), "reports": 4, "ue_antennas": 2, "speed_kmh": 0, "snr_db": 10, "snr_spread_db": 10},
    ],
    ids=range(5),
)
def test_simulated_sets_draw_no_warning(read, scenario, settings):
    channels = simulate(40, scenario=scenario, num_subcarriers=24, **settings)
    assert doubts(channels, settings["array"]) == []
    assert_array_equal(read(npy(channels), shape=channels.shape[-2:]), channels, strict=True)


def test_white_noise_draws_no_warning():
    assert doubts(gaussian(100, 8, *SHAPE)) == []


@noisy_and_clean
@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("scale", [1, 127 / 32**0.5])
def test_eigenvectors_need_subbands_of_one(read, snr_db, rank, scale):
    layers = scale * plain_layers(users(snr_db)[:64], 4, rank)[..., ::4]
    layers = (layers if scale == 1 else np.round(layers)).squeeze()
    the_doubt(layers, "--subband 1")
    the_doubt(layers, "eigenvectors", subband=4)
    assert doubts(layers, subband=1) == []
    assert_array_equal(read(npy(layers), shape=None, array=PANEL), layers)


@noisy_and_clean
@pytest.mark.parametrize("order", [(1, 2, 0), (0, 2, 1)])
def test_the_remedy_for_another_order_of_ports_restores_the_standards(snr_db, order):
    mixed = users(snr_db)[:, :, PORTS.transpose(order).ravel()]
    assert_array_equal(remedied(mixed, the_doubt(mixed, "another order")), users(snr_db))


def test_a_transposed_panel_shows_in_sequences():
    channels = simulate(240, array=(8, 2), num_subcarriers=8).reshape(40, 3, 2, 16, 8)
    the_doubt(channels, "fit a 8x2 array", array=(2, 8))


def coding_error_db(channels, array):
    unit = channels[:, 0] / np.sqrt(np.mean(np.abs(channels[:, 0]) ** 2, axis=(1, 2), keepdims=True))
    model = train(unit[:-40], array, 256, codec="adaptive")
    return error_db(unit[-40:], round_trip(model, unit[-40:], 256))


@noisy_and_clean
@pytest.mark.parametrize("phase_seed", [None, 1])
def test_antennas_in_no_order_are_found(snr_db, phase_seed):
    mixed = users(snr_db, phase_seed=phase_seed)[:, :, np.random.default_rng(0).permutation(32)]
    the_doubt(mixed, "no grid")
    assert doubts(mixed, (1, 32)) == []


def test_the_remedy_for_antennas_in_no_order_works():
    mixed = users(count=600)[:, :, np.random.default_rng(0).permutation(32)]
    with pytest.warns(UserWarning, match="no grid.*--array 1x32"):
        as_stated = coding_error_db(mixed, PANEL)
    assert coding_error_db(mixed, (1, 32)) < as_stated - 1


@noisy_and_clean
def test_the_remedy_for_each_antennas_delay_removes_it(snr_db):
    delays = np.random.default_rng(0).normal(0, 1.5, 32)
    late = users(snr_db) * np.exp(-2j * np.pi * np.outer(delays, np.arange(24) / 24))
    restored = remedied(late, the_doubt(late, "own fixed delay"))
    left = np.angle(restored[0, 0, :, 1] / users(snr_db)[0, 0, :, 1]) * 24 / (2 * np.pi)
    assert left.std() < 0.05
    assert doubts(restored) == []


@noisy_and_clean
@pytest.mark.parametrize(
    "keep",
    [
        lambda taps: taps,
        lambda taps: taps[..., :12],
        lambda taps: taps * (np.arange(24) < 8),
        np.fft.fftshift,
    ],
)
def test_delay_taps_are_named_and_not_taken_for_guards(read, snr_db, keep):
    taps = keep(np.fft.ifft(users(snr_db)[:64]))
    the_doubt(taps, "np.fft.fft(h, axis=-1)")
    with pytest.warns(UserWarning, match="delay taps") as caught:
        read(npy(taps), shape=taps.shape[-2:], axes="sample,ue_antenna,antenna,subcarrier")
    assert len(caught) == 1


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize(("band", "empty"), [(slice(8), "8-23"), (slice(9, 15), "0-8,15-23")])
def test_only_the_empty_subcarriers_of_a_padded_band_are_named(read, noise, band, empty):
    padded = noise * gaussian(64, 2, *SHAPE)
    padded[..., band] += users()[:64, ..., band]
    with pytest.warns(UserWarning, match=f"--drop-subcarriers {empty} ") as caught:
        read(npy(padded), shape=SHAPE, axes="sample,ue_antenna,antenna,subcarrier")
    assert len(caught) == 1


MAGNITUDES = {
    "linear": np.abs,
    "power": lambda h: np.abs(h) ** 2,
    "dB": lambda h: 20 * np.log10(np.abs(h)),
    "dB with path loss": lambda h: 20 * np.log10(np.abs(h)) - 90,
    "dB of counts": lambda h: 20 * np.log10(np.abs(h)) + 50,
}


@pytest.mark.parametrize("sizes", [{"shape": SHAPE}, {"shape": None, "array": PANEL}])
@pytest.mark.parametrize("kind", MAGNITUDES)
def test_magnitudes_are_refused_and_never_paired(read, kind, sizes):
    both = MAGNITUDES[kind](users()[:40])
    one = both[:, 0]
    for save in (npy(one), npy(both), npy(one.reshape(40, -1)), npy(one + 0j), mat(H=one.transpose(1, 2, 0))):
        with pytest.raises(CsifbError, match="phase is missing") as refusal:
            read(save, **sizes)
        assert not re.search("complex,|,complex|--offset|--var", str(refusal.value))


@pytest.mark.parametrize("kind", MAGNITUDES)
def test_magnitudes_only_warn_with_named_axes_and_from_python(read, kind):
    sizes = MAGNITUDES[kind](users()[:40, 0])
    with pytest.warns(UserWarning, match="phase is missing"):
        channels = read(npy(sizes), shape=SHAPE, axes="sample,antenna,subcarrier")
    assert train(channels, PANEL, 16, eta=1).shape == SHAPE  # the reader has said it already
    with pytest.warns(UserWarning, match="phase is missing"):
        assert train(sizes, PANEL, 16, eta=1).shape == SHAPE


@pytest.mark.parametrize("move", [lambda parts: parts / 9 + 0.5, lambda parts: np.round(30 * parts + 128)])
def test_flat_parts_with_an_offset_are_no_magnitudes(read, move):
    rows = users()[:40, 0].reshape(40, -1)
    with pytest.raises(CsifbError, match="add --axes sample,complex,antenna=32,subcarrier=24"):
        read(npy(move(np.hstack([rows.real, rows.imag]))), shape=SHAPE)


def test_the_parts_of_one_static_channel_may_be_skewed(read):
    skewed = np.repeat(MAGNITUDES["dB"](users()[:1]), 20, axis=0)
    assert_array_equal(read(npy(skewed), shape=SHAPE), skewed[:, 0] + 1j * skewed[:, 1])


def test_flat_amplitudes_with_their_phases_are_no_magnitudes(read):
    rows = users()[:40, 0].reshape(40, -1)
    with pytest.raises(CsifbError, match="If its channels are flattened"):
        read(npy(np.hstack([np.abs(rows), np.angle(rows) % (2 * np.pi)])), shape=SHAPE)


@pytest.mark.parametrize("axes", [False, True])
@pytest.mark.parametrize(("shape", "size"), [((32, 52), "24 subcarriers"), ((16, 24), "32 antennas")])
def test_another_size_than_the_models_is_refused_with_both(read, axes, shape, size):
    h = users()[:20]
    for save, words in (
        (npy(h), "sample,ue_antenna,antenna,subcarrier"),
        (hdf5({"h": h[:, 0]}), "sample,antenna,subcarrier"),
        (mat(H=h[:, 0].transpose(1, 2, 0)), "antenna,subcarrier,sample"),
    ):
        with pytest.raises(CsifbError, match=f"{shape[0]} antennas and {shape[1]} subcarriers") as refusal:
            read(save, shape=shape, axes=words if axes else None)
        assert size in str(refusal.value)


@pytest.mark.parametrize("more", [{}, {"speed_kmh": 60}, {"timing_offset": 2}], ids=str)
@noisy_and_clean
def test_one_moving_user_is_one_stream(read, snr_db, more):
    stream = walking(snr_db, 1, ue_antennas=1, **more)
    assert_array_equal(read(npy(stream), shape=SHAPE), stream, strict=True)


@noisy_and_clean
def test_time_on_the_wrong_axis(read, snr_db):
    sequences = walking(snr_db)
    for array, cause in (
        (sequences[:, :, 0], "UE antennas looks like time"),
        (sequences[:, :5, 0] * np.exp(1j * gaussian(12, 5, 1, 1).real), "UE antennas looks like time"),
        (sequences.swapaxes(1, 2), "UE antennas looks like time"),
        (sequences.swapaxes(0, 1), "first axis looks like time"),
    ):
        with pytest.warns(UserWarning) as caught:
            read(npy(array), shape=SHAPE)
        assert cause in str(caught[-1].message)
    assert_array_equal(
        read(npy(sequences[:, :, 0]), shape=SHAPE, axes="user,report,antenna,subcarrier"), sequences[:, :, :1]
    )
    turned = read(
        npy(sequences.swapaxes(0, 1)), shape=SHAPE, axes="report,user,ue_antenna,antenna,subcarrier"
    )
    assert_array_equal(turned, sequences)


@noisy_and_clean
@pytest.mark.parametrize("count", [1, 3, 8])
def test_few_distinct_channels_are_counted(snr_db, count):
    static = walking(snr_db, count, 30, speed_kmh=0, timing_offset=1)
    for channels in (static, static.reshape(-1, 2, *SHAPE)):
        the_doubt(channels, f"only about {count} distinct")
        assert [*doubts_about_use(channels, PANEL, None, for_training=False)] == []


def test_train_warns_where_it_was_called():
    with pytest.warns(UserWarning, match="3 distinct") as caught:
        train(walking(10, 3, 30, speed_kmh=0), PANEL, 16, eta=1)
    assert [warning.filename for warning in caught] == [__file__]
