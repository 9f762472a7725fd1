"""Streams and predictors that move to another model, target or version of csifb."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from csifb_trainer._export import library
from tests.exports import ALL_TARGETS
from tests.support import KINDS, error_db, gaussian, moving, panel_model, trained, untrained
from tests.trainer.export.remote import Remote, RemotePredictor, Side

ROOM = 1 << 18  # bytes: enough for any model here


def reports_for(side):
    return gaussian(1, 1, *side.shape) + np.float32(0.2) * gaussian(7, 1, *side.shape, seed=1)


def payloads(ue, stream, reports):
    return [ue.encode(h, 150, stream=stream) for h in reports]


def outputs(predictor, estimates):
    return np.array([predictor.update(h) for h in estimates])


@pytest.fixture
def cells(sides):
    """Encoders of a small model and of a larger one."""
    return sides(trained(**KINDS["adaptive"]))[0], sides(panel_model())[0]


def test_a_reset_stream_adopts_the_next_model(cells, remote):
    stream = cells[0].stream(refresh=3, size=ROOM)
    payloads(cells[0], stream, reports_for(cells[0]))
    for ue in (cells[1], cells[0]):
        reports = reports_for(ue)
        assert ue.try_encode(reports[0], 150, stream=stream)[0] == "BAD_STREAM"
        assert remote.status("stream_reset", stream) == "OK"
        for one in cells:  # a refusal leaves it free
            assert one.try_encode(0 * reports_for(one)[0], 150, stream=stream)[0] == "ALL_ZERO"
        assert payloads(ue, stream, reports) == payloads(ue, ue.stream(refresh=3), reports)


def test_a_reset_predictor_adopts_the_next_model(cells):
    predictor = RemotePredictor(cells[0], 1, ahead=2, size=ROOM)
    outputs(predictor, reports_for(cells[0]))
    for ue in (cells[1], cells[0]):
        predictor.side, estimates = ue, reports_for(ue)
        assert predictor.try_update(estimates[0])[0] == "BAD_PREDICTOR"
        predictor.reset()
        assert predictor.try_update(0 * estimates[0])[0] == "ALL_ZERO"
        predictor.skip()
        assert_array_equal(outputs(predictor, estimates), outputs(RemotePredictor(ue, 1, 2), estimates))


def test_a_model_that_does_not_fit_is_refused_and_the_old_one_still_serves(cells, sides, remote):
    (small, large), pca = cells, sides(untrained((16, 2), 52))[0]
    stream, predictor = small.stream(), RemotePredictor(small, 1)
    remote.status("stream_reset", stream), predictor.reset()
    assert large.try_encode(reports_for(large)[0], 150, stream=stream)[0] == "TOO_SMALL"
    predictor.side, h = pca, reports_for(pca)[0]
    assert predictor.try_update(h)[0] == "TOO_SMALL"
    assert pca.try_encode(h, 1, stream=stream)[0] == "NO_STREAMS"
    predictor.side, h = small, reports_for(small)[0]
    assert small.try_encode(h, 150, stream=stream)[0] == predictor.try_update(h)[0] == "OK"


@pytest.fixture
def load():
    """The encoder and the decoder of a precoder model, in a process with some library."""
    remotes = []

    def sides_in(export, path=None):
        remotes.append(Remote([*export.host, path or export.folder / "libcsifb.so"]))
        return [Side(remotes[-1], image, panel_model().shape) for image in export.images(panel_model())]

    yield sides_in
    for remote in remotes:
        remote.close()


def moved(address, size, source, target):
    return target.remote.place(source.remote.read(address, size))


@pytest.fixture(params=[("native", "x86_64"), ("x86_64", "native"), ("x86_64", "aarch64")], ids="-".join)
def two_targets(request, exports, load):
    """The last pair differs in width on any machine."""
    if not ALL_TARGETS:
        pytest.skip("each target compiles for a minute: set CSIFB_ALL_TARGETS=1")
    return [load(exports(name)) for name in request.param]


def test_streams_go_on_in_another_targets_library(two_targets):
    (ue, bs), (other_ue, other_bs) = two_targets
    sender, receiver, reports = ue.stream(size=ROOM), bs.stream(size=ROOM), moving()[0]
    for payload in payloads(ue, sender, reports[:5]):
        bs.decode(payload, 150, 1, receiver)
    other_sender, other_receiver = moved(sender, ROOM, ue, other_ue), moved(receiver, ROOM, bs, other_bs)
    for payload in payloads(other_ue, other_sender, reports[5:]):
        expected = bs.decode(payload, 150, 1, receiver)
        assert error_db(expected, other_bs.decode(payload, 150, 1, other_receiver)) < -80


def test_a_predictor_goes_on_in_another_targets_library(two_targets):
    (ue, _), (other_ue, _) = two_targets
    predictor, other, estimates = RemotePredictor(ue, 4), RemotePredictor(other_ue, 4), moving()[0]
    outputs(predictor, estimates[:5])
    assert other.size == predictor.size
    other.address = moved(predictor.address, predictor.size, ue, other_ue)
    assert error_db(outputs(predictor, estimates[5:]), outputs(other, estimates[5:])) < -45


def test_another_versions_library_refuses_both(export, load, monkeypatch, tmp_path):
    monkeypatch.setattr(library, "digest_of_sources", lambda: "5" * 64)
    (tmp_path / "other.so").write_bytes(library.libraries(export.target)["libcsifb.so"])
    (ue, bs), (other_ue, other_bs) = load(export), load(export, tmp_path / "other.so")
    sender = moved(ue.stream(size=ROOM), ROOM, ue, other_ue)
    receiver = moved(bs.stream(size=ROOM), ROOM, bs, other_bs)
    predictor, h = RemotePredictor(other_ue, 4), moving()[0, 0]
    predictor.address = other_ue.remote.place(RemotePredictor(ue, 4).content())
    assert other_ue.remote.status("stream_reset", sender) == "BAD_STREAM"
    assert other_ue.try_encode(h, 64, stream=sender)[0] == "BAD_STREAM"
    assert other_bs.try_decode(bytes(8), 64, stream=receiver)[0] == "BAD_STREAM"
    assert other_ue.remote.status("predictor_reset", predictor.address) == "BAD_PREDICTOR"
    assert predictor.try_update(h)[0] == "BAD_PREDICTOR"
