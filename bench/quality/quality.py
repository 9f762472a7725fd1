"""Quality against bits for both codecs, with receiver impairments, and with one flipped bit."""

import argparse
import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.shared.cells import CODECS, SNR_DB, Cell, add_channel_options, estimates, load_cell, rural_users
from bench.shared.feedback import measure
from bench.shared.output import Row, save_png, show
from csifb_kernel import Decoder, Encoder, Model
from csifb_trainer import nmse
from csifb_trainer._channels.blocks import TRAINING, normalise, observe
from csifb_trainer._channels.receiver import Receiver
from csifb_trainer._evaluation.drawing import Chart, Series
from csifb_trainer._evaluation.metrics import decibels
from csifb_trainer._evaluation.schemes import round_trip_of

LENGTHS = (32, 64, 128, 256, 512, 1024, 1536, 2048)
_FLIPPED_LENGTH = 1024
_IMPAIRED_LENGTHS = (128, 512, 2048)
_SNRS_DB = (-5, 0, 5, 10, 20)
_RAYLEIGH_LENGTHS = (256, 1024, 1536)


def _impairments(cell: Cell, usual: Model) -> Iterator[Row]:
    def row(case: str, training: str, model: Model, **conditions: Any) -> Row:
        results = measure(round_trip_of(model), cell.downlink, _IMPAIRED_LENGTHS, **conditions)
        cells = {f"{one['bits']} bits": f"{one['nmse_db']:.2f}" for one in results}
        return {"in use": case, "in training": training, **cells}

    def trained_with(receiver: Receiver, snr_db: float | None = None) -> Model:
        """The trainer is told of the usual noise, and left to find any other."""
        blocks = observe(cell.uplink, snr_db, 0, TRAINING, receiver=receiver)
        impaired = dataclasses.replace(cell, uplink=np.concatenate([noisy for _, noisy in blocks]))
        return impaired.train(codec="adaptive", snr_db=SNR_DB if snr_db is None else None)

    timing, phases = Receiver(timing_offset=cell.uplink.shape[-1] / 2), Receiver(phase_seed=0)
    yield row("none", "none", usual)
    yield row("timing anywhere in the symbol", "none", usual, receiver=timing)
    yield row("timing anywhere in the symbol", "the same", trained_with(timing), receiver=timing)
    yield row("a phase on each antenna", "the same", trained_with(phases), receiver=phases)
    yield row("no noise", f"{SNR_DB} dB", usual, snr_db=None)
    spread = trained_with(Receiver(snr_spread_db=12.5), 12.5)
    for snr_db in _SNRS_DB:
        case = f"SNR {snr_db} dB"
        if snr_db != SNR_DB:
            yield row(case, "the same", cell.train(codec="adaptive", snr_db=snr_db), snr_db=snr_db)
        yield row(case, f"{SNR_DB} dB", usual, snr_db=snr_db)
        yield row(case, "0 to 25 dB", spread, snr_db=snr_db)


def _rayleigh(samples: int) -> Iterator[Row]:
    shape = (8, 16)
    uplink, downlink = np.random.default_rng(0).standard_normal((2, samples, *shape, 2)).view(complex)[..., 0]
    model = Cell(uplink, downlink, (4, 2)).train(
        codec="adaptive", max_bits=max(_RAYLEIGH_LENGTHS), snr_db=None
    )
    for row in measure(round_trip_of(model), downlink, _RAYLEIGH_LENGTHS, snr_db=None):
        bits, nmse_db = row["bits"], row["nmse_db"]
        bound = float(decibels(2 ** (-bits / math.prod(shape))))
        yield {"bits": bits, "nmse_db": nmse_db, "above the bound (dB)": f"{nmse_db - bound:.2f}"}


def _flipped_bit(model: Model, downlink: np.ndarray) -> Row:
    bits, truth, decoder = _FLIPPED_LENGTH, normalise(downlink), Decoder(model)
    payloads = Encoder(model).encode_batch(estimates(downlink), bits)
    intact = nmse(truth, decoder.decode_batch(payloads, bits))
    places = np.random.default_rng(0).integers(bits, size=len(payloads))
    payloads[np.arange(len(payloads)), places // 8] ^= (128 >> places % 8).astype(np.uint8)
    flipped = nmse(truth, decoder.decode_batch(payloads, bits))
    figures = {
        "NMSE intact": intact.mean(),
        "NMSE flipped": flipped.mean(),
        "median loss": np.median(flipped / intact),
        "p99 loss": np.quantile(flipped / intact, 0.99),
    }
    return {"codec": model.codec} | {
        f"{name} (dB)": f"{decibels(value):.2f}" for name, value in figures.items()
    }


def main(options: argparse.Namespace) -> None:
    cell = load_cell(options)
    models = {codec: cell.train(codec=codec) for codec in CODECS}
    sets, series = {"own scenario": cell.downlink}, []
    if options.rural or not options.uplink:
        sets["other scenario"] = rural_users(options, cell)
    for name, channels in sets.items():
        results = [
            measure(round_trip_of(model), channels, LENGTHS, codec=codec) for codec, model in models.items()
        ]
        show(f"Quality in the {name}", [row for rows in results for row in rows])
        series += [
            Series(rows[0]["codec"], LENGTHS, [row["nmse_db"] for row in rows], name) for rows in results
        ]
    chart = Chart("quality", "NMSE against bits", "feedback bits", "NMSE (dB)", series, cases=list(sets))
    save_png(chart.draw(), options.plot)
    show("NMSE (dB) of adaptive with receiver impairments", _impairments(cell, models["adaptive"]))
    show("Clean, independent Rayleigh entries, 8 x 16", _rayleigh(len(cell.uplink)))
    show(
        f"One random bit of {_FLIPPED_LENGTH} flipped",
        [_flipped_bit(model, cell.downlink) for model in models.values()],
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("--rural", help="clean test channels of another scenario")
    parser.add_argument("--plot", type=Path, default=Path("bench/out/quality.png"))
