"""The probabilities of the header's fields.

Each field has a table of frequencies for each of four tiers of payload length. A short payload
cannot afford a rare class, so its tables are more skewed. Before format version 3 every field was
raw, which is the special case of a uniform table.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...._compute.buffers import aligned
from ...._compute.jit import inline, kernel
from ...._compute.vector import at
from ...._format.container import Reader as FileReader
from ..transform.rates import DELAY_CLASS, IMPOSSIBLE, X_CLASS
from .range_coder import PROBABILITY_BITS, Reader, Writer, costs_of, lies_below, put, take

# The fields after those of the side information. The anchors of the four layers follow one another.
INTRA_STEP, INTER_STEP, SHORT_MODE, LONG_MODE, ANCHOR = range(DELAY_CLASS + 1, DELAY_CLASS + 6)
NUM_TIERS = 4
MOST_STEP_OFFSET = 7  # either way. The symbol after those escapes to a Golomb code
STEP_ESCAPE = 2 * MOST_STEP_OFFSET + 1
_TOTAL = 1 << PROBABILITY_BITS


class Codes(NamedTuple):
    cuts: tuple[int, int, int]  # a payload's tier is the number of these that its length is below
    firsts: tuple[int, ...]  # where each field starts in a tier, and where the last one ends
    starts: np.ndarray  # [tier, symbol]: cumulative frequencies, with one more after each field
    costs: np.ndarray  # likewise


@dataclass(frozen=True)
class HeaderModel:
    frequencies: tuple[np.ndarray, ...]  # for each field, [tier, symbol]; each row adds up to 2^16

    @classmethod
    def raw(cls, sizes: list[int]) -> Self:
        """Versions 1 and 2: each class loses a bit with each tier, and no side information is repeated."""

        def row(field: int, size: int, tier: int) -> np.ndarray:
            if field in (INTRA_STEP, INTER_STEP):
                return _TOTAL * (np.arange(size) == STEP_ESCAPE)
            halvings = tier if X_CLASS <= field <= DELAY_CLASS else field in (SHORT_MODE, LONG_MODE)
            count = max(size >> halvings, 1)
            return _TOTAL // count * (np.arange(size) < count)

        tiers = range(NUM_TIERS)
        return cls(tuple(np.array([row(*field, tier) for tier in tiers]) for field in enumerate(sizes)))

    @classmethod
    def parse(cls, reader: FileReader, sizes: list[int]) -> Self:
        if reader.version < 3:
            return cls.raw(sizes)
        tables = [reader.bounded("header frequencies", "<u4", 1, _TOTAL, NUM_TIERS, size) for size in sizes]
        is_whole = all((table.sum(axis=1) == _TOTAL).all() for table in tables)
        reader.require(is_whole, "its header's frequencies do not add up")
        return cls(tuple(table.astype(np.int64) for table in tables))

    def serialise(self) -> bytes:
        return b"".join(table.astype("<u4").tobytes() for table in self.frequencies)

    def codes(self, cuts: tuple[int, int, int]) -> Codes:
        padded = [np.pad(table, ((0, 0), (0, 1))) for table in self.frequencies]
        frequencies = np.hstack(padded)
        # A power of two costs exactly its bits, as a raw field does.
        costs = costs_of(np.maximum(frequencies, 1)) - (frequencies & frequencies - 1 == 0)
        return Codes(
            cuts,
            tuple(np.cumsum([0, *(table.shape[1] for table in padded)]).tolist()),
            aligned(np.hstack([np.cumsum(table, axis=1) - table for table in padded]), np.int32),
            aligned(np.where(frequencies > 0, costs, IMPOSSIBLE), np.int32),
        )


@inline
def tier_of(cuts: tuple[int, int, int], bits: int) -> int:
    return (bits < cuts[0]) + (bits < cuts[1]) + (bits < cuts[2])


@inline
def table_of(codes: Codes, field: int, bits: int) -> int:
    """Where a field's first symbol lies in the flat `starts` and `costs`, for a payload's length."""
    return tier_of(codes.cuts, bits) * codes.starts.shape[1] + codes.firsts[field]


@kernel
def put_symbol(writer: Writer, tape: np.ndarray, codes: Codes, table: int, symbol: int) -> Writer:
    start = at(codes.starts, table + symbol)
    return put(writer, tape, start, at(codes.starts, table + symbol + 1) - start, PROBABILITY_BITS)


@kernel
def take_symbol(reader: Reader, tape: np.ndarray, codes: Codes, table: int) -> tuple[Reader, int]:
    place = table
    while at(codes.starts, place + 1) < _TOTAL and not lies_below(reader, at(codes.starts, place + 1)):
        place += 1
    start = at(codes.starts, place)
    return take(reader, tape, start, at(codes.starts, place + 1) - start, PROBABILITY_BITS), place - table
