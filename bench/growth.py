"""How latency, load time and memory grow with the channel, on simulated channels at 2048 bits, eta 16."""

import argparse
import functools
import timeit
from typing import Any

import numpy as np

from bench.data import estimates, run, show, simulated_cell
from bench.latency import numpy_calls
from bench.timing import codec_calls, dense_product, race
from csifb_kernel import Decoder, Encoder, Model

BITS = 2048
SIZES = (((8, 4), 52), ((8, 8), 160), ((16, 16), 400))


def _footprint(model: Model | None) -> dict[str, str]:
    headings = "file MB", "encoder MB", "decoder MB", "encoder ms", "decoder ms"
    if model is None:
        return dict.fromkeys(headings, "")
    sizes = len(model.to_bytes()), Encoder(model).nbytes, Decoder(model).nbytes
    builds = [
        min(timeit.repeat(functools.partial(side, model), number=1, repeat=3)) for side in (Encoder, Decoder)
    ]
    cells = [f"{size / 1e6:.2f}" for size in sizes] + [f"{seconds * 1e3:.0f}" for seconds in builds]
    return dict(zip(headings, cells, strict=True))


def _measure(array: tuple[int, int], subcarriers: int, samples: int) -> list[dict[str, Any]]:
    cell = simulated_cell(array, subcarriers, samples)
    models, channels = (
        {"pca": cell.train(eta=16), "adaptive": cell.train(codec="adaptive")},
        estimates(cell.downlink),
    )
    pairs = {codec: codec_calls(model, channels, BITS) for codec, model in models.items()}
    pairs["NumPy pca"] = numpy_calls(models["pca"], channels, BITS)
    calls = {(name, side): pair[side] for name, pair in pairs.items() for side in (0, 1)}
    components = models["pca"]._codec.describe([])["components"]
    medians = {
        key: np.median(times)
        for key, times in race({"product": dense_product(channels, components), **calls}).items()
    }
    return [
        {
            "size": f"{channels.shape[1]} x {subcarriers}",
            "what": name,
            "encode us": f"{medians[name, 0]:.0f}",
            "decode us": f"{medians[name, 1]:.0f}",
            "dense product us": f"{medians['product']:.0f}",
        }
        | _footprint(models.get(name))
        for name in pairs
    ]


def main(options: argparse.Namespace) -> None:
    show(
        "Median latency, memory and time to build, by size",
        [row for size in SIZES for row in _measure(*size, options.samples)],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="training channels per size")
    run(main, parser)
