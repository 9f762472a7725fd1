"""A UE's whole job in one call: against the separate calls, and against plain statements of its figures."""

import copy
import functools
import math
import pickle

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from csifb_kernel import CsifbError, Decoder, Encoder, Model, Predictor
from csifb_kernel._codecs.lengths import Goal, advance, is_acceptable, start_search
from csifb_trainer import train
from tests.rays import noisy, rays
from tests.support import (
    FROZEN,
    KINDS,
    MAX_BITS,
    downlink,
    gaussian,
    likeness,
    moving,
    panel_model,
    plain_layers,
    run_python,
    trained,
)

USERS = moving(users=60, reports=1)[:, 0]


def unit(h):
    return h / np.sqrt(np.mean(np.abs(h) ** 2))


def true_error(model, h, decoded):
    if not model.subband:
        return np.mean(np.abs(unit(h) - decoded) ** 2)
    rows, layers = h.reshape(-1, *model.shape), decoded.reshape(-1, *model.shape)
    starts = slice(None, None, model.subband)
    return 1 - likeness(plain_layers(rows, model.subband, len(layers))[..., starts], layers[..., starts])


def plain_sinr_db(h, layers, snr_db, subband):
    rank, num_antennas, num_subcarriers = layers.shape
    gain = np.sqrt(10 ** (snr_db / 10) / rank / num_antennas)
    received = np.einsum("uac,lac->cul", unit(h.astype(complex)), layers.conj()) * gain
    errors = np.linalg.inv(np.eye(rank) + received.conj().mT @ received).diagonal(axis1=1, axis2=2).real
    rates = [
        -np.log(errors[start : start + subband]).mean(axis=0) for start in range(0, num_subcarriers, subband)
    ]
    return 10 * np.log10(np.expm1(rates))


def sent_and_decoded(model, estimates, bits, **options):
    ue, decoder = Encoder(model).reporter(len(estimates[0]) if estimates.ndim == 4 else None), Decoder(model)
    reports = [ue.report(h, bits, **options) for h in estimates]
    return reports, [decoder.decode(report.payload, report.bits, rank=report.rank) for report in reports]


def test_a_plain_report_is_the_encoders_payload(model):
    encoder = Encoder(model)
    for h in downlink()[:10]:
        report = encoder.reporter().report(h, 99)
        assert (*report[:3], report.sinr_db) == (encoder.encode(h, 99), 99, None, None)


def test_it_is_a_predictor_and_a_stream_in_one_call():
    encoder = Encoder(panel_model())
    ue, predictor, stream = encoder.reporter(4, 1.0, True), Predictor(panel_model(), 4), encoder.stream()
    for now, h in enumerate(noisy(moving()[0], 10)):
        if now == 3:
            ue.skip(), predictor.skip()
        if now == 7:
            ue.reset(), predictor.reset(), stream.reset()
        assert ue.report(h, 150, rank=2, snr_db=5).payload == stream.encode(predictor.update(h), 150, rank=2)


@pytest.mark.parametrize("snr_db", [-10, 5, 20])
def test_its_rank_gives_the_throughput_of_choose_ranks(snr_db):
    model, estimates = panel_model(), noisy(USERS, 10)
    encoder, decoder = Encoder(model), Decoder(model)
    reports, decoded = sent_and_decoded(model, estimates, 300, snr_db=snr_db)
    ranks = [encoder.choose_rank(h, 300, snr_db) for h in estimates]
    others = [
        decoder.decode(encoder.encode(h, 300, rank=r), 300, rank=r)
        for h, r in zip(estimates, ranks, strict=True)
    ]
    ours, theirs = (
        sum(
            np.log1p(10 ** (plain_sinr_db(h, w, snr_db, 1) / 10)).sum()
            for h, w in zip(USERS, each, strict=True)
        )
        for each in (decoded, others)
    )
    assert ours > 0.995 * theirs
    assert all(report.sinr_db.shape == (6, report.rank) for report in reports)


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.csifb")), ids=lambda path: path.stem)
@pytest.mark.parametrize("max_error", [None, 0.3])
def test_the_error_is_the_true_one_for_every_format(path, max_error):
    model = Model.load(path)
    truth = downlink(model.array, model.shape[1])
    reports, decoded = sent_and_decoded(model, truth, min(model.max_bits, 100), max_error=max_error)
    errors = [true_error(model, *pair) for pair in zip(truth, decoded, strict=True)]
    assert np.mean([report.error for report in reports]) == pytest.approx(np.mean(errors), abs=0.03)


@functools.cache
def ray_model(antennas, subcarriers, **options):
    uplink = noisy(rays((300, 1, 2, antennas, subcarriers)), 10)[:, 0]
    return train(uplink, (antennas, 1), 400, **options)


