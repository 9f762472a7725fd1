"""The parts that the speed benchmarks stand on. No time is asserted."""

import itertools
import os

import numpy as np
import pytest

from bench import base_station, ranks
from bench.figures import figure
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
    assert ("MISSED" in figure("what", np.float64(1.5), "x", **bound)["floor"]) == missed


def test_the_numpy_baseline_finds_each_subbands_direction():
    h = gaussian(4, 32, 52)
    subband = h[:, :, 8:12].transpose(1, 0, 2).reshape(32, 16)
    assert abs(np.linalg.svd(subband)[2][0] @ ranks._numpy_eigenvectors(h)[2, :, -1]) == pytest.approx(
        1, abs=1e-3
    )


def test_every_ue_of_the_base_station_stays_in_step(monkeypatch):
    monkeypatch.setattr(base_station, "BITS", 120)
    model, streams = trained(**KINDS["precoder"]), []
    users = simulate(2, array=ARRAY, num_subcarriers=SUBCARRIERS, ue_antennas=2, reports=3)
    payloads = [
        [ue.encode(h, 120, rank=2) for h in reports]
        for ue, reports in ((Encoder(model).stream(), r) for r in users)
    ]
    decoder = Decoder(model)
    monkeypatch.setattr(decoder, "stream", lambda: streams.append(Decoder.stream(decoder)) or streams[-1])
    decode = base_station._in_turn(decoder, payloads, 5)
    for _ in range(20):
        decode()
    assert [stream.in_step for stream in streams] == [True] * 5
