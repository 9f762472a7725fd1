import itertools
import math

import numpy as np
import pytest

from csifb_kernel import CsifbError
from csifb_trainer import simulate
from csifb_trainer._channels.eigenvectors import holds_layers
from csifb_trainer._evaluation import type2
from csifb_trainer._evaluation.layers import leading_layers, repeated, squared_cosines, throughput, unit
from csifb_trainer._evaluation.type2.codebook import Codebook, legal_codebooks
from csifb_trainer._evaluation.type2.search import search
from tests.support import gaussian


def sizes(array=(16, 2), subbands=13, rank=1, r=1):
    legal = legal_codebooks(array, subbands, 1, rank)
    return {one.combination: one.bits for one in legal if one.precoders_per_subband == r}


def test_sizes_are_the_standards():
    assert sizes() == {1: 62, 2: 91, 3: 111, 4: 168, 5: 225, 6: 279, 7: 243, 8: 328}
    assert [sizes(rank=2)[number] for number in (1, 3, 4, 6)] == [113, 207, 319, 539]
    assert [sizes(rank=3)[number] for number in (1, 3, 4, 6)] == [100, 187, 299, 527]
    assert [sizes(rank=4)[number] for number in (1, 3, 4, 6)] == [111, 207, 319, 567]
    # R = 2, M = 4 and K0 = 4: i_1,1, i_1,2, i_1,5, i_1,6, i_1,7, i_1,8, i_2,3, then i_2,4 and i_2,5.
    assert sizes(subbands=26, r=2)[1] == 4 + 7 + 3 + 6 + 16 + 2 + 4 + 7 * 3
    assert sizes((32, 4), 19)[1] == 4 + 11 + 12 + 20 + 3 + 4 + 7 * 4


def test_two_precoders_in_each_subband_halve_the_taps():
    # 7 and 8 are barred at R = 2, and 6 is then the same as 4 at R = 1.
    assert sizes(r=2) == {1: 35, 2: 50, 3: 62, 4: 91, 5: 120}
    # M = 2 and K0 = 2: i_1,1, i_1,2, i_1,6, i_1,7, i_1,8, i_2,3, then i_2,4 and i_2,5.
    assert sizes(r=2)[1] == 4 + 7 + 4 + 8 + 1 + 4 + 7
    channels = gaussian(3, 1, 32, 52)
    assert type2.type2(channels, 35, 1, array=(16, 2)).shape == channels.shape
    with pytest.raises(CsifbError, match="at least 35"):
        type2.type2(channels, 34, 1, array=(16, 2))


def test_barred_settings_are_left_out():
    assert set(sizes((4, 1))) == {1, 2}
    assert set(sizes((8, 2))) == set(sizes(rank=3)) == set(sizes(subbands=20, r=2)) == {1, 2, 3, 4, 5, 6}
    assert not sizes(subbands=20)
    assert 1 not in sizes(subbands=4, rank=3)  # two coefficients cannot give three layers


@pytest.mark.parametrize(
    ("array", "subcarriers", "rank", "message"),
    [
        ((3, 4), 52, 1, "dual-polarised"),
        ((10, 2), 52, 1, "16x2"),
        ((2, 1), 52, 1, "dual-polarised"),
        ((8, 8), 160, 1, "subband of 5"),
        ((16, 2), 52, 5, "no rank 5"),
    ],
)
def test_what_the_standard_lacks_is_refused(array, subcarriers, rank, message):
    with pytest.raises(CsifbError, match=message):
        legal_codebooks(array, subcarriers, 4, rank)


