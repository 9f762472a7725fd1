"""The parts that the speed benchmarks stand on. No time is asserted."""

import itertools
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bench import base_station, ranks
from bench.figures import figure, is_missed
from bench.remote import process
from bench.timing import race
from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_trainer import simulate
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
