"""Channels a second in a batch, on one core and on two."""

import argparse
import functools
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bench.data import CODECS, estimates, load_cell, parser_for, run, show
from bench.timing import Call
from csifb_kernel import Decoder, Encoder, Model

_BITS, _REPEATS = 2048, 21


def _median_seconds(*calls: Call) -> np.ndarray:
    times = np.zeros((_REPEATS, len(calls)))
    for repeat, index in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[index]()
        times[repeat, index] = time.perf_counter() - start
    return np.median(times, axis=0)


def _plain_products(threads: int) -> None:
    """Independent matrix products, to show what a second core is worth at this moment."""
    square = np.ones((256, 256), np.float32)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: [(square @ square)[0, 0] for _ in range(10)], range(40)))


def _throughput(model: Model, channels: np.ndarray) -> list[dict[str, Any]]:
    encoder, bits, rows = Encoder(model), _BITS, []
    jobs = {
        "encode": functools.partial(encoder.encode_batch, channels, bits),
        "decode": functools.partial(Decoder(model).decode_batch, encoder.encode_batch(channels, bits), bits),
    }
    for side, job in jobs.items():
        calls = [
            functools.partial(call, threads=count) for call in (job, _plain_products) for count in (1, 2)
        ]
        one, two, plain_one, plain_two = len(channels) / _median_seconds(*calls)
        rows.append(
            {
                "codec": model.codec,
                "side": side,
                "one core": round(one),
                "two cores": round(two),
                "ratio": f"{two / one:.2f}",
                "sgemm's ratio": f"{plain_two / plain_one:.2f}",
            }
        )
    return rows


def main(options: argparse.Namespace) -> None:
    cell = load_cell(options)
    channels = estimates(cell.downlink)
    rows = [row for codec in CODECS for row in _throughput(cell.train(codec=codec), channels)]
    show(f"Channels a second in a batch, at {_BITS} bits", rows)


if __name__ == "__main__":
    run(main, parser_for(__doc__))
