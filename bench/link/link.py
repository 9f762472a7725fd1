"""Throughput with csifb and with Type II, with and without the predictor, on Sionna's link."""

import argparse
import json
from importlib.util import find_spec
from pathlib import Path

from bench.shared.output import save_png, show
from csifb_kernel import CsifbError
from csifb_trainer._progress import with_bar

from . import plot, tables
from .points import CASES, CURVE_CASES, HEADLINE, HEADLINE_BITS, LENGTHS, SWEEP, Case

_QUICK, _FULL = (512, 64), (2000, 128)  # training users and drops


def main(options: argparse.Namespace) -> None:
    if not find_spec("sionna"):
        raise CsifbError("this benchmark needs Sionna: run pip install '.[link]' in csifb's folder")
    from .experiment import Experiment

    experiment = Experiment(*(_QUICK if options.quick else _FULL))
    points = HEADLINE if options.quick or options.json else SWEEP
    results = {point: experiment.measure(point) for point in with_bar(points, "Transmitting", len(points))}
    if options.json:
        print(json.dumps({point.scheme: float(drops.mean()) for point, drops in results.items()}))
        return
    rows = [(case, HEADLINE_BITS) for case in ([Case()] if options.quick else CASES)]
    show("Delivered bits per resource element", [tables.throughputs(results, *row) for row in rows])
    show("Gains, %", [tables.gains(results, *row) for row in rows])
    if options.quick:
        return
    rows = [(case, bits) for case in CURVE_CASES for bits in LENGTHS]
    show("Gains at every length, %", [tables.gains(results, *row) for row in rows])
    show("Bits for the baseline's throughput", [tables.equal_lengths(results, *row) for row in rows])
    save_png(plot.draw(results), options.plot)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="fewer users, and only the headline setting")
    parser.add_argument("--json", action="store_true", help="print only the means at that setting")
    parser.add_argument("--plot", type=Path, default=Path("bench/out/link.png"), help="of the full run")
