"""What the predictor promises at any size, noise and delay spread, as a mean over users."""

import functools
from typing import NamedTuple

import numpy as np
import pytest

from csifb_kernel import Predictor
from tests.rays import noisy, rays
from tests.support import error_db, untrained

SLACK_SGCS, SLACK_DB = 0.01, 0.3
SLOW, MEDIUM, FAST, TOO_FAST = 0.02, 0.1, 0.25, 0.8  # the largest Doppler shift times the interval


class Case(NamedTuple):
    users: int
    ue_antennas: int
    antennas: int
    subcarriers: int
    snr_db: float | None
    is_wide: bool  # the delay profile

    def __str__(self):
        return "-".join(map(str, self[1:]))

    def truth(self, reports, doppler):
        taps = min(self.subcarriers / 3, 20) if self.is_wide else 0.5
        return rays((self.users, reports, *self[1:4]), taps, doppler)


CASES = [
    Case(60, 1, 1, 8, None, False),
    Case(60, 1, 1, 8, 10, True),
    Case(12, 2, 1, 400, 10, False),
    Case(40, 2, 2, 24, None, True),
    Case(40, 1, 3, 32, 10, False),
    Case(80, 4, 4, 8, 10, True),
    Case(80, 4, 4, 8, None, False),
    Case(16, 2, 16, 52, 10, False),
    Case(12, 2, 16, 52, None, True),
    Case(8, 2, 8, 400, 10, True),
    Case(6, 2, 128, 16, None, False),
    Case(6, 2, 128, 16, 10, True),
]
WITH_BEAMS = [case for case in CASES if case.antennas > 1]  # one antenna always has an SGCS of 1


@functools.cache
def model_of(antennas, subcarriers):
    return untrained((antennas, 1), subcarriers)


def predicted(estimates, ahead=1, is_there=None):
    """A missing estimate's place keeps zeros."""
    model, out = model_of(*estimates.shape[-2:]), np.zeros_like(estimates)
    for user, results in zip(estimates, out, strict=True):
        predictor = Predictor(model, estimates.shape[2], ahead)
        for now, h in enumerate(user):
            if is_there is None or is_there[now]:
                predictor.update_into(h, results[now])
            else:
                predictor.skip()
    return out


def first_layers(h):
    """[..., subband, antenna] at unit norm, for subbands of four subcarriers."""
    bands = np.moveaxis(h.reshape(*h.shape[:-1], -1, 4), (-2, -3), (-4, -3))
    bands = bands.reshape(*bands.shape[:-2], -1)
    if bands.shape[-2] > bands.shape[-1]:  # the smaller Gram matrix is quicker
        layers = (bands @ np.linalg.eigh(bands.conj().swapaxes(-1, -2) @ bands)[1][..., -1:])[..., 0]
        return layers / np.linalg.norm(layers, axis=-1, keepdims=True)
    return np.linalg.eigh(bands @ bands.conj().swapaxes(-1, -2))[1][..., -1]


def sgcs(truth, *found):
    layers = first_layers(truth).conj()
    return [np.mean(np.abs(np.sum(layers * first_layers(each), axis=-1)) ** 2) for each in found]


@pytest.mark.parametrize("doppler", [0, SLOW, FAST, TOO_FAST])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_it_is_never_worse_than_no_prediction(case, doppler):
    truth = case.truth(20, doppler)
    estimates = noisy(truth, case.snr_db)[:, :16]
    for ahead in (1, 4):
        found = predicted(estimates, ahead)
        for steps in (np.arange(1, 6, 2), np.arange(9, 16, 3)):  # young filters, and settled ones
            later, own, held = truth[:, steps + ahead], found[:, steps], estimates[:, steps]
            assert error_db(later, own) < max(error_db(later, held) + SLACK_DB, -40)  # bfloat16
            own_sgcs, held_sgcs = sgcs(later, own, held)
            assert own_sgcs > held_sgcs - SLACK_SGCS


def through_gaps(case, pattern, doppler):
    """The SGCS with the gaps from the start, with eight estimates before them, and with no predictor."""
    truth, steps = case.truth(49, doppler), np.arange(48)
    estimates, is_there = noisy(truth, case.snr_db)[:, :-1], np.resize([mark == "x" for mark in pattern], 48)
    cold, warm = (predicted(estimates, 1, there) for there in (is_there, is_there | (steps < 8)))
    last = steps[is_there][-3:]
    return sgcs(truth[:, last + 1], cold[:, last], warm[:, last], estimates[:, last])


@pytest.mark.parametrize(
    ("pattern", "doppler"),
    [("xxx-", FAST), ("xx-", MEDIUM), ("x-", MEDIUM), ("xx--", MEDIUM), ("x----", 0.04)],
)
@pytest.mark.parametrize("case", WITH_BEAMS, ids=str)
def test_it_learns_through_regular_gaps(case, pattern, doppler):
    """The Doppler shift times the longest spacing is about 0.2, or more if most estimates are there."""
    cold, warm, held = through_gaps(case, pattern, doppler)
    assert cold > max(warm - 0.04, held - SLACK_SGCS)


@pytest.mark.parametrize("case", WITH_BEAMS, ids=str)
def test_paths_that_alias_between_lone_estimates_do_no_harm(case):
    cold, _, held = through_gaps(case, "x--", MEDIUM)
    assert cold > held - SLACK_SGCS


def with_phases(case, doppler, is_jumping):
    """The SGCS with a phase of its own on each UE antenna, and with none."""
    truth, steps = case.truth(25, doppler), np.arange(14, 24, 3)
    estimates = noisy(truth, case.snr_db)[:, :-1]
    turns = np.random.default_rng(0).random((case.users, 24 if is_jumping else 1, case.ue_antennas, 1, 1))
    turned = estimates * np.exp(2j * np.pi * turns).astype(np.complex64)
    return sgcs(truth[:, steps + 1], predicted(turned)[:, steps], predicted(estimates)[:, steps])


@pytest.mark.parametrize("case", [case for case in WITH_BEAMS if case.ue_antennas > 1], ids=str)
class TestPhasesOfUeAntennas:
    # A fast user's prediction misses more, and with it the estimate of each jump.
    @pytest.mark.parametrize(("doppler", "most"), [(SLOW, 0.02), (MEDIUM, 0.02), (FAST, 0.04)])
    def test_jumping_ones_cost_little(self, case, doppler, most):
        jumping, plain = with_phases(case, doppler, is_jumping=True)
        assert jumping > plain - most

    def test_steady_ones_cost_nothing(self, case):
        steady, plain = with_phases(case, FAST, is_jumping=False)
        assert steady > plain - 0.001


@pytest.mark.parametrize("ahead", [1, 2.5, 4])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_its_output_is_never_stronger_than_the_estimate(case, ahead):
    """A clean tone leaves the filters singular. Two close ones beat, which looks like growth."""
    time, beams = np.arange(24)[:, None, None, None], case._replace(users=2).truth(1, 0)
    tone = beams[0] * np.exp(0.7j * time)
    beats = tone + beams[1] * np.exp(0.9j * time), tone + beams[0] * np.exp(0.9j * time)
    users = np.array([tone, *beats, case._replace(users=1).truth(24, FAST)[0]], np.complex64)
    estimates = noisy(users, case.snr_db)
    own, given = (np.mean(np.abs(h) ** 2, axis=(2, 3, 4)) for h in (predicted(estimates, ahead), estimates))
    assert np.all(own < 1.01 * given)
