"""Latency percentiles, with warm and evicted caches, beside NumPy in the same run."""

import argparse
from collections.abc import Iterator

import numpy as np

from bench.shared.cells import CODECS, add_channel_options, estimates, load_cell
from bench.shared.output import Row, percentiles, show
from bench.shared.timing import Call, cache_evictor, codec_calls, cycling, dense_product, race
from csifb_kernel import Encoder, Model
from tests.numpy_pca import NumpyPca

LENGTHS = (256, 512, 1024, 2048)
_BASELINE = ("dense product", "", "")
Contenders = dict[tuple[str, int], dict[str, Call]]  # by name and bits, and then by side


def numpy_calls(model: Model, channels: np.ndarray, bits: int) -> dict[str, Call]:
    codec = NumpyPca(model.to_bytes())
    payloads = map(bytes, Encoder(model).encode_batch(channels, bits))
    return {"encode": cycling(codec.encode, channels, bits), "decode": cycling(codec.decode, payloads, bits)}


def latencies(
    contenders: Contenders, baseline: Call, seconds: float, before: Call | None = None
) -> Iterator[Row]:
    calls = {
        (name, side, bits): call for (name, bits), sides in contenders.items() for side, call in sides.items()
    }
    times = race({_BASELINE: baseline, **calls}, seconds, before)
    for (name, side, bits), us in times.items():
        ratio = np.median(times[_BASELINE]) / np.median(us)
        row = {"what": name, "side": side, "bits": bits, "calls": len(us), **percentiles(us, 50, 99, 99.9)}
        yield row | {"worst": f"{us.max():.0f}", "against the product": f"{ratio:.1f}x"}


def main(options: argparse.Namespace) -> None:
    cell = load_cell(options)
    models, channels = {codec: cell.train(codec=codec) for codec in CODECS}, estimates(cell.downlink)
    pca, longest = models["pca"], LENGTHS[-1]
    contenders = {
        (name, bits): codec_calls(models[name], channels, bits) for name in models for bits in LENGTHS
    }
    contenders["pca, complex128 input", longest] = {
        "encode": codec_calls(pca, channels.astype(complex), longest)["encode"]
    }
    contenders["pca, dense path", longest] = codec_calls(pca, channels, longest, path="dense")
    contenders["NumPy pca", longest] = numpy_calls(pca, channels, longest)
    for title, before in (("Warm caches", None), ("Caches evicted before each call", cache_evictor())):
        show(title, latencies(contenders, dense_product(channels), options.seconds, before))


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("--seconds", type=float, default=2, help="per row; raise it for evicted tails")
