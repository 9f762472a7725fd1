"""C and Python are the same codec."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_kernel._format.feedback import Feedback
from csifb_trainer import simulate, train
from tests.c_programs import as_bfloat16, as_int16
from tests.support import ARRAY, FROZEN, KINDS, MAX_BITS, SUBCARRIERS, downlink, error_db, gaussian, trained

PRECODER = KINDS["precoder"]


@functools.cache
def moving(users=8, reports=6):
    """[user, report, ue_antenna, antenna, subcarrier]"""
    size = {"array": ARRAY, "num_subcarriers": SUBCARRIERS}
    return simulate(users, link="downlink", ue_antennas=4, reports=reports, seed=2, **size)


@functools.cache
def pca_on(path):
    """The last has more bins than a 16-bit index can name."""
    if path == "wide":
        return train(gaussian(40, 64, 1152), (8, 8), 160, eta=4)
    return trained(eta=1, max_bits=32) if path == "dense" else trained((8, 8), 64, eta=32)


def assert_same_channels(decoded, expected):
    assert_allclose(decoded, expected, rtol=0, atol=2e-4 * np.abs(expected).max())


def assert_interchangeable(model, ue, bs, channels, bits, rank=None):
    encoder, decoder = Encoder(model), Decoder(model)
    ours, theirs = (
        [ue.encode(h, bits, rank) for h in channels],
        encoder.encode_batch(channels, bits, rank=rank),
    )
    for payload in (*ours, *map(bytes, theirs)):
        assert_same_channels(bs.decode(payload, bits, rank), decoder.decode(payload, bits, rank=rank))
    # Rounding that differs between processors may tip a choice now and then.
    assert np.mean([a == bytes(b) for a, b in zip(ours, theirs, strict=True)]) >= 0.7


@pytest.mark.parametrize("bits", [32, 77, MAX_BITS])
def test_payloads_are_interchangeable(sides, model, bits):
    assert_interchangeable(model, *sides(model), downlink()[:10], bits)


@pytest.mark.parametrize("path", ["dense", "tuned", "wide"])
def test_every_path_of_pca(sides, path):
    model = pca_on(path)
    assert Encoder(model).path == path.replace("wide", "tuned")
    assert_interchangeable(model, *sides(model), gaussian(4, *model.shape), model.max_bits)


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.csifb")), ids=lambda path: path.stem)
def test_released_payloads_decode(sides, path):
    model, feedback = Model.load(path), Feedback.load(path.with_suffix(".feedback"))
    bs = sides(model)[1]
    stream = bs.stream() if feedback.is_stream else None
    payloads = feedback.payloads[feedback.numbers[0].ravel()] if stream else feedback.payloads
    decoded = np.array([bs.decode(bytes(row), feedback.bits, feedback.rank, stream) for row in payloads])
    expected = np.load(path.with_suffix(".npy")).reshape(-1, *decoded.shape[1:])
    assert_same_channels(decoded, expected[: len(decoded)])


@pytest.mark.parametrize("convert", [np.asarray, as_int16, as_bfloat16])
@pytest.mark.parametrize("kind", ["pca", "adaptive"])
def test_nmse_is_that_of_python(sides, kind, convert):
    model, channels, bits = trained(**KINDS[kind]), downlink(count=300), 120
    (ue, bs), decoder = sides(model), Decoder(model)
    in_c = [bs.decode(ue.encode(convert(h), bits), bits) for h in channels]
    in_python = decoder.decode_batch(Encoder(model).encode_batch(channels, bits), bits)
    assert abs(error_db(channels, np.array(in_c)) - error_db(channels, in_python)) < 0.05


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_every_rank(sides, rank):
    model = trained(**PRECODER)
    ue, bs = sides(model)
    for ue_antennas in {rank, 4}:
        assert_interchangeable(
            model, ue, bs, moving()[:, :2, :ue_antennas].reshape(16, -1, *model.shape), 150, rank
        )


def test_16_bit_input_is_the_same_numbers_in_every_call(sides):
    ue, _ = sides(trained(**PRECODER))
    h = gaussian(8, *ue.shape) * np.float32(1e-30)  # the most UE antennas, and a scale to be mended
    whole, halves = as_int16(h), as_bfloat16(h)
    whole.flat[:2] = -32768, 32767
    for given, parts in ((whole, whole.astype(np.float32)), (halves, halves.astype(np.uint32) << 16)):
        same = parts.view(np.complex64)
        assert ue.encode(given[0], 99) == ue.encode(same[0], 99)
        assert ue.encode(given, 99, 2) == ue.encode(same, 99, 2)
        assert ue.encode(given, 99, 2, ue.stream()) == ue.encode(same, 99, 2, ue.stream())
        assert ue.choose_rank(given, 200, 20, 4) == ue.choose_rank(same, 200, 20, 4) > 1


def test_chosen_ranks_are_those_of_python(sides):
    model = trained(**PRECODER)
    ue, encoder = sides(model)[0], Encoder(model)
    cases = [
        (h, bits, snr_db, most)
        for h in moving()[:, 0]
        for bits, snr_db, most in ((40, 30, 4), (200, -np.inf, 4), (200, 5, 9), (200, np.inf, 2))
    ]
    ranks = [ue.choose_rank(*case) for case in cases]
    assert ranks == [encoder.choose_rank(*case) for case in cases]
    assert len(set(ranks)) > 1


@pytest.mark.parametrize(("kind", "rank"), [("adaptive", None), ("precoder", 2)])
def test_streams_are_interchangeable(sides, kind, rank):
    model, bits = trained(**KINDS[kind]), 120
    (ue, bs), encoder, decoder = sides(model), Encoder(model), Decoder(model)
    users = moving()[:3] if rank else moving()[:3, :, 0]
    pairs = [(ue.stream(), decoder.stream(), encoder.stream(), bs.stream()) for _ in users]
    mirrors = [(bs.stream(), decoder.stream()) for _ in users]
    changes = 0
    for reports in users.swapaxes(0, 1):  # the users take turns on one state
        for h, (c_ue, python_bs, python_ue, c_bs), mirror in zip(reports, pairs, mirrors, strict=True):
            ours, theirs = ue.encode(h, bits, rank, c_ue), python_ue.encode(h, bits, rank=rank)
            assert_same_channels(
                bs.decode(ours, bits, rank, mirror[0]), python_bs.decode(ours, bits, rank=rank)
            )
            assert_same_channels(
                bs.decode(theirs, bits, rank, c_bs), mirror[1].decode(theirs, bits, rank=rank)
            )
            changes += bs.try_decode(ours, bits, rank, bs.stream())[0] != "OK"
    assert changes >= len(users)


@pytest.mark.parametrize("name", ["v2-adaptive", "v2-precoder", "v3-adaptive", "v3-precoder"])
@pytest.mark.parametrize("lost", [{2, 9, 10, 11}, {0, 1}], ids=["later", "first"])
def test_a_lossy_stream_is_that_of_python(sides, remote, name, lost):
    model = Model.load(FROZEN / f"{name}.csifb")
    (ue, bs), bits, rank = sides(model), min(model.max_bits, 120), 2 if model.subband else None
    size = {"array": model.array, "num_subcarriers": model.shape[1]}
    user = simulate(1, link="downlink", ue_antennas=rank, reports=16, speed_kmh=1, seed=2, **size)[0]
    sender, in_c, in_python, statuses = ue.stream(), bs.stream(), Decoder(model).stream(), set()
    for number, h in enumerate(user):
        payload = ue.encode(h, bits, rank, sender)
        if number in lost:
            assert remote.status("stream_lost", in_c) == "OK"
            in_python.lost()
            continue
        status, out = bs.try_decode(payload, bits, rank, in_c)
        statuses.add(status)
        if status == "NO_ESTIMATE":
            assert np.isnan(out).all()
            with pytest.raises(CsifbError, match="no estimate yet"):
                in_python.decode(payload, bits, rank=rank)
        else:
            assert_same_channels(out, in_python.decode(payload, bits, rank=rank))
        assert remote.value("stream_in_step", in_c) % 2**32 == in_python.in_step == (status == "OK")
    assert ("NO_ESTIMATE" if 0 in lost else "OUT_OF_STEP") in statuses


def test_a_stream_with_no_refresh_heals_by_itself(sides, remote):
    """The user stands still, and the first four reports are lost."""
    (ue, bs), h = sides(trained(**KINDS["adaptive"])), downlink()[0]
    sender, whole, lossy = ue.stream(), bs.stream(), bs.stream()
    errors = []
    for number in range(40):
        payload = ue.encode(h, 100, stream=sender)
        expected = bs.decode(payload, 100, stream=whole)
        if number < 4:
            assert remote.status("stream_lost", lossy) == "OK"
        else:
            status, out = bs.try_decode(payload, 100, stream=lossy)
            errors += [error_db(expected, out)] if status == "OUT_OF_STEP" else []
    assert len(errors) > 30 and errors[-1] < min(errors[0] - 10, -20)


def test_a_version_2_stream_holds_its_estimate(sides, remote):
    model = Model.load(FROZEN / "v2-adaptive.csifb")
    (ue, bs), bits = sides(model), min(model.max_bits, 100)
    h, sender, receiver = downlink(model.array, model.shape[1])[0], ue.stream(), bs.stream()
    held = bs.decode(ue.encode(h, bits, stream=sender), bits, stream=receiver)
    assert remote.status("stream_lost", receiver) == "OK"
    for _ in range(2):
        status, out = bs.try_decode(ue.encode(h, bits, stream=sender), bits, stream=receiver)
        assert (status, out.tobytes()) == ("OUT_OF_STEP", held.tobytes())


def test_an_intra_report_brings_a_stream_into_step(sides, remote):
    (ue, bs), h = sides(trained(**KINDS["adaptive"])), downlink()[0]
    sender, receiver = ue.stream(refresh=4), bs.stream()

    def report():
        status, out = bs.try_decode(ue.encode(h, 100, stream=sender), 100, stream=receiver)
        return status, remote.value("stream_in_step", receiver) % 2**32, out.tobytes()

    assert remote.value("stream_in_step", receiver) % 2**32 == 0
    status, in_step, estimate = report()
    assert (status, in_step) == ("OK", 1)
    assert remote.status("stream_lost", receiver) == "OK"
    assert [report()[:2] for _ in range(3)] == [("OUT_OF_STEP", 0)] * 3
    assert report() == ("OK", 1, estimate)  # the refresh
    assert remote.status("stream_lost", receiver) == remote.status("stream_reset", sender) == "OK"
    assert report() == ("OK", 1, estimate)
    receiver = remote.place(remote.read(receiver, remote.value("stream_bytes", bs.state)))  # it may move
    assert report()[:2] == ("OK", 1)
