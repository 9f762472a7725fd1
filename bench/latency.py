"""Latency percentiles, with warm and evicted caches, beside NumPy in the same run."""

import argparse
from typing import Any

import numpy as np

from bench.data import CODECS, estimates, load_cell, parser_for, run, show
from bench.numpy_pca import NumpyPca
from bench.timing import Call, cache_evictor, codec_calls, cycling, dense_product, race
from csifb_kernel import Encoder, Model

LENGTHS = (256, 512, 1024, 2048)
BASELINE = ("dense product", "", "")


def numpy_calls(model: Model, channels: np.ndarray, bits: int) -> tuple[Call, Call]:
    codec = NumpyPca(model.to_bytes())
    payloads = map(bytes, Encoder(model).encode_batch(channels, bits))
    return cycling(codec.encode, channels, bits), cycling(codec.decode, payloads, bits)


def _contenders(models: dict[str, Model], channels: np.ndarray) -> dict[tuple[Any, ...], Call]:
    pairs = {
        (name, bits): codec_calls(model, channels, bits) for name, model in models.items() for bits in LENGTHS
    }
    longest = LENGTHS[-1]
    pairs["pca, complex128 input", longest] = codec_calls(models["pca"], channels.astype(complex), longest)[
        :1
    ]
    pairs["pca, dense path", longest] = codec_calls(models["pca"], channels, longest, path="dense")
    pairs["NumPy pca", longest] = numpy_calls(models["pca"], channels, longest)
    calls = {
        (name, side, bits): call
        for (name, bits), pair in pairs.items()
        for side, call in zip(("encode", "decode"), pair, strict=False)
    }
    return {BASELINE: dense_product(channels), **calls}


def _percentiles(times: dict[tuple[Any, ...], np.ndarray]) -> list[dict[str, Any]]:
    rows = []
    for key, samples in times.items():
        row = dict(zip(("what", "side", "bits"), key, strict=True)) | {"calls": len(samples)}
        for name, share in (("p50", 0.5), ("p99", 0.99), ("p99.9", 0.999)):
            # A percentile needs calls beyond it.
            row[name] = f"{np.quantile(samples, share):.0f}" if len(samples) * (1 - share) >= 2 else "-"
        ratio = np.median(times[BASELINE]) / np.median(samples)
        rows.append(row | {"worst": f"{samples.max():.0f}", "against the product": f"{ratio:.1f}x"})
    return rows


def main(options: argparse.Namespace) -> None:
    cell = load_cell(options)
    models, channels = {codec: cell.train(codec=codec) for codec in CODECS}, estimates(cell.downlink)
    calls = _contenders(models, channels)
    show("Microseconds per call, warm caches", _percentiles(race(calls, options.seconds)))
    evicted = race(calls, options.seconds, before=cache_evictor())
    show("Microseconds per call, caches evicted before each", _percentiles(evicted))


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--seconds", type=float, default=2, help="per row; raise it for evicted tails")
    run(main, parser)
