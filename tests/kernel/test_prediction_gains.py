"""What prediction gains, and that it does no harm."""

import functools

import numba
import numpy as np
import pytest

from csifb_kernel import Predictor
from csifb_trainer import simulate
from tests.support import error_db, gaussian, likeness, plain_layers, untrained

ARRAY, SUBCARRIERS, SETTLED = (16, 2), 32, 8
MODEL = untrained(ARRAY, SUBCARRIERS)


@functools.cache
def users(speed_kmh=30, scenario="uma", interval_s=0.005, seed=0, count=12):
    """[user, report, ue_antenna, antenna, subcarrier]"""
    sizes = {"array": ARRAY, "num_subcarriers": SUBCARRIERS, "bandwidth_hz": 5e6, "ue_antennas": 2}
    motion = {"reports": 16, "speed_kmh": speed_kmh, "interval_s": interval_s}
    return simulate(
        count, scenario=scenario, link="downlink", cross_polarised=True, seed=seed, **sizes, **motion
    )


def noisy(channels, snr_db=10):
    return channels + gaussian(*channels.shape) * np.float32(np.sqrt(10 ** (-snr_db / 10) / 2))


def predicted(estimates, ahead=1):
    predictors = (Predictor(MODEL, 2, ahead) for _ in estimates)
    return np.array(
        [[each.update(h) for h in user] for each, user in zip(predictors, estimates, strict=True)]
    )


def score(found, truth):
    return likeness(plain_layers(found, 4, 1), plain_layers(truth, 4, 1))


def settled_score(found, truth, ahead=1):
    return score(found[:, SETTLED:-ahead], truth[:, SETTLED + ahead :])


@pytest.mark.parametrize("scenario", ["uma", "umi", "rma"])
def test_it_gains_for_driving_users_even_if_estimates_jump(scenario):
    truth, rng = users(scenario=scenario), np.random.default_rng(0)
    phase, timing, decibels = rng.uniform(-1, 1, (3, *truth.shape[:2], 1, 1, 1))
    turns = phase / 2 + timing * 100e-9 * 5e6 * np.arange(SUBCARRIERS) / SUBCARRIERS
    jumps = np.exp(2j * np.pi * turns) * 10 ** (decibels * 2 / 20)
    steady = settled_score(predicted(noisy(truth)), truth)
    assert steady > settled_score(noisy(truth), truth) + 0.1
    assert settled_score(predicted(noisy(truth) * jumps), truth) > steady - 0.02


@pytest.mark.parametrize(("speed_kmh", "snr_db", "ahead"), [(30, 0, 1), (20, 10, 2), (10, 10, 4)])
def test_it_gains_in_noise_and_further_ahead(speed_kmh, snr_db, ahead):
    truth = users(speed_kmh)
    estimates = noisy(truth, snr_db)
    assert (
        settled_score(predicted(estimates, ahead), truth, ahead)
        > settled_score(estimates, truth, ahead) + 0.1
    )


def test_half_an_interval_ahead_is_best_for_that_instant():
    truth = users(interval_s=0.0025)
    scores = [score(predicted(noisy(truth[:, ::2]), ahead)[:, 4:], truth[:, 9::2]) for ahead in (0, 0.5, 1)]
    assert scores[1] > max(scores[0], scores[2]) + 0.03


def test_no_time_ahead_removes_noise():
    truth = users(3)
    assert error_db(truth, predicted(noisy(truth), 0)) < -15


def test_a_common_doppler_shift_is_predicted_too():
    truth = users(3)[:, :1] * np.exp(0.8j * np.arange(16))[:, None, None, None]
    assert error_db(truth[:, SETTLED + 1 :], predicted(truth)[:, SETTLED:-1]) < -25


def unrelated():
    return np.stack([np.roll(users()[:, 0], shift, axis=0) for shift in range(8)], axis=1)


@pytest.mark.parametrize(
    ("make", "first"),
    [
        (lambda: users(3)[:, :6], 0),
        (lambda: users(120, count=150)[:, :6], 0),
        (unrelated, 0),
        (lambda: np.concatenate([users()[:, :8], users(3, seed=1)[:, :5]], axis=1), 9),
        (lambda: np.concatenate([users()[:, :8], users()[:, [7] * 5]], axis=1), 8),
    ],
    ids=["walking", "too fast", "unrelated", "another channel", "a sudden stop"],
)
def test_it_is_never_much_behind_no_prediction(make, first):
    truth = make()
    estimates = noisy(truth)
    found = predicted(estimates)
    for now in range(first, truth.shape[1] - 1):
        assert score(found[:, now], truth[:, now + 1]) > score(estimates[:, now], truth[:, now + 1]) - 0.01


@pytest.mark.parametrize("ahead", [2, 4])
def test_young_filters_do_no_harm_far_ahead(ahead):
    truth = users(120, "rma", count=150)[:, : 5 + ahead]
    estimates = noisy(truth[:, :5])
    found = predicted(estimates, ahead)
    for now in range(5):
        later = truth[:, now + ahead]
        assert score(found[:, now], later) > score(estimates[:, now], later) - 0.01


@pytest.mark.parametrize("ahead", [0, 0.5, 1, 4])
def test_a_clean_static_channel_comes_back(ahead):
    truth = users()[:, [0] * 7]
    assert np.mean(np.abs(predicted(truth, ahead) - truth) ** 2, axis=(2, 3, 4)).max() < 10**-2.5


@pytest.mark.parametrize(("missing", "least_gain"), [(1, 0.1), (2, 0.08), (6, -0.01)])
def test_it_goes_on_after_missing_estimates(missing, least_gain):
    truth, found = users(), []
    estimates = noisy(truth)
    for user in estimates:
        predictor = Predictor(MODEL, 2)
        for h in user[: 14 - missing]:
            predictor.update(h)
        for _ in range(missing):
            predictor.skip()
        found.append(predictor.update(user[14]))
    assert score(np.array(found), truth[:, 15]) > score(estimates[:, 14], truth[:, 15]) + least_gain


def test_it_stays_accurate_over_a_million_updates():
    period, time = 50, np.arange(50)[:, None, None]
    paths = [(0, 0, 3), (1, 0.25, -4), (0, 0.5, 9)]  # beam, delay, and Doppler shift in cycles of the period
    waves = [
        beam / 2 * np.arange(2)[:, None] + delay * np.arange(7) + shift * time / period
        for beam, delay, shift in paths
    ]
    truth = np.exp(2j * np.pi * np.array(waves)).sum(axis=0).astype(np.complex64)
    update, state = Predictor(untrained((2, 1), 7)).jitted()

    @numba.njit
    def run(state, estimates, out, count):
        for now in range(count):
            update(state, estimates[now % len(out)], out[now % len(out)])

    errors, out = [], np.empty_like(truth)
    for count in (4 * period, 1_000_000):
        run(state, noisy(truth, 20), out, count)
        errors.append(error_db(np.roll(truth, -1, axis=0), out))
    assert errors[1] < min(errors[0] + 0.5, -10)
