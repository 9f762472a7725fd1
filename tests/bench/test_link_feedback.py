"""The link benchmark treats every scheme alike."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bench.link import feedback
from bench.link.feedback import History
from tests.support import likeness, moving, panel_model

BITS = 100


def channels_of_users():
    return moving(reports=24, ue_antennas=2)


def users_who_lose(*reports):
    channels = channels_of_users()
    arrived = ~np.isin(range(channels.shape[1]), reports)
    return [History(user, arrived) for user in channels]


def test_losses_have_the_stated_rate_and_are_the_same_for_every_scheme():
    first, second = (
        np.array([user.arrived for user in feedback.with_losses([np.full(40, value)] * 500, 10)])
        for value in (0, 1)
    )
    assert 1 - first.mean() == pytest.approx(0.1, rel=0.1)
    assert_array_equal(first, second)


@pytest.mark.parametrize("codec", [feedback.separate, feedback.streamed, feedback.standard])
def test_the_base_station_holds_the_last_report_that_arrived(codec):
    model, users = panel_model(), users_who_lose(*range(8, 24))
    ended_early = [History(channels[:8], arrived[:8]) for channels, arrived in users]
    held = codec(model, users, BITS)
    assert_array_equal(held, codec(model, ended_early, BITS))
    assert likeness(held, codec(model, users_who_lose(), BITS)) < 0.99


def test_a_stream_heals_after_its_first_report_is_lost():
    truth = feedback.exact(channels_of_users()[:, -1])
    whole, healed = (
        likeness(truth, feedback.streamed(panel_model(), users_who_lose(*lost), BITS)) for lost in ([], [0])
    )
    assert healed > whole - 0.03


def test_the_prediction_is_for_the_next_report():
    # Two paths of one user turn opposite ways, which no common phase explains.
    first, second = channels_of_users()[:2, 0]
    turns = np.exp(0.5j * np.arange(21))[:, None, None, None]
    channels = (first * turns + second / turns).astype(np.complex64)
    predicted = feedback.predict(panel_model(), channels[:-1])[-1]
    late, on_time = (np.linalg.norm(predicted - channel) for channel in channels[-2:])
    assert on_time < late / 2
