"""How latency, load time and memory grow with the channel, at 2048 bits and eta 16."""

import argparse
import functools
import timeit

from bench.shared.cells import estimates, simulated_cell
from bench.shared.output import Row, show
from bench.shared.timing import codec_calls, dense_product
from bench.speed.latency import latencies, numpy_calls
from csifb_kernel import Decoder, Encoder, Model

BITS = 2048
SIZES = (((8, 4), 52), ((8, 8), 160), ((16, 16), 400))


def _footprint(model: Model) -> Row:
    row = {"codec": model.codec, "file MB": f"{len(model.to_bytes()) / 1e6:.2f}"}
    for name, side in (("encoder", Encoder), ("decoder", Decoder)):
        seconds = min(timeit.repeat(functools.partial(side, model), number=1, repeat=3))
        row |= {f"{name} MB": f"{side(model).nbytes / 1e6:.2f}", f"{name} ms": f"{seconds * 1e3:.0f}"}
    return row


def main(options: argparse.Namespace) -> None:
    for array, subcarriers in SIZES:
        cell = simulated_cell(array, subcarriers, options.samples)
        pca, adaptive, channels = cell.train(eta=16), cell.train(codec="adaptive"), estimates(cell.downlink)
        contenders = {(model.codec, BITS): codec_calls(model, channels, BITS) for model in (pca, adaptive)}
        contenders["NumPy pca", BITS] = numpy_calls(pca, channels, BITS)
        baseline = dense_product(channels, pca._codec.describe([])["components"])
        size = f"{channels.shape[1]} x {subcarriers}"
        show(f"Latency at {size}", latencies(contenders, baseline, 1))
        show(f"Memory and time to build at {size}", map(_footprint, (pca, adaptive)))


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=1000, help="training channels per size")
