"""C and Python are the same reporter, and C's refuses bad input with a status."""

import math
import struct

import numpy as np
import pytest

from csifb_kernel import Decoder, Encoder
from tests.c_programs import as_int16
from tests.support import KINDS, downlink, moving, panel_model, trained
from tests.trainer.export.remote import SUFFIXES

NO_PREDICTION = -1.0


class RemoteReporter:
    def __init__(self, side, ue_antennas=1, ahead=NO_PREDICTION, is_stream=0, spare=0):
        self.side, self.remote, settings = side, side.remote, (ue_antennas, float(ahead), is_stream)
        self.size = self.remote.value("reporter_bytes", side.state, *settings) + spare
        self.address = self.remote.place(b"\xff" * self.size)
        assert self.remote.status("reporter_init", self.address, self.size, side.state, *settings) == "OK"

    def report(self, h, bits, rank=0, snr_db=math.nan, max_error=0.0, subbands=6):
        """A status, or the payload, the bits, the rank, the error and the SINR."""
        out, result, sinr_db = (
            np.zeros((bits + 7) // 8, np.uint8),
            np.zeros(16, np.uint8),
            np.zeros((subbands, 4), "f4"),
        )
        channel = h.tobytes(), h.size // (1 if h.dtype.kind == "c" else 2)
        request = struct.pack("<2i2d", bits, rank, snr_db, max_error)
        name, outputs = "reporter_report" + SUFFIXES[h.dtype.name], (out, len(out), result, sinr_db, subbands)
        status = self.remote.status(name, self.side.state, self.address, *channel, request, *outputs)
        bits, rank, error = struct.unpack("<2id", result)
        return (
            (bytes(out[: (bits + 7) // 8]), bits, rank, error, sinr_db[:, :rank])
            if status == "OK"
            else status
        )

    def call(self, verb):
        assert self.remote.status(f"reporter_{verb}", self.address) == "OK"


def test_any_model_meets_its_target_as_in_python(sides, model):
    ours, theirs, decoder = RemoteReporter(sides(model)[0]), Encoder(model).reporter(), Decoder(model)
    agreed = 0
    for h in downlink()[:12]:
        (payload, bits, rank, error, _), expected = (
            ours.report(h, 200, 1, max_error=0.2),
            theirs.report(h, 200, max_error=0.2),
        )
        assert (
            rank == 1 and (error <= 0.2 or bits == 200) and np.isfinite(decoder.decode(payload, bits)).all()
        )
        agreed += payload == expected.payload and error == pytest.approx(expected.error, abs=1e-4)
    assert agreed >= 10  # another processor may round a close choice the other way


def test_the_whole_job_is_that_of_python(sides):
    ours, theirs = (
        RemoteReporter(sides(panel_model())[0], 4, 1, 1),
        Encoder(panel_model()).reporter(4, 1, True),
    )
    for now, h in enumerate(moving()[0]):
        for verb in ["skip"] * (now == 3) + ["reset"] * (now == 6):
            ours.call(verb)
            getattr(theirs, verb)()
        given = as_int16(h[None])[0] if now % 2 else h
        (_, bits, rank, error, sinr_db), expected = (
            ours.report(given, 300, snr_db=5),
            theirs.report(h, 300, snr_db=5),
        )
        assert (bits, rank, error) == (300, expected.rank, pytest.approx(expected.error, abs=0.05))
        assert np.abs(sinr_db - expected.sinr_db).mean() < 0.5


def test_a_refusal_leaves_the_reporter_as_it_was(sides):
    reporter, h = RemoteReporter(sides(panel_model())[0], 4, 1, 1), moving()[0, 0]
    reporter.report(h, 300, 1)
    before = reporter.remote.read(reporter.address, reporter.size)
    assert [
        reporter.report(h, 300),
        reporter.report(h, 300, 1, max_error=1.0),
        reporter.report(h, 300, 1, max_error=math.nan),
        reporter.report(h, 601, 1),
        reporter.report(h, 300, -1),
        reporter.report(h[:2], 300, 1),
        reporter.report(h, 300, 1, 5.0, subbands=5),
        reporter.report(h * np.float32(0), 300, 1),
    ] == [
        "NO_SNR",
        "BAD_TARGET",
        "BAD_TARGET",
        "BAD_LENGTH",
        "BAD_RANK",
        "BAD_SHAPE",
        "BAD_BUFFER",
        "ALL_ZERO",
    ]
    assert reporter.remote.read(reporter.address, reporter.size) == before


@pytest.mark.parametrize(
    ("settings", "status"),
    [((2, -1.0, 0), "BAD_SHAPE"), ((1, 4.5, 0), "BAD_AHEAD"), ((1, 1.0, 1), "NO_STREAMS")],
)
def test_settings_that_do_not_suit_the_model_are_refused(sides, remote, settings, status):
    state, memory = sides(trained(**KINDS["pca"]))[0].state, remote.place(bytes(64))
    assert remote.value("reporter_bytes", state, *settings) == 0
    assert remote.status("reporter_init", memory, 64, state, *settings) == status


def test_after_a_reset_it_hands_over_to_another_model(sides):
    old, new = (sides(model)[0] for model in (panel_model(), trained(**KINDS["precoder"])))
    reporter, h = RemoteReporter(old, 1, 1, 1, spare=1 << 16), downlink()[0]
    reporter.report(moving()[0, 0, :1], 64, 1)
    reporter.side = new
    assert reporter.report(h, 64, 1) == "BAD_REPORTER"
    reporter.call("reset")
    assert reporter.report(h, 64, 1)[:4] == RemoteReporter(new, 1, 1, 1).report(h, 64, 1)[:4]