def standard_layer(codebook, report, layer):
    """Table 5.2.2.2.5-5, term by term."""
    (n1, n2), num_beams, n3 = codebook.panel, codebook.num_beams, codebook.num_subbands
    q1, q2 = divmod(report.rotation, 4 if n2 > 1 else 1)
    total = np.zeros((2, n1 * n2, n3), complex)
    for i, f in np.argwhere(report.bitmap[layer]):
        x, y = divmod(report.beams[i % num_beams], n2)
        turns = np.add.outer(np.arange(n1) * (4 * x + q1) / (4 * n1), np.arange(n2) * (4 * y + q2) / (4 * n2))
        turns = np.add.outer(turns.ravel(), np.arange(n3) * report.taps[layer, f] / n3)
        k1 = 15 if i // num_beams == report.strongest[layer] // num_beams else report.reference[layer] + 1
        size = 2 ** ((k1 - 15) / 4) * 2 ** ((report.amplitudes[layer, i, f] - 7) / 2)
        total[i // num_beams] += size * np.exp(2j * np.pi * (turns + report.phases[layer, i, f] / 16))
    return unit(total.reshape(-1, n3))


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
@pytest.mark.parametrize(("array", "subbands"), [((16, 2), 13), ((8, 3), 27), ((4, 1), 3)])
def test_reports_keep_to_the_standard(array, subbands, rank):
    layers = unit(gaussian(3, rank, math.prod(array), subbands, seed=rank))
    layers[2, -1] = 0  # a channel of lower rank
    for codebook in legal_codebooks(array, subbands, 1, rank):
        reports, num_taps = search(codebook, layers), codebook.num_taps
        for fields, precoder in zip(zip(*reports, strict=True), codebook.precoders(reports), strict=True):
            report = type(reports)(*fields)
            assert len(set(report.beams)) == codebook.num_beams
            assert report.bitmap.sum(axis=(1, 2)).max() <= codebook.most_per_layer
            assert report.bitmap.sum() <= 2 * codebook.most_per_layer
            starts = range(-2 * num_taps + 1, 1)
            assert subbands <= 19 or any(
                ((report.taps - at) % subbands < 2 * num_taps).all() for at in starts
            )
            for layer in range(rank):
                assert (len(set(report.taps[layer])), report.taps[layer, 0]) == (num_taps, 0)
                peak = (layer, report.strongest[layer], 0)
                assert (report.bitmap[peak], report.amplitudes[peak], report.phases[peak]) == (True, 7, 0)
                np.testing.assert_allclose(
                    precoder[layer], standard_layer(codebook, report, layer), atol=1e-4
                )


def test_two_oversampled_beams_are_reported_exactly():
    def beam(x, y):
        return np.kron(np.exp(2j * np.pi * np.arange(4) * x / 16), np.exp(2j * np.pi * np.arange(4) * y / 16))

    layers = np.array([np.kron([1, 0.5j], beam(5, 14)), np.kron([0.25, -1], beam(9, 2))])
    channels = (layers * [[2], [1]])[None, :, :, None] * np.exp(1j * np.arange(50))
    decoded = type2.type2(channels, 113, 2, array=(8, 4))
    assert (decoded.shape, decoded.dtype) == ((1, 2, 32, 50), np.complex64)
    np.testing.assert_allclose(squared_cosines(channels, decoded), 1, atol=1e-5)
    np.testing.assert_allclose(np.mean(np.abs(decoded) ** 2, axis=2), 1, rtol=1e-5)
    with pytest.raises(CsifbError, match="UE antennas"):
        type2.type2(channels, 300, 3, array=(8, 4))


def test_a_setting_with_all_the_beams_still_finds_the_rotation():
    turns = np.exp(2j * np.pi * np.outer(range(4), range(2)) / 8)
    layers = unit(np.kron([1, 1j], np.kron(turns, turns))[:, None, :, None] * np.ones(4))
    reported = type2.quantised(Codebook(3, (2, 2), 4, 1), layers)
    np.testing.assert_allclose(squared_cosines(layers, reported), 1, atol=1e-5)


def test_the_search_finds_most_of_a_precoder_of_the_codebook():
    codebook = Codebook(4, (8, 2), 13, 2)
    known = type2.quantised(codebook, unit(gaussian(40, 2, 32, 13)))
    turned = known * np.exp(1j * np.angle(gaussian(40, 2, 1, 13, seed=1)))
    assert squared_cosines(known, type2.quantised(codebook, turned)).mean() > 0.85


def test_only_settings_that_nothing_outdoes_contend():
    codebooks = legal_codebooks((16, 2), 52, 4, 1)
    assert [one.combination for one in type2.contenders(codebooks, 279)] == [7, 6]
    settings = [(one.combination, one.precoders_per_subband) for one in type2.contenders(codebooks, 110)]
    assert settings == [(2, 1), (4, 2)]


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_the_order_of_the_ports_is_found(axes):
    channels = simulate(24, array=(8, 3), num_subcarriers=8, cross_polarised=True, ue_antennas=2)
    in_data = np.arange(24).reshape(2, 4, 3).transpose(axes).ravel()
    layers = leading_layers(channels[:, :, in_data], 4, 1)
    order = type2.best_order((8, 3), layers)
    assert order.axes == tuple(("polarisation", "column", "row")[axis] for axis in axes)
    assert in_data[order.ports].tolist() == list(range(24))


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("subband", [1, 4])
def test_rows_that_are_layers_keep_their_order(rank, subband):
    given = np.linalg.qr(gaussian(6, 3, 32, 3))[0].transpose(0, 3, 2, 1).repeat(subband, axis=3)
    rounded = np.round(given * 127)
    rounded[..., :subband] = 0  # a guard band
    others = gaussian(*given.shape) * np.array([1, 2, 3])[:, None, None]
    assert holds_layers(np.concatenate([rounded, others])).tolist() == [True] * 6 + [False] * 6
    found = leading_layers(np.concatenate([rounded, others]), subband, rank)
    assert squared_cosines(given[:, :rank, :, subband::subband], found[:6, ..., 1:]).min() > 0.995
    np.testing.assert_allclose(found[6:], leading_layers(others, subband, rank))


def test_layers_are_two_rows_or_more_and_alike_on_every_subcarrier():
    rows = np.eye(2, 4)[None, :, :, None].repeat(3, axis=3) * [1e-6, 1, 1e6]
    nearly, weaker, leaking = rows.copy(), rows.copy(), rows.copy()
    nearly[0, 1] *= 0.98
    weaker[0, 1, :, 0] *= 0.97
    leaking[0, 1, 0, 1] = 0.03
    reports = np.concatenate([rows, nearly, weaker, leaking, 0 * rows])
    assert holds_layers(reports).tolist() == [True, True, False, False, False]
    assert not holds_layers(rows[:, :1])


@pytest.mark.parametrize("antennas", [3, 16])
def test_layers_are_the_singular_vectors(antennas):
    channels = gaussian(5, 2, antennas, 10)
    layers = leading_layers(channels, 4, 2)
    for band in range(3):
        matrices = channels[..., 4 * band : 4 * band + 4].swapaxes(1, 2).reshape(5, antennas, -1)
        vectors = np.linalg.svd(matrices)[0][..., :2]
        np.testing.assert_allclose(squared_cosines(vectors, layers[..., band].swapaxes(1, 2)), 1, atol=1e-5)
    flat = leading_layers(np.ones((1, 2, antennas, 4)), 4, 2)
    assert flat[0, 0].all() and not flat[0, 1].any()


def test_throughput_is_that_of_an_mmse_receiver():
    truth = gaussian(1, 3, 8, 1)
    layers = repeated(unit(gaussian(1, 2, 8, 1, seed=1)), 1, 1)
    streams = truth[0, :, :, 0] @ layers[0, :, :, 0].conj().T * math.sqrt(10 / 2 / 8)
    rate = 0
    for wanted, other in (streams.T, streams.T[::-1]):
        sinr = wanted.conj() @ np.linalg.solve(np.eye(3) + np.outer(other, other.conj()), wanted)
        rate += math.log2(1 + sinr.real)
    guarded = [np.concatenate([part, 0 * part], axis=3) for part in (truth, layers)]
    assert throughput(*guarded, 10) == pytest.approx(rate, rel=1e-5)
