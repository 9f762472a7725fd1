"""Fixed memory: a kernel that allocates cannot compile, and the Python around it is measured."""

import tracemalloc

import numba
import numpy as np
import pytest

from csifb_kernel import Decoder, Encoder, Predictor
from csifb_kernel._api import jitted, kernels
from csifb_kernel._compute.jit import compiled
from tests.support import KINDS, downlink, gaussian, trained

ARRAY, SUBCARRIERS = (4, 4), 64
# A call makes a few array headers, but nothing near one channel's 8 kB.
HEADER_BYTES = 2048


def peak_bytes(call):
    """tracemalloc sees NumPy's buffers and those of Numba's run time."""
    call()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("kind", KINDS)
def test_into_calls_allocate_no_buffer(kind, dtype):
    model = trained(ARRAY, SUBCARRIERS, **KINDS[kind])
    encoder, decoder, h = Encoder(model), Decoder(model), downlink(ARRAY, SUBCARRIERS)[0].astype(dtype)
    payload, out, held = (
        np.empty(25, np.uint8),
        np.empty(h.shape, np.complex64),
        encoder.nbytes + decoder.nbytes,
    )
    assert peak_bytes(lambda: encoder.encode_into(h, 200, payload)) < HEADER_BYTES
    assert peak_bytes(lambda: decoder.decode_into(payload, 200, out)) < HEADER_BYTES
    assert peak_bytes(lambda: decoder.decode(payload, 200)) > HEADER_BYTES  # the probe does see one
    assert encoder.nbytes + decoder.nbytes == held


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(
    ("kind", "rank", "in_stream"),
    [("adaptive", None, True), *[("precoder", rank, stream) for rank in (1, 4) for stream in (False, True)]],
)
def test_ranked_calls_and_streams_allocate_no_buffer(kind, rank, in_stream, dtype):
    model = trained(ARRAY, SUBCARRIERS, **KINDS[kind])
    encoder, decoder = Encoder(model), Decoder(model)
    ue, bs = (encoder.stream(), decoder.stream()) if in_stream else (encoder, decoder)
    h = gaussian(4, *model.shape).astype(dtype) if rank else downlink(ARRAY, SUBCARRIERS)[0].astype(dtype)
    payload, out = np.empty(25, np.uint8), np.empty(h[:rank].shape, np.complex64)

    def report():
        ue.encode_into(h, 200, payload, rank=rank)
        bs.decode_into(payload, 200, out, rank=rank)

    held = [side.nbytes for side in (encoder, decoder, ue, bs)]
    assert peak_bytes(report) < HEADER_BYTES
    if in_stream:
        assert peak_bytes(lambda: (ue.reset(), report())) < HEADER_BYTES
        assert peak_bytes(lambda: (bs.lost(), report())) < HEADER_BYTES
    if rank:
        assert peak_bytes(lambda: encoder.choose_rank(h, 200, 10.0)) < HEADER_BYTES
    assert peak_bytes(lambda: bs.decode(payload, 200, rank=rank)) > HEADER_BYTES  # the probe does see one
    assert [side.nbytes for side in (encoder, decoder, ue, bs)] == held


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_predictor_allocates_no_buffer(dtype):
    predictor, h = (
        Predictor(trained(ARRAY, SUBCARRIERS, eta=8), 2),
        gaussian(2, 16, SUBCARRIERS).astype(dtype),
    )
    out = np.empty(h.shape, np.complex64)
    assert peak_bytes(lambda: (predictor.skip(), predictor.update_into(h, out))) < HEADER_BYTES
    assert peak_bytes(lambda: predictor.update(h)) > HEADER_BYTES


def test_a_kernel_that_allocates_does_not_compile():
    def allocates(size):
        return np.zeros(size).sum()

    assert numba.njit(allocates)(3) == 0
    with pytest.raises(numba.TypingError):
        compiled(allocates)(3)
    for entry in (jitted.encode, jitted.decode_in_stream, kernels.encode_rows, kernels.decode_rows):
        assert entry.targetoptions["_nrt"] is False
        assert entry.targetoptions["nogil"] is True


@pytest.mark.parametrize("side", [Encoder, Decoder])
@pytest.mark.parametrize("kind", KINDS)
def test_nbytes_is_what_the_object_holds(kind, side):
    model = trained(ARRAY, SUBCARRIERS, **KINDS[kind])
    side(model)
    tracemalloc.start()
    try:
        endpoint = side(model)
        buffers = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
        )
    finally:
        tracemalloc.stop()
    # It shares the header's tables with the model, which made them earlier.
    assert endpoint.nbytes == pytest.approx(sum(trace.size for trace in buffers.traces), abs=8192)
