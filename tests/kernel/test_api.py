"""What every codec promises its caller."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.core import event
from numpy.testing import assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from tests.support import MAX_BITS, downlink, gaussian, import_extra

H = downlink()[0]


def test_every_length_has_its_size_and_zero_padding(model):
    encoder, decoder = Encoder(model), Decoder(model)
    for bits in range(model.min_bits, MAX_BITS + 1):
        payload = encoder.encode(downlink()[bits % 40], bits)
        assert len(payload) == -(-bits // 8)
        assert not np.unpackbits(np.frombuffer(payload, np.uint8))[bits:].any()
        decoded = decoder.decode(payload, bits)
        assert (decoded.shape, decoded.dtype) == (H.shape, np.complex64)


def test_a_call_leaves_no_trace_on_the_next(model):
    encoder, decoder = Encoder(model), Decoder(model)
    decoder.decode(encoder.encode(gaussian(*H.shape), MAX_BITS), MAX_BITS)
    payload = Encoder(model).encode(H, 40)
    assert encoder.encode(H, 40) == payload
    assert_array_equal(decoder.decode(payload, 40), Decoder(model).decode(payload, 40))


def test_encode_into_writes_only_its_bytes(model):
    out = np.full(12, 0xAA, np.uint8)
    Encoder(model).encode_into(H, 65, out)
    assert out.tobytes() == Encoder(model).encode(H, 65) + b"\xaa" * 3


@pytest.mark.parametrize("threads", [None, 1, 3])
def test_batches_equal_single_calls(model, threads):
    encoder, decoder, channels = Encoder(model), Decoder(model), downlink(count=150)
    payloads = encoder.encode_batch(channels, 99, threads=threads)
    singles = [encoder.encode(h, 99) for h in channels]
    assert list(map(bytes, payloads)) == singles
    assert_array_equal(
        decoder.decode_batch(payloads, 99, threads=threads), [decoder.decode(p, 99) for p in singles]
    )
    assert_array_equal(decoder.decode_batch(singles, 99), decoder.decode_batch(payloads, 99))
    assert decoder.decode_batch(encoder.encode_batch(channels[:0], 99), 99).shape == (0, *H.shape)


@pytest.mark.parametrize(
    "variant",
    [
        lambda h: h * np.float32(2.0**120),
        lambda h: h * np.float32(2.0**-110),
        lambda h: h.astype(complex) * 2.0**1000,
        lambda h: h.astype(complex) * 2.0**-1030,
        lambda h: h.astype(">c8"),
        lambda h: np.repeat(h, 2, axis=-1)[..., ::2],
        np.asfortranarray,
        lambda h: np.frombuffer(h.tobytes(), h.dtype).reshape(h.shape),  # read-only
        np.ndarray.tolist,
    ],
)
def test_any_scale_and_layout_gives_the_same_payload(model, variant):
    encoder = Encoder(model)
    assert encoder.encode(variant(H), 128) == encoder.encode(H, 128)
    assert_array_equal(encoder.encode_batch(variant(downlink()), 128), encoder.encode_batch(downlink(), 128))


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (-np.inf, "infinity"), (0, "all zero")])
def test_channels_without_a_direction_are_refused(model, dtype, value, message):
    encoder, channels = Encoder(model), downlink(count=150).astype(dtype)
    channels[131, :, -1 if value else slice(None)] = value
    with pytest.raises(CsifbError, match=message):
        encoder.encode(channels[131], 64)
    with pytest.raises(CsifbError, match=f"channel 131 .*{message}"):
        encoder.encode_batch(channels, 64)
    assert encoder.encode(H, 64) == Encoder(model).encode(H, 64)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e, d: e.encode(H.T, 64), "shape"),
        (lambda e, d: e.encode("text", 64), "complex numbers"),
        (lambda e, d: e.encode([[1], [1, 2]], 64), "not an array"),
        (lambda e, d: e.encode(H, 0), "bits"),
        (lambda e, d: e.encode(H, MAX_BITS + 1), "bits"),
        (lambda e, d: e.encode(H, 64.0), "whole number"),
        (lambda e, d: e.encode(H, True), "whole number"),
        (lambda e, d: e.encode_into(H, 64, np.empty(7, np.uint8)), "need 8"),
        (lambda e, d: e.encode_into(H, 64, np.empty(8, np.int8)), "uint8"),
        (lambda e, d: e.encode_into(H, 64, np.frombuffer(bytes(8), np.uint8)), "writable"),
        (lambda e, d: e.encode_batch(H, 64), "shape"),
        (lambda e, d: e.encode_batch(H[None], 64, threads=0), "threads"),
        (lambda e, d: d.decode(bytes(7), 64), "8 bytes"),
        (lambda e, d: d.decode(bytes(9), 64), "8 bytes"),
        (lambda e, d: d.decode(None, 64), "uint8"),
        (lambda e, d: d.decode_into(bytes(8), 64, np.empty(H.shape, complex)), "complex64"),
        (lambda e, d: d.decode_into(bytes(8), 64, np.empty(H.T.shape, np.complex64)), "shape"),
        (lambda e, d: d.decode_batch(np.zeros(8, np.uint8), 64), "2-D"),
        (lambda e, d: Encoder("cell.csifb"), "Model.load"),
        (lambda e, d: Encoder(e.model, path="fast"), "path"),
    ],
)
def test_bad_arguments_are_refused(model, call, message):
    with pytest.raises(CsifbError, match=message):
        call(Encoder(model), Decoder(model))


def test_nothing_compiles_in_a_call(model):
    encoder, decoder = Encoder(model), Decoder(model)
    with event.install_recorder("numba:compiler_lock") as compiles:
        for h in (H.astype(complex), H[::-1], H.real, H.astype(complex) * 1e300):
            decoder.decode(encoder.encode(h, 64), 64)
            decoder.decode_batch(encoder.encode_batch(h[None], 64), 64)
    assert not compiles.buffer


class Tensor:
    """Behaves as a PyTorch tensor does that is a conjugated view or needs gradients."""

    def __array__(self, *_, **__):
        raise RuntimeError("Can't call numpy() on Tensor that has conjugate bit set")

    def resolve_conj(self):
        return self

    def numpy(self, *, force=False):
        return H if force else self.__array__()


def test_tensors_that_numpy_cannot_take_are_resolved(model):
    assert Encoder(model).encode(Tensor(), 64) == Encoder(model).encode(H, 64)


def test_real_tensors_work(model):
    tensor = import_extra("torch").tensor(H.conj(), requires_grad=True).conj()
    assert Encoder(model).encode(tensor, 64) == Encoder(model).encode(H, 64)


def test_any_payload_decodes_to_at_most_unit_power(model):
    decoder, rng = Decoder(model), np.random.default_rng(0)
    for bits in (model.min_bits, 77, MAX_BITS):
        payloads = rng.integers(0, 256, (500, -(-bits // 8)), np.uint8)
        payloads[0], payloads[1] = 0, 255
        assert np.all(np.mean(np.abs(decoder.decode_batch(payloads, bits)) ** 2, axis=(1, 2)) < 1.01)


def test_users_kernels_can_call_ours(model):
    (encode, encoder_state), (decode, decoder_state) = Encoder(model).jitted(), Decoder(model).jitted()

    @numba.njit(nogil=True)
    def loop(encoder_state, decoder_state, channels, out):
        payload = np.empty(8, np.uint8)
        for row in range(len(channels)):
            encode(encoder_state, channels[row], 64, payload)
            decode(decoder_state, payload, 64, out[row])
        return (
            encode(encoder_state, channels[0, 1:], 64, payload),
            encode(encoder_state, channels[0], 0, payload),
            encode(encoder_state, channels[0], 65, payload),
            encode(encoder_state, channels[0] * np.float32(np.nan), 64, payload),
            encode(encoder_state, channels[0] * np.float32(0), 64, payload),
            decode(decoder_state, payload, 72, out[0]),
        )

    out = np.empty_like(downlink())
    assert loop(encoder_state, decoder_state, downlink(), out) == (1, 2, 3, 4, 5, 3)
    assert_array_equal(out, Decoder(model).decode_batch(Encoder(model).encode_batch(downlink(), 64), 64))


def test_threads_may_share_an_encoder_and_a_decoder(model):
    encoder, decoder, channels = Encoder(model), Decoder(model), np.tile(downlink(), (25, 1, 1))
    with ThreadPoolExecutor(4) as pool:
        decoded = list(pool.map(lambda h: decoder.decode(encoder.encode(h, 150), 150), channels))
    assert_array_equal(decoded, decoder.decode_batch(encoder.encode_batch(channels, 150), 150))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_batches_work_after_a_fork(model):
    encoder, channels, context = Encoder(model), downlink(count=150), multiprocessing.get_context("fork")
    expected, results = encoder.encode_batch(channels, 64, threads=2), context.Queue()
    child = context.Process(
        target=lambda: results.put(encoder.encode_batch(channels, 64, threads=2)), daemon=True
    )
    child.start()
    assert_array_equal(results.get(timeout=300), expected)


def test_a_model_survives_a_file_and_a_pickle(model, tmp_path):
    model.save(tmp_path / "model")
    for copy in (
        Model.load(tmp_path / "model"),
        Model.from_bytes(model.to_bytes()),
        pickle.loads(pickle.dumps(model)),
    ):
        assert copy.fingerprint == model.fingerprint
        assert Encoder(copy).encode(H, 64) == Encoder(model).encode(H, 64)


def test_encoders_and_decoders_can_be_sent_to_workers(model):
    encoder, decoder = pickle.loads(pickle.dumps((Encoder(model), Decoder(model))))
    assert_array_equal(
        decoder.decode(encoder.encode(H, 64), 64), Decoder(model).decode(Encoder(model).encode(H, 64), 64)
    )
