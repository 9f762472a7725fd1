"""Streams whose reports get lost, with no word to the UE."""

import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_trainer import simulate
from tests.plain_adaptive import PlainAdaptive
from tests.support import FROZEN, PANEL, assert_orthonormal, gaussian, moving, panel_model, plain_layers

each_source = pytest.mark.parametrize("subband", [None, 4])


def follow(model, reports, is_lost, bits, rank=1, refresh=None, resets=()):
    """The base station's estimate at each instant, as [report, layer, antenna, subcarrier]."""
    ue, bs, rank = Encoder(model).stream(refresh), Decoder(model).stream(), rank if model.subband else None
    held = np.zeros((len(reports), rank or 1, *model.shape), np.complex64)
    for number, (h, lost) in enumerate(zip(reports, is_lost, strict=True)):
        if number in resets:
            ue.reset()
        payload, held[number] = ue.encode(h if rank else h[0], bits, rank=rank), held[number - 1]
        if lost:
            bs.lost()
        else:
            with contextlib.suppress(CsifbError):
                held[number] = bs.decode(payload, bits, rank=rank)
    return held


def scores(model, truth, held):
    """The squared cosine of each report."""
    wanted = plain_layers(truth, 4, held.shape[1]) if model.subband else truth[:, :1]
    overlaps = np.abs(np.sum(wanted.conj() * held, axis=2)) ** 2
    return np.mean(
        overlaps / (np.sum(np.abs(wanted) ** 2, axis=2) * np.sum(np.abs(held) ** 2, axis=2) + 1e-20),
        axis=(1, 2),
    )


def mean_scores(model, users, is_lost, bits, **how):
    noisy = users + 0.1 * users.std(axis=(1, 2, 3, 4), keepdims=True) * gaussian(*users.shape)
    is_lost = np.broadcast_to(is_lost, users.shape[:2])
    each = [
        scores(model, users[n], follow(model, noisy[n], is_lost[n], bits, **how)) for n in range(len(users))
    ]
    return np.mean(each, axis=0)


@each_source
def test_the_decoder_follows_the_format_through_any_losses(subband):
    model, rng, seen = panel_model(subband), np.random.default_rng(0), set()
    for reports in moving(reports=24):
        ue, bs, plain = Encoder(model).stream(9), Decoder(model).stream(), PlainAdaptive(model.to_bytes())
        is_concealing = False
        for h in reports:
            had_estimate = plain.held is not None
            rank, bits = subband and int(rng.integers(1, 3)), int(rng.choice([60, 120, 300]))
            payload = ue.encode(h if rank else h[0], bits, rank=rank)
            if rng.random() < 0.35:
                bs.lost()
                plain.in_step = False
            elif (expected := plain.decode_next(payload, bits, rank or 1)) is None:
                seen.add("no estimate")
                with pytest.raises(CsifbError, match="no estimate yet"):
                    bs.decode(payload, bits, rank=rank)
            else:
                decoded = bs.decode(payload, bits, rank=rank)
                is_concealing = not plain.in_step and (is_concealing or (had_estimate and plain.has_missed))
                if not is_concealing:
                    assert_allclose(decoded, expected if rank else expected[0], atol=5e-3)
                assert bs.in_step == plain.in_step
                seen.add("in step" if bs.in_step else "waiting" if plain.parity is None else "healing")
    assert seen >= {"in step", "waiting", "healing"}


@pytest.mark.parametrize(("subband", "rank", "bits"), [(4, 1, 62), (4, 2, 150), (None, 1, 62)])
def test_losses_cost_less_than_a_refresh(subband, rank, bits):
    users, model = moving(users=20, reports=24), panel_model(subband)
    is_lost = np.random.default_rng(0).random(users.shape[:2]) < 0.1
    clean, lossy, refreshed = (
        mean_scores(model, users, lost, bits, rank=rank, refresh=refresh)[4:].mean()
        for lost, refresh in ((False, None), (is_lost, None), (is_lost, 4))
    )
    assert refreshed < lossy < clean < lossy + 0.05


