"""The headline figures beside their floors, which are set for 64 x 160 UMi channels: ./run test bench

A missed floor for quality, size or memory fails its test. Times are shown and never asserted.
The floors for layers, streams, prediction and reporters are set for particular channels, and need --sets.
"""

import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bench.quality import lengths, prediction, ranks, streams
from bench.shared.cells import CODECS, SNR_DB, estimates, mimo_cell, moving_cell
from bench.shared.output import figure, is_missed
from bench.shared.timing import cycling, dense_product, race
from bench.speed.training import training_figures
from csifb_kernel import Decoder, Encoder
from csifb_trainer._evaluation.scores import evaluate

BITS, SECONDS = 2048, 2
LEAST_OVER_DENSE_PRODUCT = {"pca": 7, "adaptive": 4}
MOST_FILE_MB = {"pca": 1.0, "adaptive": 0.04}
MOST_BUFFERS_MB = 6
# By bits. Set on QuaDRiGa's UMi channels; the simulated ones, which are the default, are a little easier.
MOST_NMSE_DB = {
    "pca": {512: -7.59, 1024: -10.34, 2048: -13.18},
    "adaptive": {128: -5.5, 512: -11.65, 2048: -19.45},
}
# SGCS. By the benchmark's case; by SNR in dB and rank; by bits and the share that is lost.
LEAST_PREDICTED = {
    "driving": 0.735,
    "279 bits": 0.79,
    "rank 2, 207 bits": 0.665,
    "two reports ahead": 0.62,
    "0 dB": 0.695,
    "moving": 0.92,
}
LEAST_IN_NOISE = {(-5, 1): 0.865, (-5, 2): 0.765, (0, 2): 0.815, (0, 4): 0.605, (10, 4): 0.695}
LEAST_WITH_LOSSES = {
    62: {"0%": 0.89, "1%": 0.885, "10%": 0.865},
    111: {"0%": 0.93, "1%": 0.925, "10%": 0.905},
}
# The SGCS that each may cost.
MOST_FOR_JUMPS, MOST_HARM, MOST_FOR_LATE_START, MOST_FOR_EIGENVECTORS = 0.02, 0.01, 0.03, 0.01
MOST_LONG_RUN_DECLINE = 0.01
LEAST_PERCENT_OF_BEST_RANK = 96
# How far a report's mean error and its median SINR in dB may be from the truth, by SNR in dB and rank.
MOST_FROM_TRUTH = {
    (10, 1): (0.02, 0.3),
    (10, 2): (0.03, 0.3),
    (10, 4): (0.06, 0.5),
    (0, 1): (0.05, 0.6),
    (0, 2): (0.07, 0.8),
}
# A fixed length over the mean length by need, for the same mean quality and for the same 5th percentile.
LEAST_FIXED_OVER_NEEDED = {
    "rank 1": (0.95, 2.3),
    "rank 2": (0.95, 2.3),
    "rank 1, as a stream": (0.9, 2.8),
    "pca": (0.93, 1.9),
    "adaptive": (0.93, 1.9),
}
LEAST_NEAR_TARGET, LEAST_PERCENT_OF_THREE_CALLS = 0.9, 99.7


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


def test_training_memory_and_every_other_time(record, cell, pytestconfig, tmp_path):
    np.save(uplink := tmp_path / "uplink.npy", cell.uplink)
    mimo = mimo_cell(sets := pytestconfig.option.sets)
    figures = [
        *training_figures(uplink, cell.array, len(cell.uplink), has_floors=True),
        *ranks.rank_figures(mimo.train_precoder(), mimo, SECONDS),
        *ranks.stream_figures(sets, SECONDS),
    ]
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


@pytest.fixture(scope="module")
def sets(pytestconfig):
    return pytestconfig.option.sets or pytest.skip("these floors are for the channels of --sets")


@pytest.fixture(scope="module")
def moving(sets):
    cell = moving_cell(sets)
    return cell, cell.train_precoder()


@pytest.fixture
def require(record):
    """Note figures, which may be text from a benchmark's table, and then fail if any misses its floor."""

    def check(*cases):
        figures = [figure(what, float(value), "", digits=4, **floor) for what, value, floor in cases]
        record(figures)
        assert figures
        assert not list(filter(is_missed, figures))

    return check


def difference(row, first, second):
    return float(row[first]) - float(row[second])


