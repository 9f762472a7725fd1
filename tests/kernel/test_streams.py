"""Streams with no report lost."""

import copy
import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_trainer import train
from tests.plain_adaptive import PlainAdaptive
from tests.support import (
    FROZEN,
    error_db,
    gaussian,
    likeness,
    moving,
    panel_model,
    plain_layers,
    trained,
)

REPORTS = moving()[0]
CHANNELS = moving()[:, :, 0] / np.sqrt(np.mean(np.abs(moving()[:, :, 0]) ** 2, axis=(2, 3), keepdims=True))


def pair(model=None, refresh=None):
    return Encoder(model or panel_model()).stream(refresh), Decoder(model or panel_model()).stream()


def streamed(model, users, bits, rank=None):
    decoded = []
    for reports in users:
        ue, bs = pair(model)
        decoded.append([bs.decode(ue.encode(h, bits, rank=rank), bits, rank=rank) for h in reports])
    return np.array(decoded)


def separate(model, users, bits, rank=None):
    payloads = Encoder(model).encode_batch(np.concatenate(users), bits, rank=rank)
    decoded = Decoder(model).decode_batch(payloads, bits, rank=rank)
    return decoded.reshape(*users.shape[:2], *decoded.shape[1:])


def is_intra(payload):
    return payload[0] < 128


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_layers_in_a_stream_beat_separate_reports(rank):
    model = panel_model()
    truth, bits = plain_layers(moving(), 4, rank), 48 * rank
    errors = [1 - likeness(way(model, moving(), bits, rank), truth) for way in (streamed, separate)]
    assert errors[0] < 0.7 * errors[1]


def test_channels_in_a_stream_beat_separate_reports_whatever_their_phase_and_timing():
    turns = np.random.default_rng(0).random((2, 12, 10, 1, 1))
    channels = CHANNELS * np.exp(2j * np.pi * (turns[0] + turns[1] * np.arange(22)))
    errors = [error_db(channels, way(panel_model(None), channels, 128)) for way in (streamed, separate)]
    assert errors[0] < errors[1] - 2.5


@pytest.mark.parametrize(("num_unrelated", "most_wait"), [(2, 0), (30, 7)])
def test_a_user_who_stops_soon_gets_inter_reports_again(num_unrelated, most_wait):
    ue, _ = pair()
    for h in gaussian(num_unrelated, 4, 16, 22) if num_unrelated > 2 else moving()[:2, 0]:
        ue.encode(h, 200, rank=2)
    kinds = [is_intra(ue.encode(h, 200, rank=2)) for _ in range(most_wait + 3)]
    assert kinds.index(False) <= most_wait


def test_unrelated_channels_cost_next_to_nothing():
    errors = [
        error_db(CHANNELS.swapaxes(0, 1), way(panel_model(None), CHANNELS.swapaxes(0, 1), 256))
        for way in (streamed, separate)
    ]
    assert errors[0] < errors[1] + 0.1


@pytest.mark.parametrize("subband", [None, 4])
def test_the_decoder_follows_the_format_and_the_encoder_holds_the_same_estimate(subband):
    model, rng = panel_model(subband), np.random.default_rng(0)
    (ue, bs), plain, num_intra = pair(model), PlainAdaptive(model.to_bytes()), 0
    for h in np.concatenate(moving()[:3]):
        rank = subband and int(rng.integers(1, 5))
        bits = int(rng.integers(max(32, 24 * (rank or 1)), rng.choice([130, 601])))
        payload = ue.encode(h if rank else h[0], bits, rank=rank)
        assert_allclose(
            bs.decode(payload, bits, rank=rank),
            plain.decode_next(payload, bits, rank or 1)[slice(None) if rank else 0],
            atol=2e-3,
        )
        assert_allclose(ue._memory.coefficients, bs._memory.coefficients, atol=1e-6)
        num_intra += is_intra(payload)
    assert 3 <= num_intra < 20


def test_a_stream_takes_new_side_information_when_its_user_has_moved_on():
    columns = np.arange(16)[:, None] // 2 % 4
    turning = moving()[:4, :1, :2] * np.exp(0.15j * np.arange(60)[:, None, None, None] * columns)
    truth = plain_layers(turning, 4, 1)[:, 20:]
    assert likeness(streamed(panel_model(), turning, 150, 1)[:, 20:], truth) > likeness(
        separate(panel_model(), turning, 150, 1)[:, 20:], truth
    )


