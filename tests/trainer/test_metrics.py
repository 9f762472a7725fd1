"""Each metric against a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from csifb_kernel import CsifbError
from csifb_trainer import bit_error_rate, cdf, cosine_similarity, nmse, sgcs, sum_rate, throughput
from csifb_trainer._evaluation import conditions
from csifb_trainer._evaluation.curves import Curve, Point, measure
from csifb_trainer._evaluation.metrics import aligned_nmse
from tests.support import downlink, gaussian, plain_layers


def pointing(*angles):
    """One channel of two antennas, with a column at each angle."""
    return np.array([[np.cos(angles), np.sin(angles)]], complex)


def test_nmse():
    truth = gaussian(3, 4, 5)
    assert_allclose(nmse(truth, truth * np.array([0.9, 0, 1j])[:, None, None]), [0.01, 1, 2], rtol=1e-5)


def test_cdf():
    assert_allclose(cdf([3, 1, 2, 2]), [[1, 2, 2, 3], [0.25, 0.75, 0.75, 1]])


def test_cosine_similarity_ignores_gain_and_phase():
    assert_allclose(cosine_similarity(pointing(0, 0), 3j * pointing(0, np.pi / 3)), [0.75])
    assert cosine_similarity(pointing(0), 0 * pointing(0)) == 0


def test_sgcs_takes_dominant_directions_and_a_shorter_last_subband():
    truth = pointing(0, np.pi / 2, 1.0) * [2, 1j, 1]
    assert_allclose(sgcs(truth, pointing(0.3, 0.3, 0.5) * [1, -1, 1j], 2), np.cos([[0.3, 0.5]]) ** 2)


def test_bit_error_rate_of_a_misaligned_beam():
    expected = norm.sf(np.sqrt(2 * np.array([1, 10]) * np.cos(1.0) ** 2))
    assert_allclose(bit_error_rate(pointing(0), 5 * pointing(1.0), [0, 10]), expected)


def test_bit_error_rate_in_rayleigh_fading():
    channels = gaussian(200, 1, 1000) / np.sqrt(2)
    assert bit_error_rate(channels, channels, 0) == pytest.approx((1 - np.sqrt(0.5)) / 2, rel=0.01)


def test_sum_rate_of_orthogonal_users():
    users = 2 * np.eye(8)[:, :, None]
    assert sum_rate(users, users) == pytest.approx(8 * np.log2(1 + 4 * 10 / 8))


def test_water_filling_drops_a_weak_user():
    users = np.diag([1, 0.5])[:, :, None]
    expected = [np.log2(1 + 1), np.log2(1 + 6.5) + np.log2(1 + 3.5 / 4)]
    assert_allclose(sum_rate(users, users, [0, 10], num_users=2), expected)


def test_sum_rate_counts_real_interference():
    truth, decoded = np.array([[1, 0.5], [0.5, 1]])[:, :, None], np.eye(2)[:, :, None]
    assert sum_rate(truth, decoded, num_users=2) == pytest.approx(2 * np.log2(1 + 5 / (1 + 5 / 4)))


def test_coinciding_users_share_one_beam():
    users = np.ones((8, 8, 3))
    assert sum_rate(users, users) == pytest.approx(8 * np.log2(1 + 10 / (1 + 70)), rel=1e-4)
    assert sum_rate(users, 0 * users) == 0


@pytest.mark.parametrize("num_subcarriers", [1, 2, 52])
def test_aligning_takes_out_phase_and_timing_and_nothing_else(num_subcarriers):
    truth, (phases, delays) = gaussian(20, 4, num_subcarriers).astype(complex), gaussian(2, 20, 1, 1).real
    turned = truth * np.exp(2j * np.pi * (phases + delays * np.arange(num_subcarriers) / num_subcarriers))
    assert aligned_nmse(truth, 0.9 * turned) == pytest.approx(0.01, abs=1e-5)
    assert aligned_nmse(truth, 0 * truth) == pytest.approx(1)


def test_mismatched_arrays_are_refused():
    with pytest.raises(CsifbError, match="shape"):
        nmse(gaussian(2, 3, 4), gaussian(2, 4, 3))


def uncoded(channels):
    """The rows of the estimates themselves, and of perfect knowledge."""
    rules = conditions.Conditions([8], snr_db=10)
    curve = Curve({Point(rules, 8): lambda noisy, _arrived: noisy}, rules, whole_channels=True)
    perfect = measure([curve], channels)
    return curve.rows()[0] | {"sgcs_by_layer": None}, perfect.summary()


def test_the_protocol_scores_against_the_clean_channel_in_any_block_size(monkeypatch):
    channels = downlink((8, 4)) * 1e-5
    whole, perfect = uncoded(channels)
    assert whole["nmse_db"] == pytest.approx(-10, abs=0.15)
    assert perfect["sum_rate"] > whole["sum_rate"]
    monkeypatch.setattr(conditions, "_BLOCK_ENTRIES", 7 * channels[0].size)
    assert uncoded(channels)[0] == pytest.approx(whole)


def test_guard_bands_are_left_out():
    truth, decoded = gaussian(8, 8, 8), gaussian(8, 8, 8, seed=1)
    guarded, filled = (
        np.pad(h, ((0, 0), (0, 0), (4, 0)), constant_values=v) for h, v in ((truth, 0), (decoded, 1))
    )
    assert_allclose(cosine_similarity(guarded, filled), cosine_similarity(truth, decoded))
    assert_allclose(sgcs(guarded, filled), np.column_stack([[np.nan] * 8, sgcs(truth, decoded)]))
    assert_allclose(bit_error_rate(guarded, filled, 0), bit_error_rate(truth, decoded, 0))
    assert_allclose(sum_rate(guarded, filled), sum_rate(truth, decoded))
    perfect = uncoded(guarded)[1]
    assert (perfect["rho"], perfect["sgcs"]) == pytest.approx((1, 1))


def test_sgcs_scores_each_layer_against_the_singular_vector_of_its_order():
    channels = gaussian(5, 3, 8, 10)
    layers = plain_layers(channels, 4, 3)
    assert_allclose(sgcs(channels, 2j * layers[:, :2]), np.ones((5, 2, 3)), atol=1e-5)
    turned = np.cos(0.4) * layers[:, :1] + np.sin(0.4) * layers[:, 1:2]
    assert_allclose(sgcs(channels, turned), np.cos(0.4) ** 2, atol=1e-5)
    assert_allclose(sgcs(layers, layers[:, :2]), 1, atol=1e-5)  # given layers keep their order


def test_throughput_of_orthogonal_layers_and_of_one_beam():
    channels = np.diag([2, 1])[None, :, :, None]
    assert throughput(channels, 7 * channels, 10) == pytest.approx([np.log2(1 + 20) + np.log2(1 + 5)])
    assert throughput(pointing(0), pointing(1.0)) == pytest.approx([np.log2(1 + np.cos(1.0) ** 2)])


@pytest.mark.parametrize(
    ("metric", "shape", "message"),
    [
        (sgcs, (2, 4, 6), r"decoded\[:, None\]"),
        (throughput, (2, 3, 4, 6), "no more layers"),
        (cosine_similarity, (2, 1, 4, 6), "with sgcs or throughput"),
    ],
)
def test_a_refusal_of_layers_names_the_right_call(metric, shape, message):
    with pytest.raises(CsifbError, match=message):
        metric(gaussian(2, 2, 4, 6), gaussian(*shape))


@pytest.mark.filterwarnings("error")
def test_nmse_warns_only_of_clearly_different_scales():
    truth = gaussian(4, 4, 5)
    for scale in (2e-5, 1e3):
        with pytest.warns(UserWarning, match="different scales"):
            nmse(scale * truth, truth)
    assert_allclose([nmse(truth, gain * truth).mean() for gain in (0, 0.2, 2)], [1, 0.64, 1], rtol=1e-5)
