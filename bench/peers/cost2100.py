"""Both codecs on COST2100's indoor channels, at the lengths at which the manual compares CsiNet.

It takes `cost_train` and `cost_test` from --sets, or CsiNet's own files. No noise is added.
"""

import argparse
from collections.abc import Iterator

from bench.shared.cells import CODECS, Cell, add_sets_option, stored_set
from bench.shared.output import Row, show
from csifb_kernel import CsifbError
from csifb_trainer import evaluate, read_channels

LENGTHS = (64, 128, 256, 512)
_ARRAY = (32, 1)


def _cell(options: argparse.Namespace) -> Cell:
    if options.csinet:
        return Cell(*(read_channels(path, csinet=True)[:] for path in options.csinet), _ARRAY)
    if not options.sets:
        raise CsifbError("csifb cannot simulate COST2100's channels: give --sets DIR, or --csinet TRAIN TEST")
    return Cell(stored_set(options.sets, "cost_train"), stored_set(options.sets, "cost_test"), _ARRAY)


def _errors(cell: Cell) -> Iterator[Row]:
    for codec in CODECS:
        model = cell.train(codec=codec, max_bits=LENGTHS[-1], snr_db=None)
        rows = evaluate(model, cell.downlink, LENGTHS)["results"]
        yield {"codec": codec} | {f"{row['bits']} bits": f"{row['nmse_db']:.2f}" for row in rows}


def main(options: argparse.Namespace) -> None:
    cell = _cell(options)
    show(f"NMSE (dB) on {len(cell.downlink)} channels, after training on {len(cell.uplink)}", _errors(cell))


def add_options(parser: argparse.ArgumentParser) -> None:
    add_sets_option(parser.add_argument)
    parser.add_argument("--csinet", nargs=2, metavar=("TRAIN", "TEST"), help="files in CsiNet's layout")
