"""Short reports at rank 1, as PRISM makes them, and the speed of its fixed KLTs. Also called `short`.

It takes the sets `cdl` and `mimo` from --sets, and otherwise simulates cells of the same sizes.
"""

import argparse
from collections.abc import Iterator

import numpy as np

from bench.peers.fixed_klt import FixedKlt, encode_into
from bench.shared.cells import SMALL_TRAINING, SNR_DB, Cell, add_sets_option, mimo_cell, small_cell
from bench.shared.output import Row, figure, percentiles, show
from bench.shared.timing import codec_calls, cycling, race
from csifb_kernel import Model
from csifb_trainer._channels.blocks import normalise
from csifb_trainer._evaluation.layers import leading_layers, squared_cosines
from csifb_trainer._evaluation.schemes import round_trip_of
from csifb_trainer._evaluation.scores import evaluate

BITS = 98
# Each length with its floor for the SGCS, which holds for the stored sets only.
_CDL_FLOORS = {34: 0.855, 38: 0.87, 50: None, 98: None, 146: None}
_MIMO_FLOORS = {32: 0.725, 98: None}


def _quality(
    model: Model, cell: Cell, snr_db: float | None, floors: dict[int, float | None], is_stored: bool
) -> Iterator[Row]:
    for row in evaluate(model, cell.downlink, list(floors), snr_db=snr_db, rank=1).summary()["results"]:
        least = floors[row["bits"]] if is_stored else None
        yield figure(f"SGCS at {row['bits']} bits", row["sgcs"], "", least=least, digits=3)


def _beside_fixed_klts(model: Model, cell: Cell, seconds: float) -> Iterator[Row]:
    peer, channels = FixedKlt(normalise(cell.uplink), BITS), cell.downlink
    indices, truth = peer.encode(channels), leading_layers(channels, 1, 1)
    decoded = {"adaptive": round_trip_of(model, 1)(channels, BITS), "fixed KLTs": peer.decode(indices)}
    calls = {
        "adaptive": codec_calls(model, channels, BITS, rank=1)["encode"],
        "fixed KLTs": cycling(encode_into, channels, *peer.tables, indices[0]),
    }
    for name, us in race(calls, seconds).items():
        sgcs = np.nanmean(squared_cosines(truth, decoded[name]))
        yield {"encoder": name, **percentiles(us, 50), "SGCS": f"{sgcs:.3f}"}


def main(options: argparse.Namespace) -> None:
    small, mimo, is_stored = small_cell(options.sets), mimo_cell(options.sets), bool(options.sets)
    model = small.train(**SMALL_TRAINING)
    show("32 ports and 8 subbands, with no noise", _quality(model, small, None, _CDL_FLOORS, is_stored))
    show(f"The same at {BITS} bits, beside fixed KLTs", _beside_fixed_klts(model, small, options.seconds))
    rows = _quality(mimo.train_precoder(), mimo, SNR_DB, _MIMO_FLOORS, is_stored)
    show(f"32 ports and 13 subbands, at {SNR_DB} dB", rows)


def add_options(parser: argparse.ArgumentParser) -> None:
    add_sets_option(parser.add_argument)
    parser.add_argument("--seconds", type=float, default=1, help="for each encoder")
