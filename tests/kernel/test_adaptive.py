"""The adaptive kernels against plain statements of the same maths."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder
from csifb_kernel._codecs.adaptive.bitstream import range_coder
from csifb_kernel._codecs.adaptive.learning import layers_of
from csifb_kernel._compute.structs.arena import HEAP
from csifb_trainer import sgcs, train
from tests.plain_adaptive import PlainAdaptive
from tests.support import ARRAY, KINDS, downlink, error_db, gaussian, round_trip, trained, uplink

LENGTHS = [32, 33, 127, 128, 200, 511, 512, 999, 3000]
SHAPES = [((4, 2), 24), ((3, 5), 13), ((9, 1), 3)]


def long_model(array, subcarriers, **settings):
    return trained(array, subcarriers, LENGTHS[-1], codec="adaptive", **settings)


@pytest.mark.parametrize("subband", [None, 2])
@pytest.mark.parametrize(("array", "subcarriers"), SHAPES)
def test_the_decoder_follows_the_format(array, subcarriers, subband):
    model, rng = long_model(array, subcarriers, subband=subband), np.random.default_rng(0)
    encoder, decoder, plain = Encoder(model), Decoder(model), PlainAdaptive(model.to_bytes())
    for h, bits in zip(downlink(array, subcarriers), LENGTHS, strict=False):
        size = -(-bits // 8)
        for payload in (encoder.encode(h, bits), rng.bytes(size), b"\xff" * size):
            assert_allclose(decoder.decode(payload, bits), plain.decode(payload, bits)[0], atol=1e-4)


@given(st.lists(st.tuples(st.integers(0, 65535), st.integers(1, 65536)), max_size=60), st.booleans())
def test_the_range_coder_needs_no_more_bits_than_the_information(intervals, at_the_top):
    intervals = [
        (65536 - size if at_the_top else min(start, 65536 - size), size) for start, size in intervals
    ]
    bits = math.ceil(sum(math.log2(65536 / size) for _, size in intervals) + 1e-3)
    out, tape = np.empty(-(-bits // 8), np.uint8), range_coder.new_tape(HEAP, bits)
    writer = range_coder.start_writing(tape, bits)
    for interval in intervals:
        writer = range_coder.put(writer, tape, *interval, 16)
    range_coder.finish(tape, bits, out)
    assert not np.unpackbits(out)[bits:].any()
    reader = range_coder.start_reading(out, bits, tape)
    for start, size in intervals:
        assert not range_coder.lies_below(reader, start)
        assert range_coder.lies_below(reader, start + size)
        reader = range_coder.take(reader, tape, start, size, 16)


@given(st.integers(2**40, 2**48), st.integers(0, 12 << 12), st.integers(32768, 65500))
def test_the_decoder_stops_early_only_where_zeros_would_follow(width, budget, size):
    least_width = int(width * 2 ** (-budget / 4096))
    assert not range_coder.has_only_firsts(range_coder.RangeReader(least_width, width, 0), budget)
    assert range_coder.has_only_firsts(range_coder.RangeReader(least_width // 2, width, 0), budget)
    reader, tape = range_coder.RangeReader(int(least_width * 0.9999), width, 0), np.full(40, 255)
    for _ in range(min(budget // range_coder.cost_of_frequency(size), 200)):
        assert range_coder.lies_below(reader, size)
        reader = range_coder.take(reader, tape, 0, size, 16)


@given(st.integers(0, 60_000), st.integers(0, 2))
def test_golomb_codes_take_the_bits_that_they_claim(value, order):
    bits, out, tape = (
        range_coder.golomb_bits(value, order),
        np.zeros(5, np.uint8),
        range_coder.new_tape(HEAP, 40),
    )
    range_coder.put_golomb(range_coder.start_writing(tape, bits), tape, value, order)
    range_coder.finish(tape, bits, out)
    reader, taken = range_coder.take_golomb(range_coder.start_reading(out, bits, tape), tape, order)
    assert (taken, range_coder.budget_after(range_coder.writer_at(reader), bits)) == (value, -1)


def test_costs_bound_the_information_tightly_from_above():
    frequencies = np.arange(1, 65536)
    excess = [*map(range_coder.cost_of_frequency, frequencies.tolist())] - 4096 * np.log2(65536 / frequencies)
    assert 1 - 1e-6 <= excess.min() <= excess.max() < 2.01


def test_it_beats_the_papers_method():
    errors = [
        error_db(downlink(), round_trip(trained(**KINDS[kind]), downlink(), 200))
        for kind in ("pca", "adaptive")
    ]
    assert errors[1] < errors[0] - 3


def test_channels_unlike_the_training_set():
    turns = np.random.default_rng(0).random((30, 3)) * [1, 1, -0.05]
    line_of_sight = np.exp(2j * np.pi * turns @ np.indices((*ARRAY, 24)).reshape(3, -1)).reshape(30, 8, 24)
    white, model = gaussian(30, 8, 24) / np.sqrt(2), long_model(ARRAY, 24)
    assert error_db(line_of_sight, round_trip(model, line_of_sight, 300)) < -15
    assert error_db(white, round_trip(model, white, 999)) < -3


@pytest.mark.parametrize(("count", "most_db"), [(1, -5), (10, -10)])
def test_small_clean_training_sets(count, most_db):
    model = train(uplink()[:count], ARRAY, 300, codec="adaptive")
    assert error_db(downlink(), round_trip(model, downlink(), 300)) < most_db


def test_there_is_no_dense_path():
    with pytest.raises(CsifbError, match="no dense path"):
        Encoder(trained(**KINDS["adaptive"]), path="dense")


@pytest.mark.parametrize("subband", [1, 3, 5, 13])
def test_directions_are_dominant_singular_vectors_in_phase_with_the_wideband_one(subband):
    channels = downlink((3, 5), 13)
    directions = layers_of(channels[:, None], (3, 5), subband, 1, 0.0)[:, 0]
    assert_allclose(np.mean(np.abs(directions) ** 2, axis=1), 1, rtol=1e-4)
    assert np.median(sgcs(channels, np.repeat(directions, subband, axis=2)[..., :13], subband)) > 0.9999
    overlaps = np.einsum("sa,sab->sb", np.linalg.svd(directions)[0][..., 0].conj(), directions)
    assert np.median(np.abs(np.angle(overlaps / overlaps[:, :1]))) < 0.01


def test_a_precoder_repeats_each_subbands_direction_even_beside_an_empty_one():
    channels = downlink().copy()
    channels[:, :, 5:10] = 0
    decoded = round_trip(trained(**KINDS["precoder"]), channels, 200)
    assert_array_equal(decoded, np.repeat(decoded[..., ::5], 5, axis=2)[..., :24])
    assert_allclose(np.mean(np.abs(decoded) ** 2, axis=1), 1, rtol=1e-4)
    assert sgcs(channels, decoded, 5)[:, [0, 2, 3, 4]].mean() > 0.9


def test_precoder_feedback_spends_its_bits_better():
    scores = [
        sgcs(downlink(), round_trip(trained(**KINDS[kind]), downlink(), 48), 5).mean()
        for kind in ("adaptive", "precoder")
    ]
    assert scores[1] > scores[0]


@pytest.mark.parametrize("subband", [None, 3])
def test_far_more_bits_than_a_channel_needs_do_no_harm(subband):
    model, channels = long_model((9, 1), 3, subband=subband), downlink((9, 1), 3)
    decoded = [round_trip(model, channels, bits) for bits in (400, 1000, 3000)]
    for longer in decoded[1:]:
        assert sgcs(channels, longer, 3).min() > sgcs(channels, decoded[0], 3).min() - 1e-3
        assert subband or error_db(channels, longer) < error_db(channels, decoded[0]) + 1
