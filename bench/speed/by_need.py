"""The time of a report whose length is chosen by `max_error`, against one of the same mean length."""

import argparse
import functools

import numpy as np

from bench.shared.cells import add_sets_option, estimates, mimo_cell
from bench.shared.output import Row, show
from bench.shared.timing import cycling, race
from csifb_kernel import Encoder


def _row(encoder: Encoder, channels: np.ndarray, rank: int, max_error: float, seconds: float) -> Row:
    report = functools.partial(encoder.reporter(channels.shape[1]).report, rank=rank)
    by_need = functools.partial(report, bits=encoder.model.max_bits, max_error=max_error)
    bits = round(np.mean([by_need(h).bits for h in channels]))
    calls = {"by need": by_need, "fixed": functools.partial(report, bits=bits)}
    times = race({name: cycling(call, channels) for name, call in calls.items()}, seconds)
    needed, fixed = map(np.median, times.values())
    row = {"rank": rank, "max_error": max_error, "mean bits": bits, "as long": f"{needed / fixed:.2f}x"}
    return row | {"by need us": round(needed), "fixed us": round(fixed)}


def main(options: argparse.Namespace) -> None:
    cell = mimo_cell(options.sets)
    encoder, channels = Encoder(cell.train_precoder()), estimates(cell.downlink)
    show(
        "Separate reports", [_row(encoder, channels, *case, options.seconds) for case in ((1, 0.1), (2, 0.2))]
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    add_sets_option(parser.add_argument)
    parser.add_argument("--seconds", type=float, default=1, help="for each call")
