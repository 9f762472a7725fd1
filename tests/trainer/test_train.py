import re

import numpy as np
import pytest

from csifb_kernel import CsifbError
from csifb_kernel._format.geometry import Geometry
from csifb_trainer import sgcs, simulate, train
from csifb_trainer._learning.job import Job
from csifb_trainer._learning.noise_floor import estimate_noise_share
from csifb_trainer._progress import silent
from tests.support import ARRAY, KINDS, SUBCARRIERS, downlink, error_db, gaussian, round_trip, trained, uplink


def job_for(channels, snr_db=None):
    return Job(channels, Geometry(ARRAY, SUBCARRIERS), 100, None, snr_db, 0, silent)


def test_quality_rises_with_bits(model):
    scores = [sgcs(downlink(), round_trip(model, downlink(), bits), 5).mean() for bits in (32, 80, 200)]
    assert scores == sorted(scores)
    assert scores[-1] > 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_data_and_seed_give_the_same_file(kind):
    def file(channels, seed):
        return train(channels, ARRAY, 64, seed=seed, snr_db=10, **KINDS[kind]).to_bytes()

    assert file(uplink(), 3) == file(uplink().astype(complex) * 2.0**-700, 3) != file(uplink(), 4)


@pytest.mark.parametrize("settings", [{"eta": 2}, {"codec": "adaptive"}], ids=str)
@pytest.mark.parametrize(
    ("array", "subcarriers"), [((32, 1), 2), ((1, 5), 17), ((3, 7), 11), ((1, 1), 53), ((5, 3), 1)]
)
def test_any_shape_trains(settings, array, subcarriers):
    model, channels = trained(array, subcarriers, 160, **settings), downlink(array, subcarriers)
    assert error_db(channels, round_trip(model, channels, 160)) < -5


def test_hard_pruning_of_a_small_channel_still_fills_every_bit():
    model, channels = trained((3, 1), 10, 360, eta=16), downlink((3, 1), 10)
    assert error_db(channels, round_trip(model, channels, 360)) < -20


@pytest.mark.parametrize("kind", KINDS)
def test_copies_of_one_channel_train(kind):
    channels = np.repeat(uplink()[:1], 30, axis=0)
    with pytest.warns(UserWarning, match="only about 1 distinct channel"):
        decoded = round_trip(train(channels, ARRAY, 64, **KINDS[kind]), channels, 64)
    assert sgcs(channels, decoded, 5).mean() > 0.95


def test_too_few_samples_are_told_what_would_work():
    with pytest.raises(CsifbError, match="too few") as refusal:
        train(uplink()[:6], ARRAY, 200)
    samples, bits = map(
        int, re.search(r"at least (\d+) samples.* to (\d+) or less", str(refusal.value)).groups()
    )
    assert train(uplink()[:samples], ARRAY, 200).max_bits == 200
    assert train(uplink()[:6], ARRAY, bits).max_bits == bits


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"array": (3, 3)}, "9 antennas"),
        ({"array": "4x2"}, "pair"),
        ({"max_bits": 0}, "max_bits"),
        ({"max_bits": 16385}, "16384"),
        ({"max_bits": 3000}, "2304 or less"),
        ({"max_bits": 31, "codec": "adaptive"}, "32"),
        ({"eta": 0.5}, "eta"),
        ({"eta": np.nan}, "eta"),
        ({"codec": "zip"}, "pca or adaptive"),
        ({"codebook": "own"}, "shared"),
        ({"subband": 4}, "adaptive"),
        ({"subband": 25, "codec": "adaptive"}, "subband"),
        ({"seed": -1}, "seed"),
        ({"snr_db": np.nan}, "SNR"),
        ({"channels": uplink()[0]}, "shape"),
        ({"channels": uplink() * (np.arange(300) != 7)[:, None, None]}, "channel 7 is all zero"),
        ({"channels": np.broadcast_to(1j, (5, 8, 9000))}, "limits"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(CsifbError, match=message):
        train(**{"channels": uplink(), "array": ARRAY, "max_bits": 64} | change)


@pytest.mark.parametrize("option", [{"eta": 16}, {"codebook": "shared"}], ids=str)
def test_an_option_that_the_codec_ignores_is_pointed_out(option):
    with pytest.warns(UserWarning, match=f"the adaptive codec ignores {next(iter(option))}") as caught:
        train(uplink(), ARRAY, 64, codec="adaptive", **option)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_limits_hold_the_largest_real_channel():
    assert Geometry((16, 16), 3300).size == 256 * 3300


def test_a_transposed_panel_is_pointed_out(recwarn):
    train(uplink(), ARRAY, 8)
    assert not recwarn
    with pytest.warns(UserWarning, match="fit a 4x2 array clearly better"):
        train(uplink(), ARRAY[::-1], 8)


@pytest.mark.parametrize(("snr_db", "share"), [(0, 1 / 2), (10, 1 / 11), (20, 1 / 101), (None, 0)])
def test_the_noise_level_is_estimated(snr_db, share):
    assert estimate_noise_share(job_for(uplink(), snr_db).blocks("")) == pytest.approx(
        share, rel=0.1, abs=4e-3
    )


def test_white_channels_are_not_taken_for_noise():
    assert estimate_noise_share(job_for(gaussian(300, 8, SUBCARRIERS)).blocks("")) == 0


@pytest.mark.parametrize(("array", "subcarriers"), [((2, 1), 2), ((2, 2), 4)])
def test_a_small_channels_weakest_direction_is_not_taken_for_noise(array, subcarriers):
    assert estimate_noise_share(job_for(uplink(array, subcarriers)).blocks("")) == 0


@pytest.mark.parametrize("cross_polarised", [False, True])
def test_polarisations_are_found_with_users_in_line_of_sight(cross_polarised):
    cell = {"scenario": "uma", "line_of_sight": True, "cross_polarised": cross_polarised, "ue_antennas": 4}
    channels = simulate(400, array=(16, 2), num_subcarriers=52, bandwidth_hz=52 * 180e3, **cell)
    model = train(channels, (16, 2), 64, codec="adaptive", subband=4, snr_db=10)
    assert model._codec.parameters.axes[0].length == (8 if cross_polarised else 16)
