"""Short reports at rank 1: our side of the comparison with PRISM in docs/comparison.md.

It takes the sets `cdl` and `mimo` from --sets, and otherwise simulates cells of the same sizes.
"""

import argparse
from collections.abc import Iterator, Mapping

from bench.data import SNR_DB, Cell, Row, run, sets_parser, show
from bench.ranks import mimo_cell
from bench.small_reports import small_cell
from csifb_trainer._evaluation.scores import evaluate

_MAX_BITS = 600
# Each length with its floor for the SGCS, which holds for the stored sets only.
_CDL_FLOORS = {34: 0.855, 38: 0.87, 50: None, 98: None, 146: None}
_MIMO_FLOORS = {32: 0.725, 98: None}


def _rows(
    cell: Cell, subband: int, snr_db: float | None, floors: Mapping[int, float | None]
) -> Iterator[Row]:
    model = cell.train(codec="adaptive", subband=subband, max_bits=_MAX_BITS, snr_db=snr_db)
    for row in evaluate(model, cell.downlink, list(floors), snr_db=snr_db, rank=1).summary()["results"]:
        floor = floors[row["bits"]]
        verdict = "" if floor is None else f"{floor}" if row["sgcs"] >= floor else f"{floor}, MISSED"
        yield {"bits": row["bits"], "sgcs": row["sgcs"], "floor": verdict}


def main(options: argparse.Namespace) -> None:
    cdl, mimo = small_cell(options.sets), mimo_cell(options.sets)
    cdl_floors, mimo_floors = (
        each if options.sets else dict.fromkeys(each) for each in (_CDL_FLOORS, _MIMO_FLOORS)
    )
    show("32 ports and 8 subbands, with no noise", list(_rows(cdl, 1, None, cdl_floors)))
    show(f"32 ports and 13 subbands, at {SNR_DB} dB", list(_rows(mimo, 4, SNR_DB, mimo_floors)))


if __name__ == "__main__":
    run(main, sets_parser(__doc__))
