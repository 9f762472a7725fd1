import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError
from csifb_trainer import simulate, train
from csifb_trainer._channels.blocks import TESTING, TRAINING, as_channel_set, normalise, observe, peaks
from csifb_trainer._channels.receiver import Receiver
from csifb_trainer._channels.samples import as_samples

SHAPES = [(12, 4, 16), (12, 2, 4, 16), (12, 3, 2, 4, 16)]


def gaussian(shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


def observed(channels, snr_db=None, seed=0, purpose=TESTING, entries=None, **faults):
    blocks = observe(channels, snr_db, seed, purpose, entries, receiver=Receiver(**faults))
    return [np.concatenate(side) for side in zip(*blocks, strict=True)]


@pytest.mark.parametrize("shape", SHAPES)
def test_each_report_gets_unit_power_and_keeps_its_antennas_gains(shape):
    channels = gaussian(shape) * 10 ** np.random.default_rng(1).uniform(-3, 3, (*shape[:-2], 1, 1))
    report = (-2, -1) if len(shape) == 3 else (-3, -2, -1)
    expected = channels / np.sqrt(np.mean(np.abs(channels) ** 2, axis=report, keepdims=True))
    assert_allclose(normalise(as_channel_set(channels)), expected, rtol=1e-5)


@pytest.mark.parametrize("shape", [(4, 16), (0, 4, 16), (3, 0, 4, 16), (3, 0, 2, 4, 16), (1, 1, 1, 1, 4, 16)])
def test_other_shapes_are_refused(shape):
    with pytest.raises(CsifbError, match="ue_antenna"):
        as_channel_set(np.ones(shape, complex))


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_one_bad_report_names_its_user(value):
    channels = gaussian(SHAPES[2])
    channels[7, 1] = value
    assert_array_equal(peaks(channels)[7], value)
    for walk in (as_samples, lambda channels: observed(channels, entries=800)):
        with pytest.raises(CsifbError, match="user 7 "):
            walk(channels)


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_the_flat_view_leaves_out_dead_ue_antennas(shape):
    channels = gaussian(shape)
    flat = channels.reshape(-1, 4, 16)
    flat[[0, 5, -1]] = 0
    samples, alive = as_samples(channels), np.delete(flat, [0, 5, -1], axis=0)
    assert samples.shape == alive.shape
    for rows in (slice(None), slice(3, 11), slice(4, 5), slice(9, 9), slice(15, 999)):
        assert_array_equal(samples[rows], alive[rows])


def test_each_ue_antenna_trains_as_a_sample():
    flat = simulate(120, array=(4, 2), num_subcarriers=8)
    flat[3] = 0
    models = [train(h, (4, 2), 32, eta=1) for h in (flat.reshape(60, 2, 8, 8), np.delete(flat, 3, axis=0))]
    assert models[0].to_bytes() == models[1].to_bytes()


@pytest.mark.parametrize("shape", SHAPES)
def test_faults_do_not_depend_on_the_block_size(shape):
    faults = {"timing_offset": 2, "snr_spread_db": 5, "phase_seed": 0}
    assert_array_equal(
        observed(gaussian(shape), 10, **faults), observed(gaussian(shape), 10, entries=1, **faults)
    )


def test_each_report_has_one_timing_offset_in_its_truth():
    truth, estimate = observed(np.ones((100, 3, 2, 4, 16)), timing_offset=2.5)
    delays = -np.angle(truth[..., 1:] / truth[..., :-1]) * 16 / (2 * np.pi)
    assert np.ptp(delays, axis=(2, 3, 4)).max() < 1e-4
    assert np.ptp(delays, axis=1).mean() > 2
    assert_allclose([delays.min(), delays.max()], [-2.5, 2.5], atol=0.1)
    assert_array_equal(estimate, truth)


def test_each_user_has_one_snr_and_the_truth_stays_clean():
    truth, estimate = observed(np.ones((200, 2, 1, 16, 64)), 12.5, snr_spread_db=12.5)
    snrs = -10 * np.log10(np.mean(np.abs(estimate - truth) ** 2, axis=(2, 3, 4)))
    assert_allclose(truth, 1, rtol=1e-6)
    assert_allclose(snrs[:, 0], snrs[:, 1], atol=1)
    assert_allclose(np.percentile(snrs, [0, 50, 100]), [0, 12.5, 25], atol=1.5)


def test_the_panels_phases_follow_their_own_seed():
    ones = np.ones((5, 32, 4))
    truth, _ = observed(ones, phase_seed=0)
    assert_array_equal(truth, np.broadcast_to(truth[0, :, :1], ones.shape))
    assert abs(truth.mean()) < 0.4
    assert_array_equal(observed(ones, seed=9, purpose=TRAINING, phase_seed=0)[0], truth)
    assert not np.allclose(observed(ones, phase_seed=1)[0], truth)


@pytest.mark.parametrize(
    "faults",
    [{"timing_offset": -1}, {"timing_offset": np.nan}, {"snr_spread_db": "3"}, {"phase_seed": True}],
)
def test_bad_faults_are_refused(faults):
    with pytest.raises(CsifbError, match="must be"):
        Receiver(**faults)


def test_a_spread_of_snrs_needs_an_snr():
    with pytest.raises(CsifbError, match="--snr-db"):
        observed(gaussian(SHAPES[0]), snr_spread_db=3)
