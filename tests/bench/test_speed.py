"""The parts that the speed benchmarks stand on. No time is asserted."""

import itertools
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bench.peers import fixed_klt
from bench.quality import ranks
from bench.shared.output import figure, is_missed
from bench.shared.remote import process
from bench.shared.timing import codec_calls, race
from bench.speed import base_station, probes, release
from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_trainer import simulate
from csifb_trainer._evaluation.layers import leading_layers, squared_cosines
from tests.support import ARRAY, KINDS, SUBCARRIERS, gaussian, trained


def test_contenders_take_turns():
    log = []
    times = race({name: lambda name=name: log.append(name) for name in "ab"}, 0.08)
    assert [name for name, _ in itertools.groupby(log)] == list("abab")
    assert all(0 < len(times[name]) < log.count(name) for name in "ab")


def test_a_process_answers_and_passes_refusals_on():
    with process(PROBE="set") as call:
        assert call(os.getenv, "PROBE") == "set"
        assert call(os.getpid) != os.getpid()
        with pytest.raises(CsifbError, match="model"):
            call(Model.from_bytes, b"no model")


@pytest.mark.parametrize(
    ("bound", "missed"), [({"least": 2}, True), ({"most": 2}, False), ({"most": 1}, True), ({}, False)]
)
def test_a_missed_floor_is_marked(bound, missed):
    assert is_missed(figure("what", np.float64(1.5), "x", **bound)) == missed


def test_the_numpy_baseline_finds_each_subbands_direction():
    h = gaussian(4, 32, 52)
    subband = h[:, :, 8:12].transpose(1, 0, 2).reshape(32, 16)
    assert abs(np.linalg.svd(subband)[2][0] @ ranks._numpy_eigenvectors(h)[2, :, -1]) == pytest.approx(
        1, abs=1e-3
    )


@pytest.mark.parametrize("num_ues", [1, 5])
def test_every_ue_of_the_base_station_gets_its_reports_in_order(monkeypatch, num_ues):
    monkeypatch.setattr(base_station, "BITS", 120)
    model, payloads, expected = trained(**KINDS["precoder"]), [], []
    decoder = Decoder(model)
    for reports in simulate(2, array=ARRAY, num_subcarriers=SUBCARRIERS, ue_antennas=2, reports=3):
        ue, bs = Encoder(model).stream(), decoder.stream()
        payloads.append([ue.encode(h, 120, rank=2) for h in reports])
        expected.append([bs.decode(payload, 120, rank=2) for payload in payloads[-1]])
    assert all(payload[0] >= 128 for user in payloads for payload in user[1:])  # inter, so the order matters
    decode = base_station._in_turn(decoder, payloads, num_ues)
    for turn in range(9 * num_ues):  # the sequences start over twice
        (sequence, report), ue = divmod(turn // num_ues, 3), turn % num_ues
        assert_array_equal(decode(), expected[(ue + sequence * (num_ues == 1)) % 2][report])


def test_timed_calls_have_the_rank(monkeypatch):
    channels, seen = simulate(2, array=ARRAY, num_subcarriers=SUBCARRIERS, ue_antennas=2), []
    for side, method in ((Encoder, "encode_into"), (Decoder, "decode_into")):
        monkeypatch.setattr(side, method, lambda _, data, bits, out, rank: seen.append((out.shape[0], rank)))
    calls = codec_calls(trained(**KINDS["precoder"]), channels, 120, rank=2)
    seen.clear()
    for call in calls.values():
        call()
    assert seen == [(15, 2), (2, 2)]


@pytest.mark.parametrize("revision", ["no-such-revision", "--all"])
def test_an_unknown_revision_is_refused(revision, tmp_path):
    with pytest.raises(CsifbError, match=f"csifb at {revision}: name a commit"):
        release._unpack(revision, tmp_path)


def test_each_version_is_timed_with_its_own_model(tmp_path):
    def call(_, model, *what):
        return [{".old": 3e-6, ".today": 2e-6}[model.suffix]] * 9

    rows = list(release._time({"old": call, "today": call}, release._CASES, tmp_path, 0))
    assert [row["call"] for row in rows] == list(release._CASES)
    assert {(row["as fast"], row["p50 us"], row["p99 us"]) for row in rows} == {("1.50x", "2.0", "-")}


def test_what_a_revision_lacks_is_skipped(monkeypatch):
    def possible():
        return [what for what, case in release._CASES.items() if probes.can_do(case.side, case.rank)]

    assert possible() == list(release._CASES)
    monkeypatch.setattr(probes, "csifb_kernel", object)
    monkeypatch.setattr(probes, "Model", object)
    assert possible() == ["pca encode", "pca decode", "adaptive encode", "adaptive decode"]


@pytest.fixture(scope="module")
def small_channels():
    return simulate(400, array=(8, 4), num_subcarriers=8, ue_antennas=2, line_of_sight=True, bandwidth_hz=1e6)


@pytest.fixture(scope="module")
def peer(small_channels):
    return fixed_klt.FixedKlt(small_channels, 98)


@pytest.mark.parametrize("kind", ["simulated", "random", "first antenna dead", "second antenna dead"])
def test_the_fixed_klt_encoder_is_its_numpy_statement(peer, small_channels, kind):
    channels = gaussian(50, 2, 32, 8) if kind == "random" else small_channels[:50].copy()
    if "dead" in kind:
        channels[:, int("second" in kind)] = 0
    layers = fixed_klt.stacked_layers(channels)
    for layer, (basis, *indices) in zip(layers, peer.encode(channels), strict=True):
        coefficients = peer.bases.conj() @ layer
        captured = (np.abs(coefficients[:, : fixed_klt.SELECTING_ROWS]) ** 2).sum(axis=1)
        assert captured[basis] == pytest.approx(captured.max(), abs=1e-4)
        turned = coefficients[basis] * np.exp(-1j * np.angle(coefficients[basis, 0]))
        errors = np.abs(peer.codewords[basis] - np.column_stack([turned.real, turned.imag]).reshape(-1, 1))
        assert_allclose(errors[range(len(indices)), indices], errors.min(axis=1), atol=1e-3)


def test_the_fixed_klt_peer_keeps_to_its_bits_and_reports_the_layer(peer, small_channels):
    assert_array_equal(2 + np.log2((peer.codewords < 1e9).sum(axis=2)).sum(axis=1), 98)
    decoded = peer.decode(peer.encode(small_channels))
    assert squared_cosines(leading_layers(small_channels, 1, 1), decoded).mean() > 0.7