@pytest.mark.parametrize(
    "options", [{"eta": 4}, {"codec": "adaptive"}, {"codec": "adaptive", "subband": 4}], ids=KINDS
)
@pytest.mark.parametrize(("snr_db", "tolerance"), [(None, 0.005), (10, 0.025), (0, 0.06)])
def test_the_error_leaves_out_the_estimates_noise(options, snr_db, tolerance):
    model, truth = ray_model(16, 52, **options), rays((60, 1, 1, 16, 52), seed=1)[:, 0, 0]
    reports, decoded = sent_and_decoded(model, noisy(truth[:, None], snr_db)[:, 0], 64)
    errors = [true_error(model, *pair) for pair in zip(truth, decoded, strict=True)]
    assert np.mean([report.error for report in reports]) == pytest.approx(np.mean(errors), abs=tolerance)


@pytest.mark.parametrize(
    ("antennas", "subcarriers", "subband"), [(4, 7, 1), (16, 22, 4), (8, 29, 4), (5, 130, 64)]
)
@pytest.mark.parametrize("rank", [1, 2, 3, 4])
@pytest.mark.parametrize("snr_db", [-20, 25])
def test_the_sinr_is_an_mmse_receivers_where_the_modes_hold_the_channel(
    antennas, subcarriers, subband, rank, snr_db
):
    model = ray_model(antennas, subcarriers, codec="adaptive", subband=subband)
    flat = gaussian(3, rank, antennas, 1) * np.exp(
        1j * np.arange(subcarriers) * np.arange(rank)[:, None, None] / subcarriers
    )
    for h, report, layers in zip(
        flat, *sent_and_decoded(model, flat, 200, rank=rank, snr_db=snr_db), strict=True
    ):
        assert_allclose(report.sinr_db, plain_sinr_db(h, layers, snr_db, subband), atol=0.15)


@pytest.mark.parametrize(
    ("estimate_snr_db", "rank", "tolerance"), [(None, 2, 0.1), (10, 4, 0.5), (0, 1, 0.6), (0, 2, 0.8)]
)
def test_the_sinr_is_that_of_the_clean_channel(estimate_snr_db, rank, tolerance):
    sent = sent_and_decoded(panel_model(), noisy(USERS, estimate_snr_db), 207, rank=rank, snr_db=5)
    misses = [report.sinr_db - plain_sinr_db(h, w, 5, 4) for h, report, w in zip(USERS, *sent, strict=True)]
    assert abs(np.median(misses)) < tolerance and np.median(np.abs(misses)) < 1.5 * tolerance


def test_equally_strong_layers_in_line_of_sight_are_not_taken_for_unequal_ones():
    h = np.fft.fft(np.eye(16))[[1, 5], :, None].repeat(22, axis=2)
    [report], [layers] = sent_and_decoded(panel_model(), h[None], 600, snr_db=10)
    assert report.rank == 2
    assert_allclose(report.sinr_db, plain_sinr_db(h, layers, 10, 4), atol=0.1)


@pytest.mark.parametrize("max_error", [0.02, 0.2])
def test_a_report_meets_its_target_or_has_the_full_length_and_is_seldom_much_better(model, max_error):
    most = MAX_BITS - 3
    reports, _ = sent_and_decoded(model, downlink(), most, max_error=max_error)
    assert all(report.error <= max_error or report.bits == most for report in reports)
    assert all(report.bits == min(8 * len(report.payload), most) for report in reports)
    free = [report.error for report in reports if 32 < report.bits < most]
    assert max_error < 0.1 or (
        len({report.bits for report in reports}) > 3 and np.median(free) > 0.8 * max_error
    )


@given(st.integers(1, 100), st.integers(0, 3000), st.floats(0, 4000), st.integers(0, 99), st.floats(0.2, 3))
def test_the_search_ends_soon_at_an_acceptable_length(least, span, guess, seed, slope):
    goal, rng = Goal(0.1, least, least + span), np.random.default_rng(seed)
    search, tried, best = start_search(goal, guess), [], None
    while search.bits:
        error = (search.bits / (10 + seed)) ** -slope * rng.uniform(0.8, 1.2)
        best = search.bits if is_acceptable(goal, search.bits, error) else best
        tried.append(search.bits)
        search = advance(goal, search, error)
    assert len(set(tried)) == len(tried) <= 6 and best in tried
    assert all(least <= bits <= goal.most and (bits % 8 == 0 or bits == goal.most) for bits in tried)


def test_a_stream_of_varying_lengths_keeps_in_step_and_heals_after_losses():
    model, users = panel_model(), rays((10, 16, 2, 16, 22), doppler=0.01)
    lengths, gaps = set(), []
    for user in users:
        ue, whole, lossy = (
            Encoder(model).reporter(2, stream=True),
            Decoder(model).stream(),
            Decoder(model).stream(),
        )
        for now, h in enumerate(user):
            report = ue.report(h, 600, rank=1, max_error=0.05)
            layers = whole.decode(report.payload, report.bits, rank=1)
            assert true_error(model, h, layers) == pytest.approx(report.error, abs=0.01)
            healed = lossy.lost() if now in (2, 3) else lossy.decode(report.payload, report.bits, rank=1)
            lengths.add(report.bits)
        gaps.append(true_error(model, h, healed) - report.error)
    assert len(lengths) > 5 and np.mean(gaps) < 0.04


H = moving()[0]


