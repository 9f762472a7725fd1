"""Finding a subband's layers: against an SVD, in noise, and in input that holds layers already."""

import numpy as np
import pytest

from csifb_kernel import Decoder, Encoder
from csifb_kernel._codecs.adaptive.learning import layers_of
from csifb_kernel._codecs.adaptive.source.eigenvectors import holds_layers
from csifb_kernel._compute.jit import compiled
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._dsp.cells import new_grid
from csifb_kernel._format.geometry import Geometry
from csifb_trainer import train
from csifb_trainer._channels import eigenvectors
from tests.plain_prediction import PlainCells
from tests.rays import rays
from tests.support import PANEL, gaussian, likeness, moving, plain_layers

USERS = moving(users=60, reports=1)[:, 0]
GAINS = np.array([0.5, 1, 0.25, 0.7], np.float32)[:, None, None]


def each_likeness(channels, subband, rank, truth=None):
    found = layers_of(channels.astype(np.complex64), PANEL, subband, rank, 0.0 if truth is None else 0.9)
    exact = plain_layers(channels if truth is None else truth, subband, rank)[..., ::subband]
    return np.array([likeness(found[:, layer], exact[:, layer]) for layer in range(rank)])


def to_8_bits(values):
    return np.round(values * 127 / np.abs(values).max(axis=(1, 2, 3), keepdims=True)).astype(np.complex64)


@pytest.mark.parametrize(
    ("ue_antennas", "subband", "rank"), [(1, 1, 1), (2, 3, 2), (4, 4, 4), (8, 22, 3), (4, 1, 4), (3, 2, 2)]
)
def test_layers_are_the_leading_singular_vectors(ue_antennas, subband, rank):
    assert (
        each_likeness(moving(users=20, reports=1, ue_antennas=ue_antennas)[:, 0], subband, rank).min() > 0.99
    )


@pytest.mark.parametrize("taps", [0.01, 0.5, 3, 20])
@pytest.mark.parametrize("weaker_db", [0, 30])
def test_what_the_search_leaves_out_of_a_subband_turns_no_layer(taps, weaker_db):
    channels = rays((30, 1, 2, 16, 22), taps)[:, 0] * np.float32([1, 10 ** (-weaker_db / 20)])[:, None, None]
    for rank in (1, 2):
        assert each_likeness(channels, 4, rank).min() > 0.993


def structured(kind):
    """[report, 4, 16, 22], flat over the band, and how many distinct singular values it has."""
    rows = gaussian(8, 4, 16)
    orthonormal = np.linalg.qr(rows.swapaxes(1, 2))[0].swapaxes(1, 2) * 4
    values, count = {
        "orthogonal": (orthonormal, 4),
        "repeated": (rows[:, [0, 0, 1, 1]], 2),
        "opposed": (rows[:, [0, 0, 1, 1]] * [[2], [-1], [1], [-0.35]], 2),
        "zero": (rows * [[0], [1], [0], [1]], 2),
        "real": (rows.real, 4),
        "block-diagonal": (rows * np.kron(np.eye(2), np.ones((2, 8))), 4),
        "diagonal": (np.eye(4, 16)[None] * 4, 4),
    }[kind]
    return values[..., None].repeat(22, axis=3) * GAINS, count


@pytest.mark.parametrize("subband", [1, 2, 3, 4, 8])
@pytest.mark.parametrize(
    "kind", ["orthogonal", "repeated", "opposed", "zero", "real", "block-diagonal", "diagonal"]
)
def test_structured_rows_give_the_same_layers_as_an_svd(kind, subband):
    channels, count = structured(kind)
    for rank in range(1, count + 1):
        assert each_likeness(channels, subband, rank).min() > 0.998
    assert each_likeness(structured("orthogonal")[0][:, :2], subband, 2).min() > 0.998


@compiled
def kernel_holds_layers(report, power):
    return holds_layers(report, power)


@pytest.mark.parametrize("rank", [2, 3, 4])
def test_the_encoder_and_the_trainer_agree_on_what_holds_layers(rank):
    layers = plain_layers(USERS[:5], 1, rank).astype(np.complex64)
    skewed, uneven = layers.copy(), layers.copy()
    skewed[:, 0, :, 21] += 0.1 * layers[:, -1, :, 21]
    uneven[:, 0] *= 1.1
    cases = [layers, to_8_bits(layers), layers * np.arange(22, dtype="f4"), skewed, uneven, USERS[:5, :rank]]
    for reports, expected in zip(cases, [True] * 3 + [False] * 3, strict=True):
        found = [kernel_holds_layers(h.copy(), np.mean(np.abs(h) ** 2)) for h in reports]
        assert found == eigenvectors.holds_layers(reports).tolist() == [expected] * 5


def test_a_lone_row_holds_a_layer_if_every_subcarrier_has_the_same_power():
    layers = plain_layers(USERS[:5], 1, 1).astype(np.complex64)
    for reports, expected in ((layers, True), (to_8_bits(layers), True), (USERS[:5, :1], False)):
        assert [kernel_holds_layers(h.copy(), np.mean(np.abs(h) ** 2)) for h in reports] == [expected] * 5


def test_eigenvectors_code_as_well_as_their_channels():
    def eigenvectors_of(channels):
        phases = np.exp(2j * gaussian(len(channels), 4, 1, 22).real)
        return to_8_bits(plain_layers(channels, 1, 4) * phases)

    def scores(form):
        model = train(form(moving("uplink", 200, 1)[:, 0]), PANEL, 400, codec="adaptive", subband=1)
        for rank in (1, 2, 3, 4):
            payloads = Encoder(model).encode_batch(form(USERS), 400, rank=rank)
            yield likeness(
                Decoder(model).decode_batch(payloads, 400, rank=rank), plain_layers(USERS, 1, rank)
            )

    assert np.subtract([*scores(eigenvectors_of)], [*scores(np.asarray)]).min() > -0.01


@pytest.mark.parametrize("rank", [2, 4])
def test_layers_in_beams_are_the_singular_vectors_of_the_denoised_estimate(rank):
    noisy = USERS + gaussian(*USERS.shape) * np.float32(np.sqrt(0.1))
    plain = PlainCells(new_grid(Geometry(PANEL, USERS.shape[-1]).sides, HEAP), PANEL)
    assert each_likeness(noisy, 4, rank, np.array([*map(plain.denoised, noisy)]))[:2].min() > 0.98


@pytest.mark.parametrize(("snr_db", "rank", "gain"), [(-5, 1, 0.05), (-5, 2, 0.08), (5, 4, 0.03)])
def test_layers_are_found_after_the_noise_is_removed(snr_db, rank, gain):
    noisy = USERS + gaussian(*USERS.shape) * np.float32(np.sqrt(10 ** (-snr_db / 10) / 2))
    raw = likeness(plain_layers(noisy, 4, rank), plain_layers(USERS, 4, rank))
    assert each_likeness(noisy, 4, rank, USERS).mean() > raw + gain
