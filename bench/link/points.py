"""The settings that are measured."""

from typing import NamedTuple

import numpy as np

from bench.shared.cells import SNR_DB

INDOOR_SHARES = {"mixed": 0.8, "driving": 0.0}  # of each cell's users
BOUNDS = ("on_time", "perfect")
CODED = ("csifb", "stream", "predicted", "type2", "type2_predicted")
# Type II's settings at rank 1. In SGCS, its five others lie below the line through these.
LENGTHS = (35, 50, 62, 91, 168, 279)
HEADLINE_BITS = 62


class Case(NamedTuple):
    cell: str = "mixed"
    snr_db: int = SNR_DB
    loss_percent: int = 1


class Point(NamedTuple):
    case: Case
    scheme: str
    bits: int


Results = dict[Point, np.ndarray]  # each drop's delivered bits per resource element


def at(case: Case, scheme: str, bits: int = HEADLINE_BITS) -> Point:
    """A bound has no length, so it is one point at every length."""
    return Point(case, scheme, 0 if scheme in BOUNDS else bits)


# These are measured at every length.
CURVE_CASES = [Case(cell, loss_percent=percent) for percent in (1, 10) for cell in INDOOR_SHARES]
CASES = [*CURVE_CASES, Case(snr_db=-5), Case(snr_db=20)]
HEADLINE = [at(Case(), scheme) for scheme in ("perfect", *CODED)]
# Sorted, so that points which share their users and estimates follow each other.
SWEEP = sorted(
    {at(case, scheme, bits) for case in CURVE_CASES for scheme in BOUNDS + CODED for bits in LENGTHS}
    | {at(case, scheme) for case in CASES for scheme in BOUNDS + CODED}
)
