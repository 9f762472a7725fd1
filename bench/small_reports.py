"""Rank 1 of a small clean channel, beside the fastest peer: a mixture of fixed KLTs in Numba."""

import argparse
from pathlib import Path

import numpy as np

from bench.data import RESOURCE_BLOCK_HZ, Cell, like_nr, run, sets_parser, show, simulated_cell, stored_set
from bench.peers.fixed_klt import SUBBANDS, UE_ANTENNAS, FixedKlt, encode_into
from bench.timing import codec_calls, cycling, race
from csifb_trainer._channels.blocks import normalise
from csifb_trainer._evaluation.layers import leading_layers, squared_cosines
from csifb_trainer._evaluation.schemes import round_trip_of

BITS = 98
TRAINING = {"codec": "adaptive", "subband": 1, "max_bits": 600, "snr_db": None}
_ARRAY, _SUBBAND_HZ = (8, 4), 4 * RESOURCE_BLOCK_HZ


def small_cell(sets: Path | None) -> Cell:
    """2 x 32 x 8, with one sample for each subband, and test channels at unit power."""
    if sets:
        uplink, downlink = (stored_set(sets, f"cdl_{x}") for x in ("train", "test"))
        return Cell(uplink, normalise(downlink), _ARRAY)
    settings = like_nr(SUBBANDS, UE_ANTENNAS) | {"bandwidth_hz": SUBBANDS * _SUBBAND_HZ}
    return simulated_cell(_ARRAY, SUBBANDS, 3000, **settings)


def main(options: argparse.Namespace) -> None:
    cell = small_cell(options.sets)
    model, peer, channels = cell.train(**TRAINING), FixedKlt(normalise(cell.uplink), BITS), cell.downlink
    indices = peer.encode(channels)
    decoded = {"adaptive": round_trip_of(model, 1)(channels, BITS), "fixed KLTs": peer.decode(indices)}
    calls = {
        "adaptive": codec_calls(model, channels, BITS, rank=1)[0],
        "fixed KLTs": cycling(encode_into, channels, *peer.tables, indices[0]),
    }
    truth = leading_layers(channels, 1, 1)
    rows = [
        {
            "encoder": name,
            "p50 us": f"{np.median(times):.1f}",
            "SGCS": f"{np.nanmean(squared_cosines(truth, decoded[name])):.3f}",
        }
        for name, times in race(calls, options.seconds).items()
    ]
    show(f"Rank 1 of 2 x 32 x 8 at {BITS} bits, with no noise", rows)


if __name__ == "__main__":
    parser = sets_parser(__doc__)
    parser.add_argument("--seconds", type=float, default=1, help="for each encoder")
    run(main, parser)
