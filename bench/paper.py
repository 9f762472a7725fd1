"""The experiments of Nerini and others, on simulated channels or on yours. Tables also go to CSV."""

import argparse
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.data import SNR_DB, Cell, estimates, load_cell, parser_for, run, show, stored_set
from bench.peers.idft import TruncatedIdft
from csifb_kernel import Model
from csifb_kernel._api.model import export
from csifb_trainer import read_channels, simulate
from csifb_trainer._channels.blocks import TRAINING
from csifb_trainer._evaluation import curves
from csifb_trainer._evaluation.conditions import Conditions
from csifb_trainer._evaluation.report import to_csv, write_files
from csifb_trainer._evaluation.schemes import RoundTrip, round_trip_of

Rows = list[dict[str, Any]]
ETAS = (1, 16, 32, 64)
_IDFT_DEPTHS = (1, 2, 4, 8)
_UNIFORM_DEPTHS = (2, 4, 6, 8)


def measure(round_trip: RoundTrip, channels: np.ndarray, lengths: Sequence[int], **labels: Any) -> Rows:
    conditions = Conditions(lengths, SNR_DB)
    points = {curves.Point(conditions, bits): lambda h, _, bits=bits: round_trip(h, bits) for bits in lengths}
    curve = curves.Curve(points, conditions, whole_channels=True)
    curves.measure([curve], channels)
    return [
        labels | {key: row[key] for key in ("bits", "nmse_db", "rho", "sum_rate")} for row in curve.rows()
    ]


def _best(candidates: list[Rows]) -> Rows:
    """A baseline gets its best setting at each length, as in the paper."""
    return min(candidates, key=lambda rows: rows[0]["nmse_db"], default=[])


def _with_uniform_allocation(model: Model, bits: int, depth: int) -> Model:
    """The same components and codebooks, with `depth` bits for each of the first components."""
    codec: Any = model._codec
    order = np.arange(bits) // depth
    count = order[-1] + 1
    kept = {"spectra": codec.spectra.select(slice(count)), "scales": codec.scales[:count]}
    return export(dataclasses.replace(codec, order=order, codebooks=codec.codebooks[:depth], **kept))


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
            measure(
                round_trip_of(_with_uniform_allocation(rich, bits, depth)),
                cell.downlink,
                [bits],
                allocation=f"{depth} bits each",
            )
            for depth in depths
        ]
        rows += measure(round_trip_of(model), cell.downlink, [bits], allocation="greedy") + _best(uniform)
    return rows


def _truncated_idft(cell: Cell, lengths: list[int]) -> Rows:
    uplink, rows = estimates(cell.uplink, TRAINING), []
    for bits in lengths:
        candidates = []
        for depth in _IDFT_DEPTHS:
            if 1 <= (taps := bits // (2 * uplink.shape[1] * depth)) <= uplink.shape[2]:
                peer = TruncatedIdft(uplink, taps, depth)
                candidates.append(
                    measure(
                        lambda noisy, _, peer=peer: peer.round_trip(noisy), cell.downlink, [bits], taps=taps
                    )
                )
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

    def on(
        model: Model, channels: np.ndarray = cell.downlink, at: Sequence[int] = lengths, **labels: Any
    ) -> Rows:
        return measure(round_trip_of(model), channels, at, **labels)

    yield "bits", on(usual, at=[max_bits * eighth // 8 for eighth in range(1, 9)])
    yield "eta", [row for eta, model in models.items() for row in on(model, eta=eta)]
    yield "rural test", on(usual, rural)

    sizes = [*((part, part.train(max_bits=lengths[1])) for part in _smaller_cells(cell)), (cell, usual)]
    yield (
        "channel size",
        [
            row
            for part, model in sizes
            for row in on(model, part.downlink, lengths[:2], size="{} x {}".format(*model.shape))
        ],
    )
    counts = [len(cell.uplink) * tenths // 10 for tenths in (1, 2, 4)]
    fewer = {
        count: dataclasses.replace(cell, uplink=cell.uplink[:count]).train(max_bits=max_bits)
        for count in counts
    }
    yield (
        "training set",
        [
            row
            for count, model in (fewer | {len(cell.uplink): usual}).items()
            for row in on(model, at=lengths[::2], samples=count)
        ],
    )
    own = cell.train(max_bits=max_bits, codebook="per-component")
    yield "codebooks", on(usual, codebook="shared") + on(own, codebook="per-component")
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
    count, *shape = cell.downlink.shape
    if options.rural:
        rural = read_channels(options.rural, shape=tuple(shape))[:]
    elif options.sets and not options.uplink:
        rural = stored_set(options.sets, "rma_downlink")
    else:
        rural = simulate(
            count, scenario="rma", link="downlink", array=cell.array, num_subcarriers=shape[1], seed=2
        )
    for name, rows in experiments(cell, rural, options.max_bits):
        if rows:
            show(name.capitalize(), rows)
            write_files(
                options.output,
                {f"{name.replace(' ', '_')}.csv": to_csv(list(rows[0]), map(dict.values, rows))},
            )


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--rural", help="clean test channels of another scenario (default: simulated RMa)")
    parser.add_argument("--max-bits", type=int, default=2048)
    parser.add_argument(
        "--output", type=Path, default=Path("bench/out/paper"), help="folder for the CSV files"
    )
    run(main, parser)
