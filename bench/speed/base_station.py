"""A base station's view: rank-2 streams of many UEs, decoded in turn on one core."""

import argparse
import itertools

import numpy as np

from bench.shared.cells import add_sets_option, estimates, moving_cell
from bench.shared.output import percentiles, show
from bench.shared.timing import Call, race
from csifb_kernel import Decoder, Encoder

BITS, _RANK = 319, 2


def _in_turn(decoder: Decoder, payloads: list[list[bytes]], num_ues: int) -> Call:
    """Each call decodes the next UE's next report. A sequence starts alone, so it may start over."""
    streams = [decoder.stream() for _ in range(num_ues)]
    out = np.empty((_RANK, *decoder.model.shape), np.complex64)
    schedule = [
        (stream, payloads[(first + ue) % len(payloads)][report])
        for first in range(0, len(payloads), num_ues)
        for report in range(len(payloads[0]))
        for ue, stream in enumerate(streams)
    ]
    following = itertools.cycle(schedule).__next__

    def decode() -> np.ndarray:
        stream, payload = following()
        stream.decode_into(payload, BITS, out, rank=_RANK)
        return out

    return decode


def main(options: argparse.Namespace) -> None:
    cell = moving_cell(options.sets)
    model = cell.train_precoder()
    encoder, decoder, payloads = Encoder(model), Decoder(model), []
    for reports in estimates(cell.downlink):
        ue = encoder.stream()
        payloads.append([ue.encode(report, BITS, rank=_RANK) for report in reports])
    times = race({count: _in_turn(decoder, payloads, count) for count in (1, options.ues)}, options.seconds)
    rows = [
        {
            "UEs": count,
            "reports a second": round(1e6 / us.mean()),
            **percentiles(us, 50, 99),
            "streams MB": f"{count * decoder.stream().nbytes / 1e6:.2f}",
            "shared MB": f"{decoder.nbytes / 1e6:.2f}",
        }
        for count, us in times.items()
    ]
    show(f"Rank-2 streams of 32 ports and 13 subbands at {BITS} bits, from Python, for each core", rows)


def add_options(parser: argparse.ArgumentParser) -> None:
    add_sets_option(parser.add_argument)
    parser.add_argument("--ues", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=3, help="for each row")
