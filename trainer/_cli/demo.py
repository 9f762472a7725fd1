"""The whole job on simulated channels."""

import multiprocessing
import statistics
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from . import options
from .examples import EXAMPLES
from .output import print_table

if TYPE_CHECKING:
    import numpy as np

    from csifb_kernel import Model

_SNR_DB, _TEST_SAMPLES = 10, 200
_IMPAIRMENTS: dict[str, Any] = {"timing_offset": 2, "snr_spread_db": 10, "phase_seed": 1}
_PHONES: dict[str, Any] = {
    "array": (16, 2),
    "num_subcarriers": 52,
    "scenario": "uma",
    "line_of_sight": True,
    "cross_polarised": True,
    "ue_antennas": 4,
}
_SUBBAND, _RANK_2_BITS = 4, (113, 319)  # two of Type II's sizes
_MAX_ERROR = 0.1
_DRIVING: dict[str, Any] = {"ue_antennas": 2, "reports": 17, "speed_kmh": 30, "interval_s": 0.005}
_DRIVING_USERS, _DRIVING_BITS, _SETTLING_REPORTS = 16, 111, 8
_STAGES_PER_CODEC = 3
_LEGEND = f"""\
codec           pca is the paper's method, and adaptive is built on it
bits            the length of one report
NMSE (dB)       the decoded channel's error over its power; lower is better
impaired        the NMSE with timing within {_IMPAIRMENTS["timing_offset"]} samples, SNRs within \
{_IMPAIRMENTS["snr_spread_db"]} dB,
                and an unknown phase on each antenna
rho             cosine similarity with the true channel; 1 is perfect
sum rate        bit/s/Hz of 8 users who are served at once
encode, decode  the median time of one call on this machine, in microseconds
rank            the number of layers in a precoder
SGCS            squared cosine similarity with the true layers; 1 is perfect
throughput      bit/s/Hz of one user at an SNR of 0 dB
mean bits       the mean length of the reports that were sent
5th percentile  the SGCS that 95% of users reach
fixed, same ... the fixed length with the same mean or 5th percentile of SGCS;
                a dash if no length reaches it
prediction      the UE reports the channel that it expects at the time of use
"""


def _median_microseconds(
    call: Callable[..., None], inputs: Iterable["np.ndarray"], bits: int, out: "np.ndarray"
) -> str:
    times = []
    for item in inputs:
        start = time.perf_counter()
        call(item, bits, out)
        times.append(time.perf_counter() - start)
    return f"{statistics.median(times) * 1e6:.0f}"


