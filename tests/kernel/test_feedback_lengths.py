"""Feedback files whose payloads differ in length."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError, Decoder, Model
from csifb_kernel._format.feedback import Feedback
from csifb_trainer._cli.decode import decode_users
from tests.plain_adaptive import PlainAdaptive
from tests.support import FROZEN, resealed

NAMES = "v1-pca", "v3-precoder", "v3-precoder.stream"
LENGTHS_AT = 60
SMALL = Feedback("00" * 16, 20, np.array([1, 2, 3, 0xF0], np.uint8), lengths=np.array([8, 20]))


def frozen(name):
    """The model's path, the feedback file's bytes, and what they decode to."""
    return (
        FROZEN / f"{name.removesuffix('.stream')}.csifb",
        (FROZEN / f"lengths-{name}.feedback").read_bytes(),
        np.load(FROZEN / f"lengths-{name}.npy"),
    )


@pytest.mark.parametrize("name", NAMES)
def test_frozen_files_decode_as_they_always_did(name):
    path, data, expected = frozen(name)
    feedback, decoder = Feedback.from_bytes(data), Decoder(Model.load(path))
    assert (data[8], feedback.fingerprint, feedback.to_bytes()) == (3, decoder.model.fingerprint, data)
    assert_allclose(decode_users(decoder, feedback, slice(None)), expected, atol=2e-4)
    assert_allclose(decode_users(decoder, feedback, slice(1, 2)), expected[1:2], atol=2e-4)


@pytest.mark.parametrize("name", NAMES[1:])
def test_the_format_page_reads_them(name):
    path, data, expected = frozen(name)
    _, count, rank, _, _, is_stream = np.frombuffer(data, "<u4", 6, 36).tolist()
    plain, rest, decoded = PlainAdaptive(path.read_bytes()), data[LENGTHS_AT + 2 * count : -4], []
    for bits in np.frombuffer(data, "<u2", count, LENGTHS_AT).tolist():
        payload, rest = rest[: (bits + 7) // 8], rest[(bits + 7) // 8 :]
        decoded.append((plain.decode_next if is_stream else plain.decode)(payload, bits, rank))
    assert not rest
    assert_allclose(np.ravel(decoded), expected.ravel(), atol=1e-3)


@pytest.mark.parametrize(("rank", "version"), [(0, 1), (2, 2)])
def test_one_length_keeps_the_old_version(rank, version):
    data = dataclasses.replace(SMALL, rank=rank, lengths=np.array([16, 16])).to_bytes()
    feedback = Feedback.from_bytes(data)
    assert (data[8], feedback.bits, feedback.lengths) == (version, 16, None)
    assert_array_equal(feedback.payloads, SMALL.payloads.reshape(2, 2))


@pytest.mark.parametrize(
    ("offset", "patch", "message"),
    [
        (8, b"\4", "upgrade csifb"),
        (40, b"\xff" * 4, "ends inside its lengths"),
        (LENGTHS_AT, b"\0", "outside 1 to 20"),
        (LENGTHS_AT, b"\x15", "outside 1 to 20"),
        (LENGTHS_AT, b"\x09", "ends inside its payloads"),
        (LENGTHS_AT, b"\x07", "longer than its length"),
        (LENGTHS_AT + 2, b"\x10", "1 bytes follow"),
        (LENGTHS_AT + 2, b"\x13", "longer than its length"),
    ],
)
def test_false_lengths_are_refused(offset, patch, message):
    data = bytearray(SMALL.to_bytes())
    data[offset : offset + len(patch)] = patch
    with pytest.raises(CsifbError, match=message):
        Feedback.from_bytes(resealed(data))


def test_short_payloads_take_no_room_for_the_longest():
    lengths = np.array([16384, *[8] * 10_000])
    data = Feedback(SMALL.fingerprint, 16384, np.zeros(12_048, np.uint8), lengths=lengths).to_bytes()
    tracemalloc.start()
    payload, bits = Feedback.from_bytes(data).report(10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(payload), bits) == (1, 8)
    assert peak < 20 * len(data)


@pytest.mark.parametrize("name", NAMES)
def test_every_truncation_is_refused_even_with_a_right_checksum(name):
    _, data, _ = frozen(name)
    for size in range(24, len(data)):
        with pytest.raises(CsifbError):
            Feedback.from_bytes(resealed(data[:size]))
