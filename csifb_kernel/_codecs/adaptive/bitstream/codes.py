"""The probabilities of the header's fields.

Each field has a table of frequencies for each of four tiers of payload length. A short payload
cannot afford a rare class, so its tables are more skewed. Before format version 3 every field was
raw, which is the special case of a uniform table.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import at
from ..transform.side_info import DELAY_CLASS
from .range_coder import PROBABILITY_BITS, RangeReader, RangeWriter, lies_below, put, take

# The fields after those of the side information. The anchors of the four layers follow one another.
INTRA_STEP, INTER_STEP, SHORT_MODE, LONG_MODE, ANCHOR = range(DELAY_CLASS + 1, DELAY_CLASS + 6)
NUM_TIERS = 4
MOST_STEP_OFFSET = 7  # either way. The symbol after those escapes to a Golomb code
STEP_ESCAPE = 2 * MOST_STEP_OFFSET + 1
_TOTAL = 1 << PROBABILITY_BITS


class Codes(NamedTuple):
    cuts: tuple[int, int, int]  # a payload's tier is the number of these that its length is below
    firsts: np.ndarray  # where each field starts in a tier, and where the last one ends
    starts: np.ndarray  # [tier, symbol]: cumulative frequencies, with one more after each field
    costs: np.ndarray  # likewise


@inline
def tier_of(cuts: tuple[int, int, int], bits: int) -> int:
    return (bits < cuts[0]) + (bits < cuts[1]) + (bits < cuts[2])


@inline
def table_of(codes: Codes, field: int, bits: int) -> int:
    """Where a field's first symbol lies in the flat `starts` and `costs`, for a payload's length."""
    return tier_of(codes.cuts, bits) * codes.starts.shape[1] + int(at(codes.firsts, field))


@kernel
def put_symbol(writer: RangeWriter, tape: np.ndarray, codes: Codes, table: int, symbol: int) -> RangeWriter:
    start = at(codes.starts, table + symbol)
    return put(writer, tape, start, at(codes.starts, table + symbol + 1) - start, PROBABILITY_BITS)


@kernel
def take_symbol(reader: RangeReader, tape: np.ndarray, codes: Codes, table: int) -> tuple[RangeReader, int]:
    place = table
    while at(codes.starts, place + 1) < _TOTAL and not lies_below(reader, at(codes.starts, place + 1)):
        place += 1
    start = at(codes.starts, place)
    return take(reader, tape, start, at(codes.starts, place + 1) - start, PROBABILITY_BITS), place - table