def test_refresh_and_reset_force_intra_reports():
    ue, _ = pair(refresh=4)
    assert [is_intra(ue.encode(REPORTS[0], 64, rank=1)) for _ in range(9)] == [
        *[True, False, False, False] * 2,
        True,
    ]
    ue.reset()
    assert [is_intra(ue.encode(REPORTS[0], 64, rank=1)) for _ in range(2)] == [True, False]


def test_a_refused_input_leaves_a_stream_as_it_was():
    ue, bs = pair(refresh=3)
    bs.decode(ue.encode(REPORTS[0], 99, rank=2), 99, rank=2)
    twin_ue, twin_bs = copy.deepcopy(ue), pickle.loads(pickle.dumps(bs))
    for h, bits in ((REPORTS[1] * np.nan, 99), (REPORTS[1] * 0, 99), (REPORTS[1, :1], 99), (REPORTS[1], 9)):
        with pytest.raises(CsifbError):
            ue.encode(h, bits, rank=2)
    with pytest.raises(CsifbError):
        bs.decode(bytes(12), 99, rank=2)
    for h in REPORTS[1:5]:
        payload = ue.encode(h, 99, rank=2)
        assert payload == twin_ue.encode(h, 99, rank=2)
        assert_array_equal(bs.decode(payload, 99, rank=2), twin_bs.decode(payload, 99, rank=2))


@pytest.mark.parametrize("subband", [None, 4])
def test_random_payloads_keep_a_stream_finite(subband):
    (_, bs), rng = pair(panel_model(subband)), np.random.default_rng(0)
    for count in range(3000):
        bits, rank = int(rng.integers(96, 601)), subband and int(rng.integers(1, 5))
        payload = rng.integers(0, 256, -(-bits // 8), np.uint8) | np.uint8(rng.choice([0, 0xF7, 0xFF]))
        payload[0] = payload[0] | 128 if count % 1000 else 0
        assert np.mean(np.abs(bs.decode(payload, bits, rank=rank)) ** 2) < 1.01


def test_a_streams_state_is_small():
    model = train(gaussian(30, 4, 32, 52), (16, 2), 600, codec="adaptive", subband=4)
    assert [13_312 < side.nbytes < 16_000 for side in pair(model)] == [True, True]


def test_users_kernels_can_run_streams_that_share_scratch():
    (ue, bs), expected = pair(), streamed(panel_model(), REPORTS[None, :4], 99, 2)[0]
    (encode, ue_state), (decode, bs_state) = ue.jitted(), bs.jitted()
    bs_state = bs_state._replace(scratch=pair()[1].jitted()[1].scratch)

    @numba.njit
    def run(ue, bs, reports, out):
        payload, statuses = np.empty(13, np.uint8), []
        for report in range(len(out)):
            if report == 3:
                bs.lost()
            if report == 4:
                ue.reset()
            statuses.append(
                encode(ue, reports[report], 99, 2, payload) + decode(bs, payload, 99, 2, out[report])
            )
        return statuses

    out = np.empty((5, 2, 16, 22), np.complex64)
    assert run(ue_state, bs_state, REPORTS, out) == [0, 0, 0, 7, 0]
    assert_array_equal(out[:4], expected)
    assert bs.in_step
    foreign = bs_state._replace(memory=pair(panel_model(None))[1].jitted()[1].memory)
    assert decode(foreign, np.zeros(13, np.uint8), 99, 2, out[0]) == 3


@pytest.mark.parametrize("side", [Encoder, Decoder])
def test_pca_and_version_1_refuse_with_the_remedy(side):
    for model in (trained(eta=8), Model.load(FROZEN / "v1-adaptive.csifb")):
        with pytest.raises(CsifbError, match="train a new model with codec='adaptive'"):
            side(model).stream()


@pytest.mark.parametrize("refresh", [0, -1, 2.5, "4"])
def test_refresh_is_a_count(refresh):
    with pytest.raises(CsifbError, match="refresh"):
        pair(refresh=refresh)