@pytest.mark.parametrize(
    ("h", "bits", "options", "message"),
    [
        *[
            (H[1], 200, {"rank": 1, "max_error": bad}, "between 0 and 1")
            for bad in (0, 1, -10, math.nan, "0.1", True)
        ],
        (H[1], 200, {}, "needs the link's SNR"),
        (H[1], 200, {"snr_db": math.nan}, "decibels"),
        (H[1], 601, {"rank": 1}, "bits must"),
        (H[1], 50, {"rank": 3}, "at least 72"),
        (H[1], 200, {"rank": 5}, "rank must"),
        (H[1, :2], 200, {"rank": 1}, "shape"),
        (H[1] * 0, 200, {"rank": 1}, "all zero"),
        (H[1] * np.nan, 200, {"rank": 1}, "NaN"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_reporter_as_it_was(h, bits, options, message):
    ue = Encoder(panel_model()).reporter(4, 1, True)
    ue.report(H[0], 200, rank=1)
    twin = copy.deepcopy(ue)
    with pytest.raises(CsifbError, match=message):
        ue.report(h, bits, **options)
    for later in H[1:4]:
        assert ue.report(later, 200, rank=1) == twin.report(later, 200, rank=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Encoder(trained(eta=8)).reporter(2), "leave out `ue_antennas`"),
        (lambda: Encoder(trained(eta=8)).reporter(stream=True), "no streams"),
        (lambda: Encoder(panel_model()).reporter(9), "ue_antennas"),
        (lambda: Encoder(panel_model()).reporter(2, ahead=5), "ahead"),
        (lambda: Encoder(panel_model()).reporter(2, stream="no"), "True or False"),
        (lambda: Encoder(panel_model()).reporter().report(H[0, 0], 64, rank=1), "`ue_antennas=`"),
        (lambda: Encoder(panel_model()).reporter(1).report(H[0, :1], 64, rank=2), "1 UE antennas"),
    ],
)
def test_settings_that_do_not_suit_the_model_are_refused(call, message):
    with pytest.raises(CsifbError, match=message):
        call()


def test_copies_pickles_and_any_scale_go_on_alike():
    ue = Encoder(panel_model()).reporter(4, 1, True)
    ue.report(H[0], 200, rank=2)
    twins, held = (copy.deepcopy(ue), pickle.loads(pickle.dumps(ue))), ue.nbytes
    for h in H[1:4]:
        payload = ue.report(h, 200, rank=2).payload
        for twin, scale in zip(twins, (2.0**600, 1), strict=True):
            assert twin.report(h.astype(complex) * scale, 200, rank=2).payload == payload
    assert ue.nbytes == held > Predictor(panel_model(), 4).nbytes


def test_users_kernels_can_call_it():
    encoder = Encoder(panel_model())
    ue, (report, state) = encoder.reporter(4, 1, True), encoder.reporter(4, 1, True).jitted()

    @numba.njit(nogil=True)
    def run(state, estimates, out, sinr_db):
        report(state, estimates[5], 300, 1, np.nan, 0.0, out, sinr_db[:0])
        state.reset()
        report(state, estimates[0], 300, 0, 5.0, 0.2, out, sinr_db)
        state.skip()
        refused = (
            report(state, estimates[1], 300, 0, np.nan, 0.2, out, sinr_db)[0],
            report(state, estimates[1], 300, 0, 5.0, 1.5, out, sinr_db)[0],
            report(state, estimates[1], 300, 0, 5.0, 0.2, out, sinr_db[1:])[0],
            report(state, estimates[1, 1:], 300, 0, 5.0, 0.2, out, sinr_db)[0],
        )
        return refused, report(state, estimates[2], 300, 0, 5.0, 0.2, out, sinr_db)

    out, sinr_db = np.empty(38, np.uint8), np.empty((6, 4), np.float32)
    ue.report(H[5], 300, rank=1)
    ue.reset()
    ue.report(H[0], 300, snr_db=5, max_error=0.2)
    ue.skip()
    expected = ue.report(H[2], 300, snr_db=5, max_error=0.2)
    assert run(state, H, out, sinr_db) == ((10, 9, 3, 1), (0, *expected[1:4]))
    assert out.tobytes().startswith(expected.payload)
    assert (sinr_db[:, : expected.rank] == expected.sinr_db).all()


def test_the_whole_job_runs_with_the_jit_off():
    code = """
import numpy as np
from csifb_kernel import Encoder, Model
from tests.rays import noisy, rays
from tests.support import FROZEN
for name, count in (("v1-pca", None), ("v4-adaptive", None), ("v4-precoder", 2)):
    ue = Encoder(Model.load(FROZEN / f"{name}.csifb")).reporter(count, 1, "v4" in name)
    for h in noisy(rays((1, 2, 2, 6, 14)), 10)[0]:
        print(ue.report(h if count else h[0], 48, snr_db=5, max_error=0.4).error)
"""
    interpreted, compiled = (np.array(run_python(code, NUMBA_DISABLE_JIT=off).split(), float) for off in "10")
    assert_allclose(interpreted, compiled, atol=0.05)
