"""The adaptive codec on channels as a real receiver delivers them."""

import numpy as np
import pytest

from csifb_trainer import train
from tests.support import downlink, error_db, gaussian, round_trip, uplink

ARRAY, SUBCARRIERS, BITS = (4, 4), 64, 400
UP, DOWN = uplink(ARRAY, SUBCARRIERS, 800), downlink(ARRAY, SUBCARRIERS, 150)
RNG = np.random.default_rng(0)
PHASES = np.exp(2j * np.pi * RNG.random((16, 1)))


def unit(channels):
    return channels / np.sqrt(np.mean(np.abs(channels) ** 2, axis=(1, 2), keepdims=True))


def noisy(channels, snr_db):
    return channels + gaussian(*channels.shape, seed=7) * np.sqrt(10 ** (-snr_db / 10) / 2)


def mistimed(channels):
    return channels * np.exp(
        2j * np.pi * np.random.default_rng(1).random((len(channels), 1, 1)) * np.arange(SUBCARRIERS)
    )


pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def learn(channels, snr_db=10):
    return train(noisy(unit(channels), snr_db), ARRAY, BITS, codec="adaptive")


def error(model, truth, snr_db=10):
    return error_db(unit(truth), round_trip(model, noisy(unit(truth), snr_db), BITS))


@pytest.fixture(scope="module")
def usual():
    return learn(UP)


def test_timing_anywhere_in_the_symbol_is_sent_and_put_back(usual):
    for model in (usual, learn(mistimed(UP))):
        assert error(model, mistimed(DOWN)) < error(usual, DOWN) + 0.3


def test_the_antennas_phases_are_learnt(usual):
    model = learn(UP * PHASES)
    assert error(model, DOWN * PHASES) < error(usual, DOWN) + 0.2
    assert error(usual, DOWN * PHASES) > error(usual, DOWN) + 1


@pytest.mark.parametrize("snr_db", [-5, 0, 20])
def test_one_model_serves_every_snr(usual, snr_db):
    matched = learn(UP, snr_db)
    assert matched._codec.parameters.noise_share == pytest.approx(1 / (1 + 10 ** (snr_db / 10)), rel=0.15)
    for model in (usual, learn(UP, np.linspace(0, 25, len(UP))[:, None, None])):
        assert error(model, DOWN, snr_db) < error(matched, DOWN, snr_db) + 0.5
    assert error(usual, DOWN, snr_db) < -6


def test_clean_input_and_smoothed_noise_do_no_harm(usual):
    taps = np.exp(-2j * np.pi * np.outer(np.arange(SUBCARRIERS), np.arange(-6, 40, 0.5)) / SUBCARRIERS)
    smoothed = noisy(DOWN, 10) @ (taps @ np.linalg.pinv(taps, 1e-2)).T
    assert error_db(DOWN, round_trip(usual, smoothed, BITS)) < error(usual, DOWN) + 0.15
    assert error(usual, DOWN, 300) < error(usual, DOWN) - 0.2


@pytest.mark.parametrize(
    "weights",
    [
        10 ** RNG.uniform(-0.15, 0.15, (16, 1)),
        np.arange(16)[:, None] != 5,
        (np.arange(SUBCARRIERS) - 4) % SUBCARRIERS < 57,
    ],
    ids=["unequal gains", "a dead antenna", "guard subcarriers"],
)
def test_an_uneven_panel_or_band_costs_little(usual, weights):
    assert error(learn(UP * weights), DOWN * weights) < error(usual, DOWN) + 1.5


def test_a_model_of_clean_channels_measures_noise_too(usual):
    assert error(learn(UP, 300), DOWN, 0) < error(usual, DOWN, 0) + 0.3


@pytest.mark.parametrize(("bits", "most_db"), [(64, -12), (400, -30)])
def test_a_lone_path_is_not_limited_by_the_rounding_of_its_timing(bits, most_db):
    turns = np.random.default_rng(0).random((600, 3))
    paths = np.exp(2j * np.pi * turns @ np.indices((*ARRAY, SUBCARRIERS)).reshape(3, -1)).reshape(600, 16, -1)
    assert error_db(paths[500:], round_trip(learn(paths[:500], 20), noisy(paths[500:], 20), bits)) < most_db


@pytest.mark.parametrize("bits", [256, 1024, 1536])
def test_white_channels_are_coded_near_the_rate_distortion_bound(bits):
    model = train(gaussian(1000, 8, 16), (4, 2), 1536, codec="adaptive")
    channels = unit(gaussian(100, 8, 16, seed=1))
    assert error_db(channels, round_trip(model, channels, bits)) < 10 * np.log10(2 ** (-bits / 128)) + 3.5
