"""The whole job on simulated channels."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from . import options
from .output import print_table, say

if TYPE_CHECKING:
    import numpy as np

    from csifb_kernel import Model

_SNR_DB = 10
_TEST_SAMPLES = 200


def _median_microseconds(
    call: Callable[..., None], inputs: Iterable["np.ndarray"], bits: int, out: "np.ndarray"
) -> str:
    times = []
    for item in inputs:
        start = time.perf_counter()
        call(item, bits, out)
        times.append(time.perf_counter() - start)
    return f"{statistics.median(times) * 1e6:.0f}"


def _measure(model: "Model", downlink: "np.ndarray") -> list[dict[str, Any]]:
    import numpy as np

    from csifb_kernel import Decoder, Encoder

    from .._channels.blocks import TESTING, observe
    from .._evaluation.description import usual_lengths
    from .._evaluation.scores import evaluate

    encoder, decoder = Encoder(model), Decoder(model)
    _, noisy = next(observe(downlink, _SNR_DB, 0, TESTING))
    payload, channel = np.empty(model.max_bits, np.uint8), np.empty(model.shape, np.complex64)
    rows = []
    for scores in evaluate(model, downlink, usual_lengths(model), snr_db=_SNR_DB).summary()["results"]:
        bits = scores["bits"]
        row = {"codec": model.codec} | {key: scores[key] for key in ("bits", "nmse_db", "rho", "sum_rate")}
        row["encode (us)"] = _median_microseconds(encoder.encode_into, noisy, bits, payload)
        row["decode (us)"] = _median_microseconds(
            decoder.decode_into, encoder.encode_batch(noisy, bits), bits, channel
        )
        rows.append(row)
    return rows


def demo(
    samples: Annotated[int, Option(help="How many channels to train on.")] = 2000,
    array: options.Array = "8x8",
    subcarriers: Annotated[int, Option(help="How many subcarriers.")] = 160,
    max_bits: Annotated[int, Option(help="The longest feedback.")] = 2048,
) -> None:
    """Simulate, train, encode and decode, and print quality and latency. Needs no data."""
    from .._learning.train import LEARNERS, train
    from .._simulator.generator import simulate

    panel = options.parse_array(array)
    say(f"Simulating {samples} uplink users and {_TEST_SAMPLES} downlink users, estimated at {_SNR_DB} dB")
    uplink = simulate(samples, array=panel, num_subcarriers=subcarriers)
    downlink = simulate(_TEST_SAMPLES, link="downlink", array=panel, num_subcarriers=subcarriers, seed=1)
    rows = []
    for codec in LEARNERS:
        say(f"Training the {codec} codec")
        model = train(uplink, panel, max_bits, codec=codec, snr_db=_SNR_DB, progress=True)
        say(f"Measuring a model of {len(model.to_bytes()) / 1e6:.2f} MB (a first run compiles the kernels)")
        rows += _measure(model, downlink)
    print_table(rows)
