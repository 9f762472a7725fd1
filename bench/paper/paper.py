"""The experiments of Nerini and others, on any channels. Tables also go to CSV."""

import argparse
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.peers.idft import TruncatedIdft
from bench.shared.cells import Cell, add_channel_options, estimates, load_cell, rural_users
from bench.shared.feedback import measure
from bench.shared.output import Row, show
from csifb_kernel import Model
from csifb_trainer._channels.blocks import TRAINING
from csifb_trainer._evaluation.report import to_csv, write_files
from csifb_trainer._evaluation.schemes import round_trip_of
from tests.pca_models import as_learnt

Rows = list[Row]
ETAS = (1, 16, 32, 64)
_IDFT_DEPTHS = (1, 2, 4, 8)
_UNIFORM_DEPTHS = (2, 4, 6, 8)


def _on(model: Model, channels: np.ndarray, lengths: Sequence[int], **labels: Any) -> Rows:
    return measure(round_trip_of(model), channels, lengths, **labels)


def _best(candidates: list[Rows]) -> Rows:
    """A baseline gets its best setting at each length, as in the paper."""
    return min(candidates, key=lambda rows: rows[0]["nmse_db"], default=[])


def _with_uniform_allocation(model: Model, bits: int, depth: int) -> Model:
    """The same components and codebooks, with `depth` bits for each of the first components."""
    learnt, order = as_learnt(model), np.arange(bits) // depth
    scales, codewords = learnt.scales[: order[-1] + 1], learnt.codewords[: (2 << depth) - 2]
    return learnt._replace(scales=scales, order=order, codewords=codewords).model()


def _allocations(cell: Cell, model: Model, lengths: list[int]) -> Rows:
    # Shallow allocations reach more components than the greedy one, so borrow a longer model's.
    rich = cell.train(max_bits=2 * model.max_bits, eta=16)
    facts = rich._codec.describe([rich.max_bits])["lengths"][0]
    rows = []
    for bits in lengths:
        depths = [
            d
            for d in _UNIFORM_DEPTHS
            if bits <= d * facts["components"] and d <= min(bits, facts["allocation"][0])
        ]
        uniform = [
            _on(
                _with_uniform_allocation(rich, bits, depth),
                cell.downlink,
                [bits],
                allocation=f"{depth} bits each",
            )
            for depth in depths
        ]
        rows += _on(model, cell.downlink, [bits], allocation="greedy") + _best(uniform)
    return rows


def _truncated_idft(cell: Cell, lengths: list[int]) -> Rows:
    uplink, rows = estimates(cell.uplink, TRAINING), []
    for bits in lengths:
        candidates = []
        for depth in _IDFT_DEPTHS:
            if 1 <= (taps := bits // (2 * uplink.shape[1] * depth)) <= uplink.shape[2]:
                peer = TruncatedIdft(uplink, taps, depth)
                candidates.append(measure(peer.round_trip, cell.downlink, [bits], taps=taps))
        rows += _best(candidates)
    return rows


def _smaller_cells(cell: Cell) -> Iterator[Cell]:
    """Half the panel and half the band, alone and together."""
    (num_x, num_y), subcarriers = cell.array, cell.uplink.shape[2]
    half_x, half_band = -(-num_x // 2), -(-subcarriers // 2)
    for columns, band in ((half_x, half_band), (half_x, subcarriers), (num_x, half_band)):
        window = np.s_[:, : columns * num_y, :band]
        yield Cell(cell.uplink[window], cell.downlink[window], (columns, num_y))


def experiments(cell: Cell, rural: np.ndarray, max_bits: int) -> Iterator[tuple[str, Rows]]:
    lengths = [max_bits * quarter // 4 for quarter in (1, 2, 3, 4)]
    models = {eta: cell.train(max_bits=max_bits, eta=eta) for eta in ETAS}
    usual = models[16]

    def compared(heading: str, variants: dict[Any, Model], at: Sequence[int] = lengths) -> Rows:
        return [row for key, one in variants.items() for row in _on(one, cell.downlink, at, **{heading: key})]

    yield "bits", _on(usual, cell.downlink, [max_bits * eighth // 8 for eighth in range(1, 9)])
    yield "eta", compared("eta", models)
    yield "rural test", _on(usual, rural, lengths)

    rows = []
    for part in (*_smaller_cells(cell), cell):
        model = usual if part is cell else part.train(max_bits=lengths[1])
        rows += _on(model, part.downlink, lengths[:2], size="{} x {}".format(*model.shape))
    yield "channel size", rows

    parts = (dataclasses.replace(cell, uplink=cell.uplink[: len(cell.uplink) * n // 10]) for n in (1, 2, 4))
    fewer = {len(part.uplink): part.train(max_bits=max_bits) for part in parts}
    yield "training set", compared("samples", fewer | {len(cell.uplink): usual}, lengths[::2])
    own = cell.train(max_bits=max_bits, codebook="per-component")
    yield "codebooks", compared("codebook", {"shared": usual, "per-component": own})
    yield "allocation", _allocations(cell, usual, lengths)
    yield "truncated idft", _truncated_idft(cell, lengths)

    named = {f"eta {eta}": model for eta, model in models.items()} | {"eta 16, per-component": own}
    yield (
        "offloaded parameters",
        [
            {"model": name} | {key: value for key, value in row.items() if key != "allocation"}
            for name, model in named.items()
            for row in model._codec.describe(lengths)["lengths"]
        ],
    )


def main(options: argparse.Namespace) -> None:
    cell = load_cell(options)
    for name, rows in experiments(cell, rural_users(options, cell), options.max_bits):
        if rows:
            show(name.capitalize(), rows)
            write_files(
                options.output,
                {f"{name.replace(' ', '_')}.csv": to_csv(list(rows[0]), map(dict.values, rows))},
            )


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("--rural", help="clean test channels of another scenario (default: simulated RMa)")
    parser.add_argument("--max-bits", type=int, default=2048)
    parser.add_argument(
        "--output", type=Path, default=Path("bench/out/paper"), help="folder for the CSV files"
    )
