"""Channels a second in a batch, on one core and on two."""

import argparse
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bench.shared.cells import CODECS, add_channel_options, estimates, load_cell
from bench.shared.output import Row, show
from bench.shared.timing import race
from csifb_kernel import Decoder, Encoder, Model

_BITS = 2048


def _plain_products(threads: int) -> None:
    """Independent matrix products, to show what a second core is worth at this moment."""
    square = np.ones((256, 256), np.float32)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: [(square @ square)[0, 0] for _ in range(10)], range(40)))


def _throughput(model: Model, channels: np.ndarray) -> Iterator[Row]:
    encoder = Encoder(model)
    jobs = {
        "encode": functools.partial(encoder.encode_batch, channels, _BITS),
        "decode": functools.partial(
            Decoder(model).decode_batch, encoder.encode_batch(channels, _BITS), _BITS
        ),
    }
    for side, job in jobs.items():
        calls = [
            functools.partial(call, threads=count) for call in (job, _plain_products) for count in (1, 2)
        ]
        times = race(dict(enumerate(calls))).values()
        one, two, plain_one, plain_two = (1e6 * len(channels) / np.median(us) for us in times)
        yield {
            "codec": model.codec,
            "side": side,
            "one core": round(one),
            "two cores": round(two),
            "ratio": f"{two / one:.2f}",
            "sgemm's ratio": f"{plain_two / plain_one:.2f}",
        }


def main(options: argparse.Namespace) -> None:
    cell = load_cell(options)
    channels = estimates(cell.downlink)
    rows = [row for codec in CODECS for row in _throughput(cell.train(codec=codec), channels)]
    show(f"Channels a second in a batch, at {_BITS} bits", rows)


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