def _channel_rows(
    codec: str,
    uplink: "np.ndarray",
    downlink: "np.ndarray",
    panel: tuple[int, int],
    max_bits: int,
    begin: Callable[[str], None],
) -> list[dict[str, Any]]:
    import numpy as np

    from csifb_kernel import Decoder, Encoder

    from .._channels.blocks import TESTING, TRAINING, observe
    from .._channels.receiver import Receiver
    from .._evaluation.scores import evaluate
    from .._learning.train import train

    begin(f"Training {codec} (a first run also compiles it)")
    model = train(uplink, panel, max_bits, codec=codec, snr_db=_SNR_DB)
    begin(f"Training {codec} with impairments")
    receiver = Receiver(**_IMPAIRMENTS)
    impaired = np.concatenate(
        [noisy for _, noisy in observe(uplink, _SNR_DB, 0, TRAINING, receiver=receiver)]
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the table shows what pca warns of
        hardened = train(impaired, panel, max_bits, codec=codec)
    begin(f"Scoring {codec}")
    results = evaluate(model, downlink, snr_db=_SNR_DB).summary()["results"]
    impaired_results = evaluate(hardened, downlink, snr_db=_SNR_DB, receiver=receiver).summary()["results"]

    encoder = Encoder(model)
    decoder = Decoder(model)
    (_, noisy) = next(observe(downlink, _SNR_DB, 0, TESTING))
    payload, channel = np.empty(max_bits, np.uint8), np.empty(model.shape, np.complex64)
    return [
        {
            "codec": codec,
            "bits": (bits := scores["bits"]),
            "nmse_db": scores["nmse_db"],
            "impaired": f"{impaired_scores['nmse_db']:.2f}",
            "rho": scores["rho"],
            "sum_rate": scores["sum_rate"],
            "encode (us)": _median_microseconds(encoder.encode_into, noisy, bits, payload),
            "decode (us)": _median_microseconds(
                decoder.decode_into, encoder.encode_batch(noisy, bits), bits, channel
            ),
        }
        for scores, impaired_scores in zip(results, impaired_results, strict=True)
    ]


def _precoder_model(samples: int) -> "Model":
    from .._learning.train import train
    from .._simulator.generator import simulate

    uplink = simulate(samples, **_PHONES)
    return train(
        uplink, _PHONES["array"], max(_RANK_2_BITS), codec="adaptive", subband=_SUBBAND, snr_db=_SNR_DB
    )


def _precoder_rows(model: "Model", downlink: "np.ndarray") -> list[dict[str, Any]]:
    from .._evaluation.scores import evaluate

    summary = evaluate(
        model, downlink, _RANK_2_BITS, snr_db=_SNR_DB, rank=2, against={"type2": None}
    ).summary()
    return [
        {"rank 2": name} | {key: row[key] for key in ("bits", "sgcs", "throughput")}
        for rows in zip(summary["results"], summary["against"]["type2"], strict=True)
        for name, row in zip(("adaptive", "Type II"), rows, strict=True)
    ]


def _by_need_row(model: "Model", downlink: "np.ndarray") -> dict[str, Any]:
    from .._evaluation.scores import evaluate

    (row,) = evaluate(model, downlink, snr_db=_SNR_DB, max_error=_MAX_ERROR).needs()
    return {"rank 1": "by need"} | row


def _driving_row(model: "Model") -> dict[str, Any]:
    from .._evaluation.scores import evaluate
    from .._simulator.generator import simulate

    users = simulate(_DRIVING_USERS, link="downlink", seed=1, **_PHONES | _DRIVING)
    evaluation = evaluate(model, users, [_DRIVING_BITS], snr_db=_SNR_DB, ahead=1)
    curves = {"SGCS without prediction": evaluation.variants["held"], "with prediction": evaluation.own}
    return {"rank 1": f"{_DRIVING['speed_kmh']} km/h", "bits": _DRIVING_BITS} | {
        heading: f"{curve.best[_DRIVING_BITS]['sgcs'][:, _SETTLING_REPORTS:].mean():.3f}"
        for heading, curve in curves.items()
    }


def _phone_rows(samples: int) -> tuple[list[dict[str, Any]], dict[str, Any], dict[str, Any]]:
    from .._simulator.generator import simulate

    model = _precoder_model(samples)
    downlink = simulate(min(samples, _TEST_SAMPLES // 2), link="downlink", seed=1, **_PHONES)
    return _precoder_rows(model, downlink), _by_need_row(model, downlink), _driving_row(model)


def demo(
    samples: Annotated[int, Option(help="How many channels to train on.")] = 2000,
    array: options.Array = "8x8",
    subcarriers: Annotated[int, Option(help="How many subcarriers.")] = 160,
    max_bits: Annotated[int, Option(help="The longest feedback.")] = 2048,
) -> None:
    """Simulate, train, encode and decode, and print quality and latency. Needs no data."""
    from .._learning.train import LEARNERS
    from .._progress import stages
    from .._simulator.generator import simulate

    panel = options.parse_array(array)
    with stages(2 + _STAGES_PER_CODEC * len(LEARNERS)) as begin:
        begin("Simulating channels")
        uplink = simulate(samples, array=panel, num_subcarriers=subcarriers)
        downlink = simulate(_TEST_SAMPLES, link="downlink", array=panel, num_subcarriers=subcarriers, seed=1)
        # A first run spends most of its time compiling, which takes one core for each process.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as helper:
            phones = helper.submit(_phone_rows, max(samples // 2, 1))
            rows = [
                row
                for codec in LEARNERS
                for row in _channel_rows(codec, uplink, downlink, panel, max_bits, begin)
            ]
            begin("Scoring precoders")
            precoder_rows, by_need_row, driving_row = phones.result()
    tables = {
        f"Whole channels of {uplink.shape[1]} antennas x {subcarriers} subcarriers, estimated at "
        f"{_SNR_DB} dB": rows,
        "Precoders of two layers, beside 5G's own feedback, Type II": precoder_rows,
        f"Each report as short as an SGCS of {1 - _MAX_ERROR:g} allows, up to the bits given": [by_need_row],
        f"Driving users, with each report used {1e3 * _DRIVING['interval_s']:g} ms after its estimate": [
            driving_row
        ],
    }
    for title, table in tables.items():
        print(f"{title}:\n")
        print_table(table)
        print()
    print(_LEGEND)
    print("Next, train and score a model yourself. In a clone, write ./run for csifb.\n")
    for command in ("simulate", "train", "evaluate"):
        for line in EXAMPLES[command]:
            print(f"  {line}")
