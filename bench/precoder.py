"""Precoder feedback at ranks 1 to 4 against enhanced Type II, on the same channels, noise and bits."""

import argparse
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bench.data import (
    SNR_DB,
    Cell,
    Row,
    estimates,
    like_nr,
    load_cell,
    parser_for,
    run,
    show,
    simulated_cell,
    stored_set,
)
from bench.precoder_plot import save_plot
from bench.timing import cycling, race
from csifb_kernel import Encoder, Model
from csifb_trainer._channels.blocks import as_reports
from csifb_trainer._evaluation import type2
from csifb_trainer._evaluation.schemes import shortest_length
from csifb_trainer._evaluation.scores import evaluate

_UE_ANTENNAS = 4
_MAX_BITS = 600
_COMBINATIONS = (1, 3, 4, 6)  # Type II's settings whose sizes are the lengths compared
_TIMED_BITS = 300
_LARGE_ARRAY, _LARGE_SUBBANDS = (32, 4), 19


def _ranks(channels: np.ndarray) -> range:
    return range(1, 1 + min(as_reports(channels).shape[1], _UE_ANTENNAS))


def _against_type2(model: Model, channels: np.ndarray, ranks: Sequence[int] = ()) -> Iterator[Row]:
    for rank in ranks or _ranks(channels):
        legal = type2.legal_codebooks(model.array, model.shape[1], model.subband, rank)
        lowest_r = min(one.precoders_per_subband for one in legal)
        sizes = {
            one.bits
            for one in legal
            if one.combination in _COMBINATIONS and one.precoders_per_subband == lowest_r
        }
        lengths = sorted(bits for bits in sizes if shortest_length(model, rank) <= bits <= model.max_bits)
        summary = evaluate(model, channels, lengths, snr_db=SNR_DB, rank=rank, against={"": None}).summary()
        for own, peer in zip(summary["results"], summary["against"][""], strict=True):
            yield {
                "rank": rank,
                "bits": own["bits"],
                "sgcs": own["sgcs"],
                "Type II's SGCS": f"{peer['sgcs']:.3f}",
                "bits for it": peer["model_bits_to_match"],
                "throughput": own["throughput"],
                "Type II's": f"{peer['throughput']:.2f}",
                "perfect": f"{summary['perfect']['throughput']:.2f}",
            }


def _costs(model: Model, channels: np.ndarray) -> Iterator[Row]:
    noisy, encoder, bits, ranks = (
        as_reports(estimates(channels)),
        Encoder(model),
        _TIMED_BITS,
        _ranks(channels),
    )
    calls = {f"encode, rank {r}": cycling(partial(encoder.encode, rank=r), noisy, bits) for r in ranks}
    calls["choose_rank"] = cycling(partial(encoder.choose_rank, max_rank=ranks[-1]), noisy, bits, 0)
    peer = partial(type2.round_trip, array=model.array, subband=model.subband)
    calls["Type II in NumPy, rank 1"] = cycling(peer, noisy[:, None], bits, 1)
    for name, times in race(calls).items():
        yield {"call": name, "p50 us": f"{np.median(times):.0f}", "p99 us": f"{np.quantile(times, 0.99):.0f}"}


def _train(cell: Cell, subband: int, max_bits: int) -> Model:
    start = time.perf_counter()
    model = cell.train(codec="adaptive", subband=subband, max_bits=max_bits)
    seconds, size = time.perf_counter() - start, len(model.to_bytes())
    print(f"\nTrained on {cell.uplink.shape} in {seconds:.1f} s, to a model of {size / 1e6:.2f} MB")
    return model


def main(options: argparse.Namespace) -> None:
    cell = load_cell(options, "mimo", **like_nr(options.subcarriers, _UE_ANTENNAS))
    model = _train(cell, options.subband, _MAX_BITS)
    tables: dict[str, list[Row]] = {}

    def compare(title: str, rows: Iterator[Row]) -> None:
        tables[title] = list(rows)
        show(title, tables[title])

    compare("In the model's own cell", _against_type2(model, cell.downlink))
    if options.sets:
        compare(
            "In ray-traced streets",
            _against_type2(model, stored_set(options.sets, "traced_downlink"), (1, 2)),
        )
    count = len(cell.uplink)
    micro = like_nr(model.shape[1], _UE_ANTENNAS) | {"scenario": "umi"}
    other = simulated_cell(cell.array, model.shape[1], count // 2, **micro).downlink
    compare("In a simulated UMi cell", _against_type2(model, other))
    show(f"Cost at {_TIMED_BITS} bits", list(_costs(model, cell.downlink)))

    subcarriers = _LARGE_SUBBANDS * options.subband
    large = simulated_cell(_LARGE_ARRAY, subcarriers, count // 3, **like_nr(subcarriers, _UE_ANTENNAS))
    rows = _against_type2(_train(large, options.subband, 2 * _MAX_BITS), large.downlink[: count // 15])
    compare(f"In a simulated cell of 128 ports and {_LARGE_SUBBANDS} subbands", rows)
    save_plot(tables, options.plot)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--subband", type=int, default=4)
    parser.add_argument("--plot", type=Path, default=Path("bench/out/precoder.png"))
    parser.set_defaults(array="16x2", subcarriers=52, samples=3000)
    run(main, parser)
