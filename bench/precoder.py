"""Precoder feedback against Rel-16 enhanced Type II, on the same channels, noise and bits.

Type II takes the two halves of the ports for two polarisations. The simulator has only one, so
bring dual-polarised channels for a fair match.
"""

import argparse
import time

import numpy as np

from bench.data import SNR_DB, estimates, load_cell, parser_for, run, show
from bench.timing import codec_calls, cycling, dense_product, race
from csifb_trainer._evaluation import type2
from csifb_trainer._evaluation.conditions import Conditions
from csifb_trainer._evaluation.outcomes import score
from csifb_trainer._evaluation.ways import Function, RoundTrip, round_trip_of


def main(options: argparse.Namespace) -> None:
    cell, subband = load_cell(options), options.subband
    legal = type2.legal_codebooks(cell.array, cell.uplink.shape[2], subband, 1)
    codebooks = {codebook.combination: codebook for codebook in legal}

    def peer(noisy: np.ndarray, bits: int) -> np.ndarray:
        return type2.round_trip(noisy[:, None], bits, 1, array=cell.array, subband=subband)[:, 0]

    longest = max(codebooks.values(), key=lambda codebook: codebook.bits)
    settings = {
        "precoder": {"codec": "adaptive", "subband": subband},
        "adaptive": {"codec": "adaptive"},
        "pca, eta 1": {"eta": 1},
    }
    models, seconds = {}, {}
    for name, setting in settings.items():
        start = time.perf_counter()
        models[name] = cell.train(max_bits=longest.bits, **setting)
        seconds[name] = time.perf_counter() - start

    def sgcs(round_trip: RoundTrip, bits: int) -> str:
        measured = score([Function(round_trip)], cell.downlink, [bits], Conditions(SNR_DB, subband=subband))
        return f"{measured.outcomes[0].curve[bits].sgcs.mean():.3f}"

    rows = [
        {"combination": number, "bits": codebook.bits}
        | {"Type II": sgcs(peer, codebook.bits)}
        | {name: sgcs(round_trip_of(model), codebook.bits) for name, model in models.items()}
        for number, codebook in codebooks.items()
    ]
    show("SGCS", sorted(rows, key=lambda row: row["bits"]))

    channels = estimates(cell.downlink)
    calls = {name: codec_calls(model, channels, longest.bits)[0] for name, model in models.items()}
    calls["Type II, in NumPy"] = cycling(peer, channels[:, None], longest.bits)
    calls["dense product"] = dense_product(channels)
    costs = [
        {
            "what": name,
            "encode p50 us": f"{np.median(times):.0f}",
            "p99 us": f"{np.quantile(times, 0.99):.0f}",
            "model bytes": len(models[name].to_bytes()) if name in models else 0,
            "training s": f"{seconds.get(name, 0):.1f}",
        }
        for name, times in race(calls).items()
    ]
    show(f"Cost at {longest.bits} bits", costs)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--subband", type=int, default=4)
    parser.set_defaults(array="8x4", subcarriers=52)
    run(main, parser)