def test_prediction(require, moving, pytestconfig):
    cell, model = moving
    driving = prediction.driving_users(model, pytestconfig.option)
    gains = {row["case"]: row["predicted"] for row in prediction.gains(model, driving, cell.downlink)}
    none, half, whole = (float(row["SGCS"]) for row in prediction.half_an_interval(model, driving))
    require(
        *(
            (f"SGCS predicted, {case}", gains[case], {"least": least})
            for case, least in LEAST_PREDICTED.items()
        ),
        ("cost of jumps", difference(gains, "driving", "jumps"), {"most": MOST_FOR_JUMPS}),
        ("lead of ahead=0.5, half an interval later", half - max(none, whole), {"least": 0}),
        *(
            (f"gain, {row['case']}", row["least gain"], {"least": -MOST_HARM})
            for row in prediction.harm(model, driving, cell.downlink)
        ),
        *(
            (
                f"dB gained in a static room, {row['bits']} bits",
                difference(row, "held", "predicted"),
                {"least": 0},
            )
            for row in prediction.measured(pytestconfig.option)
        ),
    )


def test_losses(require, moving):
    cell, model = moving
    rows = list(streams.losses(model, cell.train(codec="adaptive", max_bits=model.max_bits), cell.downlink))
    rank_2, channel = (row for row in rows if row["bits"] not in LEAST_WITH_LOSSES and row["lost"] == "10%")
    _, lossy = streams.long_run(model, streams.lasting_user(model, 10_000))
    require(
        *(
            (
                f"SGCS at {row['bits']} bits, {row['lost']} lost",
                row["no refresh"],
                {"least": floors[row["lost"]]},
            )
            for row in rows
            if (floors := LEAST_WITH_LOSSES.get(row["bits"]))
        ),
        (
            "rank 2, 10% lost, lead over refresh 4",
            difference(rank_2, "no refresh", "refresh 4"),
            {"least": 0},
        ),
        ("the same for a channel, in dB", difference(channel, "refresh 4", "no refresh"), {"least": 0}),
        *(
            (
                f"cost of a missed start, {row['bits']} bits",
                difference(row, "none missed", "start missed"),
                {"most": MOST_FOR_LATE_START},
            )
            for row in streams.late_start(model, cell.downlink)
        ),
        (
            "decline over 10,000 reports, 10% lost",
            difference(lossy, "quarter 1", "quarter 4"),
            {"most": MOST_LONG_RUN_DECLINE},
        ),
    )


def test_layers(require, sets):
    cell = mimo_cell(sets)
    model = cell.train_precoder()
    require(
        *(
            (
                f"SGCS at {row['SNR (dB)']} dB, rank {row['rank']}",
                row["SGCS"],
                {"least": LEAST_IN_NOISE[row["SNR (dB)"], row["rank"]]},
            )
            for row in ranks.in_noise(model, cell.downlink)
        ),
        *(
            (
                f"cost of eigenvector input, rank {row['rank']}",
                difference(row, "from channels", "from eigenvectors"),
                {"most": MOST_FOR_EIGENVECTORS},
            )
            for row in ranks.from_eigenvectors(model, cell)
        ),
        *(
            (
                f"choose_rank, {row['UE antennas']} {row['kind']} antennas, % of the best",
                min(float(row["0 dB"]), float(row["15 dB"])),
                {"least": LEAST_PERCENT_OF_BEST_RANK},
            )
            for row in ranks.rank_choice(model, cell.downlink)
        ),
    )


def test_a_report_tells_the_truth(require, sets):
    cell, cases = mimo_cell(sets), []
    for row in lengths.against_the_truth(cell.train_precoder(), cell.downlink):
        case = f"{row['SNR (dB)']} dB, rank {row['rank']}"
        error, sinr_db = MOST_FROM_TRUTH[row["SNR (dB)"], row["rank"]]
        cases += [
            (f"error from the truth, {case}", abs(difference(row, "error", "true error")), {"most": error}),
            (
                f"SINR from the truth, {case}",
                abs(float(row["SINR less the true one (dB)"])),
                {"most": sinr_db},
            ),
        ]
    require(*cases)


def test_one_call_is_as_good_as_three(require, moving, pytestconfig):
    cell, model = moving
    require(
        *(
            (
                f"a reporter, {row['users']}, % of three calls",
                row["percent"],
                {"least": LEAST_PERCENT_OF_THREE_CALLS},
            )
            for row in lengths.whole_jobs(model, cell.downlink, pytestconfig.option)
        )
    )


def test_lengths_by_need(require, sets, moving, cell):
    mimo, whole = mimo_cell(sets), list(lengths.channels_by_need(cell))
    rows = [
        *lengths.precoders_by_need(mimo.train_precoder(), mimo.downlink),
        lengths.stream_by_need(moving[1], moving[0].downlink),
        *whole,
    ]
    require(
        *(
            (f"fixed over needed, {row['case']}, {key}", row[key], {"least": least})
            for row in rows
            for key, least in zip(
                ("same mean", "same 5th percentile"), LEAST_FIXED_OVER_NEEDED[row["case"]], strict=True
            )
        ),
        *(
            (f"share near the target, {row['case']}", row["near the target"], {"least": LEAST_NEAR_TARGET})
            for row in whole
        ),
    )
