"""Layers of UEs with several antennas."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_kernel._codecs.adaptive.learning import layers_of
from csifb_trainer import train
from csifb_trainer._evaluation.layers import throughput
from tests.plain_adaptive import PlainAdaptive
from tests.support import (
    FROZEN,
    PANEL,
    assert_orthonormal,
    gaussian,
    likeness,
    moving,
    panel_model,
    plain_layers,
    trained,
)

USERS = moving(users=60, reports=1)[:, 0]
H = USERS[0]
each_rank = pytest.mark.parametrize("rank", [1, 2, 3, 4])


def round_trip(channels, bits, rank, model=None):
    model = model or panel_model()
    return Decoder(model).decode_batch(
        Encoder(model).encode_batch(channels, bits, rank=rank), bits, rank=rank
    )


@pytest.mark.parametrize("values", [(1, 1, 0.1, 0.1), (1, 0.999, 0.998, 0.2), (1, 1, 1, 1)])
def test_equal_singular_values_give_layers_that_span_their_space(values):
    left, right = np.linalg.qr(gaussian(16, 4))[0], np.linalg.qr(gaussian(4, 4, seed=1))[0]
    channel = np.repeat(((left * values) @ right).T[..., None], 22, axis=2)
    rank = sum(value > 0.9 for value in values)
    found, decoded = (
        layers_of(8 * channel[None].astype(np.complex64), PANEL, 4, rank, 0.0),
        round_trip(channel[None], 600, rank),
    )
    # Rounding picks the basis within that space, and so decides how well it codes.
    for layers, least in ((found, 0.999), (decoded, 0.8)):
        assert np.sum(np.abs(left[:, :rank].conj().T @ layers[0]) ** 2, axis=1).mean() > least * 16
    assert_orthonormal(decoded)


@each_rank
def test_every_length_gives_orthogonal_layers_that_repeat_over_a_subband(rank):
    encoder, decoder = Encoder(panel_model()), Decoder(panel_model())
    for bits in range(max(32, 24 * rank), 601, 3):
        payload = encoder.encode(USERS[bits % 60], bits, rank=rank)
        assert len(payload) == -(-bits // 8)
        assert not np.unpackbits(np.frombuffer(payload, np.uint8))[bits:].any()
        layers = decoder.decode(payload, bits, rank=rank)
        assert_array_equal(layers, np.repeat(layers[..., ::4], 4, axis=2)[..., :22])
        assert_orthonormal(layers)


@each_rank
def test_more_bits_bring_layers_closer_even_beyond_the_training_antennas(rank):
    scores = [
        likeness(round_trip(USERS, bits, rank), plain_layers(USERS, 4, rank)) for bits in (100, 250, 600)
    ]
    assert scores[0] + 0.02 < scores[1] < scores[2] - 0.005
    assert scores[2] > 0.85


@each_rank
def test_the_decoder_follows_the_format(rank):
    model, rng = panel_model(), np.random.default_rng(rank)
    encoder, decoder, plain = Encoder(model), Decoder(model), PlainAdaptive(model.to_bytes())
    for h, bits in zip(USERS, (max(32, 24 * rank), 100, 130, 600), strict=False):
        for payload in (encoder.encode(h, bits, rank=rank), rng.bytes(-(-bits // 8))):
            assert_allclose(
                decoder.decode(payload, bits, rank=rank), plain.decode(payload, bits, rank), atol=2e-3
            )


@pytest.mark.parametrize(
    "channel",
    [
        H[:1].repeat(4, axis=0),
        H * [[[1]], [[0]], [[1]], [[0]]],
        np.ones_like(H),
        H * (np.arange(22) == 21),
        np.eye(1, H.size).reshape(H.shape),
    ],
    ids=["equal antennas", "dead antennas", "rank 1", "one subcarrier", "one entry"],
)
@each_rank
def test_channels_that_lack_layers_still_get_orthogonal_ones(channel, rank):
    layers = round_trip(channel[None], 600, rank)
    assert_orthonormal(layers)
    is_lit = channel.any(axis=(0, 1))
    assert likeness(layers[0, :1][..., is_lit], plain_layers(channel, 4, 1)[..., is_lit]) > 0.85


@each_rank
def test_any_payload_gives_orthogonal_layers(rank):
    payloads = np.random.default_rng(0).integers(0, 256, (300, 13), np.uint8)
    payloads[0], payloads[1] = 0, 255
    assert_orthonormal(Decoder(panel_model()).decode_batch(payloads, 100, rank=rank))


def test_every_way_of_calling_agrees():
    encoder, decoder = Encoder(panel_model()), Decoder(panel_model())
    (encode, ue), (decode, bs) = encoder.jitted(ranked=True), decoder.jitted(ranked=True)
    payload, expected = encoder.encode(H, 200, rank=3), round_trip(H[None], 200, 3)[0]
    written, out = np.empty(25, np.uint8), np.empty((2, 3, 16, 22), np.complex64)
    encoder.encode_into(H.astype(complex) * 2.0**200, 200, written, rank=3)
    decoder.decode_into(payload, 200, out[0], rank=3)
    assert written.tobytes() == payload == encoder.encode(H * np.float32(2.0**-100), 200, rank=3)

    @numba.njit
    def statuses(ue, bs, h, payload, out):
        return (
            encode(ue, h, 200, 3, payload),
            decode(bs, payload, 200, 3, out),
            encode(ue, h, 200, 5, payload),
            encode(ue, h[:2], 200, 3, payload),
            encode(ue, h, 71, 3, payload),
            decode(bs, payload, 200, 2, out),
            encode(bs, h, 200, 3, payload),
        )

    assert statuses(ue, bs, H, written, out[1]) == (0, 0, 6, 6, 2, 1, 3)
    assert_array_equal(out, [expected, expected])
    assert encoder.encode(H[0], 64) == encoder.encode(H[:1], 64, rank=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e, d: e.encode(H, 200, rank=5), "from 1 to 4"),
        (lambda e, d: e.encode(H, 200, rank=True), "whole number"),
        (lambda e, d: e.encode(H[:2], 200, rank=3), "2 UE antennas"),
        (lambda e, d: e.encode(H.repeat(3, axis=0), 200, rank=1), "12 UE antennas"),
        (lambda e, d: e.encode(H, 95, rank=4), "at least 96 bits"),
        (lambda e, d: e.encode(H, 200), "with `rank=`"),
        (lambda e, d: e.encode(H[0], 200, rank=1), "ue_antenna x 16 x 22"),
        (lambda e, d: d.decode(bytes(6), 47, rank=2), "at least 48 bits"),
        (lambda e, d: d.decode_into(bytes(8), 64, H.copy(), rank=2), r"\(2, 16, 22\)"),
        (lambda e, d: e.choose_rank(H, 200, float("nan")), "decibels"),
        (lambda e, d: e.choose_rank(H * 0, 200, 0), "all zero"),
        (lambda e, d: Encoder(panel_model(None)).encode(H, 200, rank=1), "subband="),
        (lambda e, d: Encoder(trained(eta=8)).choose_rank(H, 200, 0), "whole channels"),
        (lambda e, d: Decoder(trained(eta=8)).jitted(ranked=True), "whole channels"),
        (
            lambda e, d: Decoder(Model.load(FROZEN / "v1-precoder.csifb")).decode(bytes(8), 64, rank=2),
            "train a new",
        ),
        (
            lambda e, d: train(gaussian(60, 12, 16, 22), PANEL, 99, codec="adaptive", subband=4),
            "12 UE antennas",
        ),
    ],
)
def test_a_rank_that_cannot_be_given_is_refused(call, message):
    with pytest.raises(CsifbError, match=message):
        call(Encoder(panel_model()), Decoder(panel_model()))


def with_antennas(kind, count):
    """Users whose UE antennas are ordinary, half covered, half broken, or close together."""
    gains = {"weak": 0.1, "dead": 0}.get(kind, 1) ** (np.arange(count) >= count // 2)
    mixing = np.linalg.cholesky(0.02 * np.eye(count) + 0.98) if kind == "correlated" else np.diag(gains)
    users = np.einsum("vu,nuac->nvac", mixing, USERS[:, :count])
    return (users / np.sqrt(np.mean(np.abs(users) ** 2, axis=(1, 2, 3), keepdims=True))).astype(np.complex64)


@pytest.mark.parametrize("kind", ["ordinary", "weak", "dead", "correlated"])
@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize(("subband", "least"), [(4, 0.96), (1, 0.94)])  # 16 numbers barely show a weak layer
def test_the_chosen_rank_has_nearly_the_best_throughput(kind, count, subband, least):
    users, model = with_antennas(kind, count), panel_model(subband)
    estimates, encoder = users + 0.125 * gaussian(*users.shape), Encoder(model)  # 15 dB
    layers = [round_trip(estimates, 300, rank, model) for rank in range(1, count + 1)]
    for snr_db in (-15, 0, 15):
        rates = np.array([throughput(users, each, snr_db) for each in layers])
        chosen = np.array([encoder.choose_rank(h * 1e-20, 300, snr_db) for h in estimates])
        assert rates[chosen - 1, np.arange(len(users))].mean() > least * rates.max(axis=0).mean()


def plain_rates(h, bits, snr_db):
    """The docstring of `rank.py`, for ranks 1 to 4 of four UE antennas, in subbands of 4."""
    h, rates = h / np.sqrt(np.mean(np.abs(h) ** 2)), np.zeros(4)
    for start in range(0, 22, 4):
        band = h[..., start : start + 4]
        vectors, values, _ = np.linalg.svd(band.swapaxes(0, 1).reshape(16, -1))
        received = np.einsum("uac,al->cul", band.conj(), vectors[:, :4])
        shares = np.sum(np.abs(np.linalg.qr(received)[1]) ** 2, axis=0) / 4
        noise, strengths = 0.7 * np.sum(values[4:] ** 2) / (12 * 16), values[:4] ** 2
        shrunk = (np.maximum(strengths - 32 * noise, 32 * noise) ** 2 - (32 * noise) ** 2) / strengths**2
        shares *= np.maximum(shrunk, [0.25, 0, 0, 0])
        signals = np.diag(shares)
        for rank in (1, 2, 3, 4):
            kept = bits / (bits + 9 * rank)
            gain = kept * 10 ** (snr_db / 10) / rank
            common = np.triu(shares + 0.3 * (1 - kept) * np.diag(shares)[:, None], 1)[:rank, :rank]
            rates[rank - 1] += np.log1p(
                gain * signals[:rank] / (1 + common @ (1 / (1 / gain + signals[:rank])))
            ).sum()
    return rates


@pytest.mark.parametrize(("bits", "snr_db"), [(100, 0), (300, -10), (600, 20)])
def test_the_chosen_rank_maximises_the_stated_rate(bits, snr_db):
    encoder, users = Encoder(panel_model()), np.concatenate([USERS[:15], with_antennas("weak", 4)[:15]])
    for h in users + 0.1 * gaussian(*users.shape):
        rates = plain_rates(h, bits, snr_db)
        assert rates[encoder.choose_rank(h, bits, snr_db) - 1] > 0.998 * rates.max()


def test_the_chosen_rank_fits_the_bits_the_antennas_and_the_limit():
    encoder, rich = Encoder(panel_model()), gaussian(4, 16, 1).repeat(22, axis=2)
    assert [encoder.choose_rank(rich, bits, 60) for bits in (47, 48, 95, 96)] == [1, 2, 3, 4]
    assert (encoder.choose_rank(rich[:3], 600, 60), encoder.choose_rank(rich, 600, 60, max_rank=2)) == (3, 2)
    assert encoder.choose_rank(np.ones_like(rich), 600, 30) == encoder.choose_rank(rich, 600, -np.inf) == 1
