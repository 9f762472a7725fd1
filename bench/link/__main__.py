"""Throughput with perfect feedback, csifb, csifb as a stream and Type II, on Sionna's link."""

import argparse
import json
from importlib.util import find_spec
from pathlib import Path

from bench.data import SNR_DB, run, show
from csifb_kernel import CsifbError
from csifb_trainer._evaluation.drawing import to_png
from csifb_trainer._evaluation.report import write_files
from csifb_trainer._progress import with_bar

from . import plot, tables
from .points import HEADLINE, LENGTHS, SNRS_DB, SWEEP, TYPE2_LENGTHS

_QUICK, _FULL = (512, 64), (2000, 192)  # training users and drops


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
    title, fewest = "Delivered bits per resource element, with 95% confidence intervals", TYPE2_LENGTHS[0]
    if options.quick:
        show(title, [tables.throughputs(results, fewest, SNR_DB)])
        return
    show(title, [tables.throughputs(results, bits, SNR_DB) for bits in LENGTHS])
    show("The same against SNR", [tables.throughputs(results, fewest, snr_db) for snr_db in SNRS_DB])
    show("Bits for Type II's throughput", [tables.equal_lengths(results, bits) for bits in TYPE2_LENGTHS])
    write_files(options.plot.parent, {options.plot.name: to_png(plot.draw(results))})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="./run bench link", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer users, and only Type II's fewest bits")
    parser.add_argument("--json", action="store_true", help="print only the means at Type II's fewest bits")
    parser.add_argument("--plot", type=Path, default=Path("bench/out/link.png"), help="of the full run")
    run(main, parser)
