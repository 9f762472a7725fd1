"""The headline figures beside their floors, which are set for 64 x 160: ./run test bench"""

import subprocess
import sys
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bench.data import CODECS, SNR_DB, estimates
from bench.figures import figure
from bench.ranks import rank_figures, stream_figures
from bench.release import BITS, release_figures
from bench.timing import codec_calls, dense_product, race
from csifb_kernel import Encoder
from csifb_trainer._evaluation.scores import evaluate

SECONDS = 2
LEAST_OVER_DENSE_PRODUCT = {"pca": 7, "adaptive": 4}
MOST_FILE_MB = {"pca": 1.0, "adaptive": 0.3}
MOST_BUFFERS_MB = 6
# On the QuaDRiGa UMi channels, by bits.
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


def test_dense_product(benchmark, channels):
    with threadpool_limits(1):
        assert np.isfinite(benchmark(dense_product(channels))).all()


@pytest.mark.parametrize("side", ["encode_into", "decode_into"])
def test_latency(benchmark, record, model, channels, side):
    call = codec_calls(model, channels, BITS)[side == "decode_into"]
    benchmark(call)
    ours, baseline = map(
        np.median, race({"ours": call, "baseline": dense_product(channels)}, SECONDS).values()
    )
    what = f"{model.codec} {side}, as fast as the dense product"
    record([figure(what, baseline / ours, "x", least=LEAST_OVER_DENSE_PRODUCT[model.codec])])
    assert np.isfinite(baseline / ours)


def test_every_other_floor_for_speed_is_measured(record, cell, pytestconfig):
    sets = pytestconfig.option.sets
    figures = [*release_figures(cell, SECONDS), *rank_figures(sets, SECONDS), *stream_figures(sets, SECONDS)]
    record(figures)
    assert all(float(row["measured"].rstrip("x GBus")) > 0 for row in figures)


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
    assert errors[0] > errors[1] > errors[2]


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
