"""The settings that are measured."""

from typing import NamedTuple

import numpy as np

from bench.data import SNR_DB

PERFECT, TYPE2, OURS = "perfect", "type2", ("csifb", "stream")
SCHEMES = (PERFECT, *OURS, TYPE2)
TYPE2_LENGTHS = (62, 111, 168, 279)  # parameter combinations 1, 3, 4 and 6
LENGTHS = (32, 45, *TYPE2_LENGTHS)
SNRS_DB = (-5, 0, 5, 10, 15, 20)


class Point(NamedTuple):
    scheme: str
    bits: int
    snr_db: int


Results = dict[Point, np.ndarray]  # each drop's delivered bits per resource element


def at(scheme: str, bits: int = TYPE2_LENGTHS[0], snr_db: int = SNR_DB) -> Point:
    """Perfect feedback has no length, so it is one point at every length."""
    return Point(scheme, 0 if scheme == PERFECT else bits, snr_db)


def lengths_of(scheme: str) -> tuple[int, ...]:
    return TYPE2_LENGTHS if scheme == TYPE2 else LENGTHS


HEADLINE = [at(scheme) for scheme in SCHEMES]
SWEEP = sorted(
    {at(scheme, bits) for scheme in SCHEMES for bits in lengths_of(scheme)}
    | {at(scheme, snr_db=snr_db) for scheme in SCHEMES for snr_db in SNRS_DB}
)
