"""Bad input gets a status. Every buffer lies against a guard page, and every input is read-only."""

import struct

import numpy as np
import pytest

from csifb_trainer._export.image import images
from csifb_trainer._export.targets import find_target
from tests.support import KINDS, MAX_BITS, downlink, gaussian, trained
from tests.trainer.export.remote import STATUSES


def init(remote, image, state_bytes):
    return remote.status("init", np.zeros(state_bytes, np.uint8), state_bytes, image, len(image))


def test_an_image_describes_its_model(sides, remote, model):
    for is_decoder, side in enumerate(sides(model)):
        info = np.full(80, 0xFF, np.uint8)
        assert remote.status("image_info", side.image, len(side.image), info) == "OK"
        assert struct.unpack("<11i33s3x", info) == (
            *(is_decoder, *model.array, *model.shape, model.min_bits, model.max_bits),
            *(model.subband or 0, model.max_rank, 8 if model.subband else 1, model.codec == "adaptive"),
            model.fingerprint.encode() + b"\0",
        )


def test_damaged_images_are_refused(sides, remote, model):
    rng = np.random.default_rng(0)
    for side in sides(model):
        whole, size = side.image, len(side.image)
        damaged = [whole[:cut] for cut in (0, 1, 64, 128, 192, 256, size // 128 * 64, size - 64, size - 1)]
        damaged += [whole + bytes(64), bytes(size), model.to_bytes(), whole[:-128] + whole[:128]]
        for place in (*range(0, 256, 3), *rng.integers(size, size=40), size - 1):
            flipped = whole[place] ^ 1 << rng.integers(8)
            damaged.append(whole[:place] + bytes([flipped]) + whole[place + 1 :])
        middle = size // 128 * 64
        damaged.append(whole[:256] + whole[middle:] + whole[256:middle])  # the same words in another order
        for image in damaged:
            assert remote.value("state_bytes", image, len(image)) == 0
            assert init(remote, image, side.state_bytes) != "OK"
        assert init(remote, whole[:-64], side.state_bytes) == "BAD_IMAGE"


def test_images_from_other_builds_are_refused(export, sides, remote):
    model = trained(**KINDS["adaptive"])
    other = find_target("x86_64" if export.target.architecture == "aarch64" else "aarch64")
    for build in (other.build, "0" * 32):
        assert init(remote, images(model, build)["encoder.tables"], 1 << 20) == "OTHER_BUILD"


def test_memory_must_be_aligned_and_large_enough(sides, remote):
    ue, _ = sides(trained(**KINDS["adaptive"]))
    size, room = len(ue.image), remote.place(bytes(ue.state_bytes + 64))
    assert init(remote, ue.image, ue.state_bytes - 64) == "TOO_SMALL"
    assert remote.status("init", room, ue.state_bytes - 1, ue.image, size) == "TOO_SMALL"
    shifted = remote.place(bytes(32) + ue.image + bytes(32)) + 32
    for state, image in ((room + 32, ue.image), (room, shifted), (0, ue.image), (room, 0)):
        assert remote.status("init", state, ue.state_bytes, image, size) == "BAD_POINTER"
    stream_bytes = remote.value("stream_bytes", ue.state)
    assert remote.status("stream_init", room, stream_bytes - 1, ue.state, 0) == "TOO_SMALL"
    assert remote.status("stream_init", room + 32, stream_bytes, ue.state, 0) == "BAD_POINTER"
    assert remote.read(room, ue.state_bytes) == bytes(ue.state_bytes)


def test_each_call_checks_its_arguments(sides, remote, model):
    (ue, bs), h = sides(model), downlink()[0]
    moved, blank = remote.place(remote.read(ue.state, ue.state_bytes)), remote.place(bytes(64))
    payload, channel = np.full(13, 0x55, np.uint8), np.ones_like(h)
    good = {
        "encode": (ue.state, h.tobytes(), h.size, 100, payload, 13),
        "encode_i16": (ue.state, h.tobytes()[: 4 * h.size], h.size, 100, payload, 13),
        "encode_ranked": (ue.state, h.tobytes(), h.size, 100, 1, payload, 13),
        "decode": (bs.state, bytes(13), 13, 100, channel, h.size),
        "decode_ranked": (bs.state, bytes(13), 13, 100, 1, channel, h.size),
    }
    for name, arguments in good.items():
        is_encoder = name.startswith("encode")
        entries, size = (2, -1) if is_encoder else (-1, 2)
        faults = [
            ("BAD_POINTER", 0, [0, ue.state + 8]),
            ("BAD_STATE", 0, [moved, blank, bs.state if is_encoder else ue.state]),
            ("BAD_POINTER", 1, [0, blank + 1] if is_encoder else [0]),
            ("BAD_POINTER", -2, [0] if is_encoder else [0, blank + 2]),
            ("BAD_SHAPE", entries, [0, h.size - 1, h.size + 1, 9 * h.size, h.size << 50, -1]),
            ("BAD_SHAPE", entries, [] if name == "encode_ranked" else [2 * h.size]),
            ("BAD_LENGTH", 3, [-1, model.min_bits - 1, MAX_BITS + 1, 2**31 - 1]),
            ("BAD_BUFFER", size, [0, 12] if is_encoder else [0, 12, 14]),
            ("BAD_RANK", 4, [-1, 0, 2, 5] if "ranked" in name else []),
        ]
        for status, place, values in faults:
            for value in values:
                changed = list(arguments)
                changed[place] = value
                assert remote.status(name, *changed) == status, (name, place, value)
    assert (payload == 0x55).all() and (channel == 1).all()
    assert [remote.status(name, *arguments) for name, arguments in good.items()] == ["OK"] * len(good)


def test_channels_with_no_direction_are_refused(sides, model):
    ue, h = sides(model)[0], downlink()[0].copy()
    assert ue.try_encode(0 * h, 64) == ("ALL_ZERO", b"\x55" * 8)
    assert ue.try_encode(np.zeros(2 * h.size, np.int16), 64)[0] == "ALL_ZERO"
    assert ue.choose_rank(h, 64, np.nan, 4) == ("NOT_FINITE" if model.subband else "BAD_RANK")
    assert ue.choose_rank(h, 64, 0, 0) == "BAD_RANK"
    for value in (np.nan, np.inf):
        h[-1, -1] = value
        assert ue.try_encode(h, 64) == ("NOT_FINITE", b"\x55" * 8)


def test_a_stream_belongs_to_one_side_of_one_model(sides, remote):
    (pca, _), (ue, bs), (other, _) = (sides(trained(**settings)) for settings in KINDS.values())
    h, blank = downlink()[0], remote.place(bytes(4096))
    assert remote.value("stream_bytes", pca.state) == remote.value("stream_bytes", 0) == 0
    assert remote.status("stream_init", blank, 4096, pca.state, 0) == "NO_STREAMS"
    assert remote.status("stream_init", blank, 4096, blank, 0) == "BAD_STATE"
    for stream in (bs.stream(), other.stream(), blank):
        assert ue.try_encode(h, 64, stream=stream)[0] == "BAD_STREAM"
    assert remote.status("stream_decode", bs.state, 0, bytes(8), 8, 64, 1, h.copy(), h.size) == "BAD_POINTER"
    assert (
        remote.status("stream_lost", ue.stream())
        == remote.status("stream_reset", bs.stream())
        == "BAD_STREAM"
    )
    assert remote.value("stream_in_step", 0) % 2**32 == 0


def test_any_payload_decodes_to_finite_numbers(sides, model):
    rng, bs = np.random.default_rng(1), sides(model)[1]
    streams = [None, bs.stream() if model.codec == "adaptive" else None]
    for turn in range(600):
        rank = int(rng.integers(model.max_rank + 1))
        bits = int(rng.integers(max(model.min_bits, 24 * rank), MAX_BITS + 1))
        ones = rng.random(bits) < rng.choice([0, 0.05, 0.5, 0.5, 0.5, 0.95, 1])
        status, out = bs.try_decode(bytes(np.packbits(ones)), bits, rank, streams[turn % 2])
        assert status == "NO_ESTIMATE" or (status in ("OK", "OUT_OF_STEP") and np.isfinite(out).all())


def test_any_channel_encodes_or_is_refused(sides, model):
    rng, (ue, bs) = np.random.default_rng(2), sides(model)
    streams = [(None, None), (ue.stream(), bs.stream()) if model.codec == "adaptive" else (None, None)]
    for turn in range(200):
        rank, (sender, receiver) = int(rng.integers(1, max(model.max_rank, 1) + 1)), streams[turn % 2]
        shape = int(rng.integers(rank, 9)) if model.subband else 1, *model.shape
        bits = int(rng.integers(max(model.min_bits, 24 * rank), MAX_BITS + 1))
        h = gaussian(*shape, seed=turn // 4) if turn % 5 else np.ones(shape, np.complex64)
        h = h * (rng.random(shape) < rng.choice([0.01, 1, 1])) * np.float32(10 ** rng.uniform(-42, 37))
        words = rng.integers(0x7F80, size=2 * h.size, dtype=np.uint16)  # every finite size of bfloat16
        given = (h, h, words, words.view(np.int16))[rng.integers(4)]
        status, payload = ue.try_encode(given, bits, rank, sender)
        assert status == ("OK" if given.any() else "ALL_ZERO")
        if status == "OK":
            assert np.isfinite(bs.decode(payload, bits, rank, receiver)).all()


def test_every_status_has_its_own_text(remote):
    def text(status):
        address, letters = remote.value("status_text", status), b""
        while not letters.endswith(b"\0"):
            letters += remote.read(address + len(letters), 1)
        return letters

    assert len({text(status) for status in (*STATUSES, -1)}) == len(STATUSES) + 1


def test_a_stray_access_would_be_seen(sides, remote):
    ue, h = sides(trained(**KINDS["adaptive"]))[0], downlink()[0]
    with pytest.raises(AssertionError, match="ended the process"):
        for _ in range(5):
            remote.value("encode", ue.state, h.tobytes()[:-8], h.size, 64, np.zeros(8, np.uint8), 8)
