"""Precoders at ranks 1 to 4 against enhanced Type II, on the same channels, noise and bits."""

import argparse
import itertools
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bench.shared.cells import (
    MAX_BITS,
    SNR_DB,
    Cell,
    add_channel_options,
    like_nr,
    load_cell,
    simulated_cell,
    stored_set,
)
from bench.shared.output import Row, save_png, show
from csifb_kernel import Model
from csifb_trainer._channels.blocks import as_reports
from csifb_trainer._evaluation import type2
from csifb_trainer._evaluation.lineup import shortest_length
from csifb_trainer._evaluation.scores import evaluate

_UE_ANTENNAS = 4
_COMBINATIONS = (1, 3, 4, 6)  # Type II's settings whose sizes are the lengths compared
_SCHEMES = {"csifb": ("sgcs", "-", "o"), "Type II": ("Type II's SGCS", "--", "x")}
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
        summary = evaluate(
            model, channels, lengths, snr_db=SNR_DB, rank=rank, against={"": "type2"}
        ).summary()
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


def _draw(tables: dict[str, list[Row]]) -> Figure:
    """SGCS against bits, with one panel for each set of channels."""
    figure = Figure(figsize=(8, 6.4), layout="constrained")
    for place, (title, rows) in enumerate(tables.items(), 1):
        axes = figure.add_subplot(2, 2, place, xlabel="feedback bits", ylabel="SGCS")
        axes.set_title(title, fontsize="medium")
        axes.grid(alpha=0.3)
        for rank, group in itertools.groupby(rows, lambda row: row["rank"]):
            points = list(group)
            for key, dashes, marker in _SCHEMES.values():
                bits, scores = [row["bits"] for row in points], [float(row[key]) for row in points]
                axes.plot(bits, scores, color=f"C{rank - 1}", linestyle=dashes, marker=marker, markersize=4)
    ranks = sorted({row["rank"] for rows in tables.values() for row in rows})
    keys = [Line2D([], [], color=f"C{rank - 1}", label=f"rank {rank}") for rank in ranks] + [
        Line2D([], [], color="grey", linestyle=dashes, marker=marker, label=name)
        for name, (_, dashes, marker) in _SCHEMES.items()
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _train(cell: Cell, subband: int, max_bits: int) -> Model:
    start = time.perf_counter()
    model = cell.train_precoder(subband=subband, max_bits=max_bits)
    seconds, size = time.perf_counter() - start, len(model.to_bytes())
    print(f"\nTrained on {cell.uplink.shape} in {seconds:.1f} s, to a model of {size / 1e6:.2f} MB")
    return model


def main(options: argparse.Namespace) -> None:
    cell = load_cell(options, "mimo", **like_nr(options.subcarriers, _UE_ANTENNAS))
    model = _train(cell, options.subband, MAX_BITS)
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

    subcarriers = _LARGE_SUBBANDS * options.subband
    large = simulated_cell(_LARGE_ARRAY, subcarriers, count // 3, **like_nr(subcarriers, _UE_ANTENNAS))
    rows = _against_type2(_train(large, options.subband, 2 * MAX_BITS), large.downlink[: count // 15])
    compare(f"In a simulated cell of 128 ports and {_LARGE_SUBBANDS} subbands", rows)
    save_png(_draw(tables), options.plot)


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("--subband", type=int, default=4)
    parser.add_argument("--plot", type=Path, default=Path("bench/out/precoder.png"))
    parser.set_defaults(array="16x2", subcarriers=52, samples=3000)
