"""The headline figures beside their floors, which are set for 64 x 160 UMi channels: ./run test bench

A missed floor for quality, size or memory fails its test. Times are shown and never asserted.
"""

import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bench.data import CODECS, SNR_DB, estimates
from bench.figures import figure, is_missed
from bench.ranks import rank_figures, stream_figures
from bench.release import BITS, release_figures
from bench.timing import cycling, dense_product, race
from csifb_kernel import Decoder, Encoder
from csifb_trainer._evaluation.scores import evaluate

SECONDS = 2
LEAST_OVER_DENSE_PRODUCT = {"pca": 7, "adaptive": 4}
MOST_FILE_MB = {"pca": 1.0, "adaptive": 0.3}
MOST_BUFFERS_MB = 6
# By bits. Set on QuaDRiGa's UMi channels; the simulated ones, which are the default, are a little easier.
MOST_NMSE_DB = {
    "pca": {512: -7.59, 1024: -10.34, 2048: -13.18},
    "adaptive": {128: -5.5, 512: -11.65, 2048: -19.45},
}


@pytest.fixture(scope="module", params=CODECS)
def model(request, cell):
    return cell.train(codec=request.param)


@pytest.fixture(scope="module")
def channels(cell):
    return estimates(cell.downlink)


@pytest.mark.parametrize("side", ["encode_into", "decode_into"])
def test_latency(benchmark, record, model, channels, side):
    """The call that is timed must do the whole job."""
    encoder, decoder = Encoder(model), Decoder(model)
    payloads = encoder.encode_batch(channels, BITS)
    method, inputs, results = (
        (encoder.encode_into, channels, payloads)
        if side == "encode_into"
        else (decoder.decode_into, payloads, decoder.decode_batch(payloads, BITS))
    )
    out = np.zeros_like(results[0])
    call = cycling(method, inputs, BITS, out)
    for result in results:
        call()
        assert_array_equal(out, result)
    benchmark(call)
    ours, baseline = map(
        np.median, race({"ours": call, "baseline": dense_product(channels)}, SECONDS).values()
    )
    what = f"{model.codec} {side}, as fast as the dense product"
    detail = f"{ours:.0f} and {baseline:.0f} us"
    record([figure(what, baseline / ours, "x", least=LEAST_OVER_DENSE_PRODUCT[model.codec], detail=detail)])


def test_training_memory_and_every_other_time(record, cell, pytestconfig):
    sets = pytestconfig.option.sets
    figures = [*release_figures(cell, SECONDS), *rank_figures(sets, SECONDS), *stream_figures(sets, SECONDS)]
    record(figures)
    memory = [row for row in figures if row["measured"].endswith(" GB")]
    assert len(memory) == len(CODECS)
    assert not any(map(is_missed, memory))


def test_quality(record, model, cell):
    floors = MOST_NMSE_DB[model.codec]
    results = evaluate(model, cell.downlink, list(floors), snr_db=SNR_DB).summary()["results"]
    errors = [row["nmse_db"] for row in results]
    record(
        figure(
            f"{model.codec} NMSE at {bits} bits",
            error,
            " dB",
            most=most,
            detail="the floor is for QuaDRiGa's UMi",
        )
        for (bits, most), error in zip(floors.items(), errors, strict=True)
    )
    assert all(error <= most for error, most in zip(errors, floors.values(), strict=True))


def test_sizes(record, model):
    file, buffers = len(model.to_bytes()) / 1e6, Encoder(model).nbytes / 1e6
    record([figure(f"{model.codec} model file", file, " MB", most=MOST_FILE_MB[model.codec])])
    record([figure(f"{model.codec} encoder's buffers", buffers, " MB", most=MOST_BUFFERS_MB)])
    assert file <= MOST_FILE_MB[model.codec]
    assert buffers <= MOST_BUFFERS_MB


def test_first_payload(record, model, tmp_path):
    model.save(path := tmp_path / "model")
    code = (
        "import sys, numpy, csifb_kernel as k; model = k.Model.load(sys.argv[1]); "
        f"print(k.Encoder(model).encode(numpy.ones(model.shape, 'c8'), {BITS}).hex())"
    )
    expected, times = Encoder(model).encode(np.ones(model.shape, np.complex64), BITS), []
    for _ in range(5):
        start = time.perf_counter()
        printed = subprocess.check_output([sys.executable, "-c", code, path], text=True)
        times.append(time.perf_counter() - start)
        assert bytes.fromhex(printed) == expected
    record([figure(f"{model.codec}, new process to first payload", np.median(times), " s", most=2)])