@each_source
@pytest.mark.parametrize(
    "missed", [range(4), range(3, 9), range(1)], ids=["the start", "a burst", "the first"]
)
def test_a_user_who_stands_still_is_caught_up_with(subband, missed):
    users = moving()[:, :1].repeat(missed.stop + 17, axis=1)
    is_lost = np.isin(range(users.shape[1]), missed)
    whole, healed = (mean_scores(panel_model(subband), users, lost, 100)[-1] for lost in (False, is_lost))
    assert healed > whole - 0.03


@each_source
def test_the_old_estimate_stands_in_for_a_lost_intra_report(subband):
    turns = np.random.default_rng(0).random((12, 16, 1, 1, 1))
    users = moving()[:, :1] * np.exp(2j * np.pi * turns)
    lossy = mean_scores(panel_model(subband), users, np.arange(16) == 8, 100, resets=[8])
    from_nothing = mean_scores(panel_model(subband), users, np.arange(16) <= 8, 100, resets=[8])
    assert lossy[9] > from_nothing[9] + 0.3
    assert lossy[9:].min() > lossy[7] - 0.2


@each_source
def test_a_report_that_was_never_sent_does_no_harm(subband):
    model, rank = panel_model(subband), subband and 1
    ue, told, untold = Encoder(model).stream(), Decoder(model).stream(), Decoder(model).stream()
    for number, h in enumerate(moving()[0, :1, :2].repeat(6, axis=0)):
        if number == 3:
            told.lost()  # the UE refused its channel, and sent nothing
        payload = ue.encode(h if rank else h[0], 100, rank=rank)
        assert_array_equal(told.decode(payload, 100, rank=rank), untold.decode(payload, 100, rank=rank))
    assert untold.in_step and not told.in_step


def test_a_missed_intra_report_shows_even_if_nobody_says_so():
    ue, bs, h = Encoder(panel_model()).stream(), Decoder(panel_model()).stream(), moving()[0, 0]
    bs.decode(ue.encode(h, 100, rank=1), 100, rank=1)
    ue.reset()
    ue.encode(h, 100, rank=1)
    bs.decode(ue.encode(h, 100, rank=1), 100, rank=1)
    assert not bs.in_step


def test_quality_holds_over_ten_thousand_reports():
    size = {"array": PANEL, "num_subcarriers": 22, "bandwidth_hz": 4e6, "cross_polarised": True}
    [user] = simulate(1, link="downlink", reports=10_000, ue_antennas=2, seed=1, **size)
    is_lost, kept = np.random.default_rng(0).random(len(user)) < 0.1, slice(None, None, 7)
    clean, lossy = (
        scores(panel_model(), user[kept], follow(panel_model(), user, lost, 62)[kept])
        for lost in (is_lost & False, is_lost)
    )
    losses = [part.mean() for part in np.array_split(clean - lossy, 4)]
    assert max(losses) < 0.07
    assert losses[-1] < losses[0] + 0.02


def test_a_version_2_stream_holds_its_estimate_until_an_intra_report():
    model = Model.load(FROZEN / "v2-precoder.csifb")
    ue, bs, h = (
        Encoder(model).stream(),
        Decoder(model).stream(),
        gaussian(2, model.shape[0], 1).repeat(model.shape[1], 2),
    )
    first, _, third = (ue.encode(h, 64, rank=2) for _ in range(3))
    with pytest.raises(CsifbError, match="no estimate yet"):
        bs.decode(third, 64, rank=2)
    held = bs.decode(first, 64, rank=2)
    bs.lost()
    for rank in (2, 1):
        layers = bs.decode(third, 64, rank=rank)
        assert_allclose(layers, held[:rank], atol=1e-5)
        assert_orthonormal(layers)
        assert not bs.in_step
    ue.reset()
    bs.decode(ue.encode(h, 64, rank=2), 64, rank=2)
    assert bs.in_step
