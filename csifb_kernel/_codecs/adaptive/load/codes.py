"""The probabilities of the coefficients' symbols and of the header's, as cumulative frequencies and costs.

From format version 4 on, a file holds a frequency as a level, in quarter octaves below the likeliest symbol.
All this takes only integers, since it decides how a payload is parsed.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel, loop_kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, take
from ...._compute.structs.packing import part
from ...._format.reader import Reader, require
from ...._format.sections import (
    F32,
    I16,
    NO_SECTION,
    TABLE,
    U16,
    U32,
    Section,
    check_room,
    parse_array,
    parse_table,
    read,
)
from ..bitstream.codes import (
    ANCHOR,
    INTER_STEP,
    INTRA_STEP,
    LONG_MODE,
    NUM_TIERS,
    SHORT_MODE,
    STEP_ESCAPE,
    Codes,
)
from ..bitstream.contexts import (
    CONTEXT_SHIFTS,
    DIGITS,
    NUM_CONTEXTS,
    NUM_SYMBOLS,
    OFFSET_PER_OCTAVE,
    Contexts,
)
from ..bitstream.header import ANCHOR_VALUE_BITS
from ..bitstream.range_coder import COST_BITS, PROBABILITY_BITS, cost_of_frequency
from ..transform.side_info import DELAY_CLASS, IMPOSSIBLE, X_CLASS, Classes
from .settings import Settings

MOST_LEVEL = 72
_QUARTERS = np.array([65536, 55109, 46341, 38968]) << 8
_TOTAL = 1 << PROBABILITY_BITS
_MOST_UPDATE = 4 * OFFSET_PER_OCTAVE
_NUM_FIELDS = ANCHOR + 4

# From format version 4 on, the contexts that only send more low bits share their tables with these last
# four, and a symbol shares its entries with the one that has the digits swapped.
NUM_STORED = 36  # contexts, and also symbols
STORED_CONTEXT = np.minimum(np.arange(NUM_CONTEXTS), NUM_STORED - 4 + np.arange(NUM_CONTEXTS) % 4)
_LARGER, _SMALLER = np.sort(np.divmod(np.arange(NUM_SYMBOLS), DIGITS), axis=0)[::-1]
STORED_SYMBOL = _LARGER * (_LARGER + 1) // 2 + _SMALLER
UPDATE_UNITS = 16  # but 1 for a zero, whose update is small and comes often
CENTROID_UNITS = 64


class StoredContexts(NamedTuple):
    frequencies: Section
    updates: Section
    centroids: Section


class StoredCodes(NamedTuple):
    widths: tuple[int, ...]  # each field has 2^width symbols
    num_symbols: int
    frequencies: Section  # [tier, all symbols], in version 3 [field, tier, symbol], and none before that


@kernel
def _accumulate(starts: np.ndarray, first: int, count: int, are_levels: bool) -> None:
    """Turn the numbers after `first` into cumulative frequencies, with a zero before them."""
    weights = spare = 0
    for place in range(first + 1, first + 1 + count * are_levels):
        level = at(starts, place)
        starts[place] = at(_QUARTERS, level & 3) >> (level >> 2)
        weights, spare = weights + at(starts, place), _TOTAL
    for place in range(first + 1, first + 1 + count * are_levels):
        starts[place] = 1 + at(starts, place) * (_TOTAL - count) // weights
        spare -= at(starts, place)
    starts[first] = 0
    for place in range(first + 1, first + 1 + count):
        starts[place], spare = at(starts, place) + at(starts, place - 1) + spare, 0


@kernel
def parse_contexts(reader: Reader) -> StoredContexts:
    if reader.version < 4:
        frequencies = parse_array(reader, "frequencies", U16, 1, 0xFFFF, NUM_CONTEXTS * NUM_SYMBOLS)
        numbers, total = read(reader.data, frequencies, check_room(reader)), 0
        for index in range(len(numbers)):
            total = total * (index % NUM_SYMBOLS > 0) + int(numbers[index])
            if index % NUM_SYMBOLS == NUM_SYMBOLS - 1:
                require(reader.kind, total == _TOTAL, "its frequencies do not add up", ())
        updates = parse_array(reader, "nudges", I16, -_MOST_UPDATE, _MOST_UPDATE, frequencies.size)
        return StoredContexts(
            frequencies, updates, parse_array(reader, "centroids", F32, -0.5, 0.5, 2 * NUM_CONTEXTS)
        )
    levels = parse_table(reader, "frequencies", 0, MOST_LEVEL, (1, NUM_STORED, NUM_STORED))
    updates = parse_table(reader, "nudges", -_MOST_UPDATE, _MOST_UPDATE, (1, NUM_STORED, NUM_STORED))
    numbers, largest, half = read(reader.data, updates, check_room(reader)), 0, CENTROID_UNITS // 2
    for index in range(len(numbers)):
        largest = max(largest, abs(int(numbers[index])) * UPDATE_UNITS * (index % NUM_STORED > 0))
    fault = "its nudges section holds a value outside -{0} to {0}"
    require(reader.kind, largest <= _MOST_UPDATE, fault, (_MOST_UPDATE,))
    return StoredContexts(levels, updates, parse_table(reader, "centroids", -half, half, (1, NUM_STORED, 2)))


@loop_kernel
def _fill_contexts(
    frequencies: np.ndarray, updates: np.ndarray, centroids: np.ndarray, is_compact: bool, out: Contexts
) -> None:
    starts = part(out.starts, 0, (out.starts.size,))
    for context in range(NUM_CONTEXTS):
        row, first = at(STORED_CONTEXT, context) if is_compact else context, context * (NUM_SYMBOLS + 1)
        for symbol in range(NUM_SYMBOLS):
            place = row * NUM_STORED + at(STORED_SYMBOL, symbol) if is_compact else row * NUM_SYMBOLS + symbol
            starts[first + 1 + symbol] = at(frequencies, place)
            out.updates[context, symbol] = at(updates, place) * (UPDATE_UNITS if is_compact and symbol else 1)
        _accumulate(starts, first, NUM_SYMBOLS, is_compact)
        for symbol in range(NUM_SYMBOLS):
            cost = cost_of_frequency(at(starts, first + symbol + 1) - at(starts, first + symbol))
            out.costs[context, symbol] = cost + (2 * at(CONTEXT_SHIFTS, context) << COST_BITS)
        for size in range(2):
            out.centroids[context, size] = at(centroids, 2 * row + size) / (
                CENTROID_UNITS if is_compact else 1
            )


@kernel
def new_contexts(data: np.ndarray, stored: StoredContexts, room: Room, work: Room) -> Contexts:
    """With no scratch yet."""
    shape = NUM_CONTEXTS, NUM_SYMBOLS
    contexts = Contexts(
        take(room, (NUM_CONTEXTS, NUM_SYMBOLS + 1), np.int32),
        take(room, shape, np.int32),
        take(room, shape, np.int16),
        take(room, (NUM_CONTEXTS, 2), np.float32),
        take(room, (0,), np.int64),
    )
    frequencies, updates = read(data, stored.frequencies, work), read(data, stored.updates, work)
    _fill_contexts(
        frequencies, updates, read(data, stored.centroids, work), stored.updates.form == TABLE, contexts
    )
    return contexts


@inline
def field_widths(settings: Settings, class_bits: Classes) -> tuple[int, ...]:
    """A mode is a weight, and a bit for repeated side information above it."""
    (x, y, delay), choices, value = class_bits, settings.choice_bits, ANCHOR_VALUE_BITS
    anchors = choices[0] + value, choices[1] + value, choices[2] + value, choices[3] + value
    return (settings.steering_bits, x, y, delay, 4, 4, 3, 4) + anchors  # noqa: RUF005


@kernel
def parse_codes(reader: Reader, widths: tuple[int, ...]) -> StoredCodes:
    count, name, frequencies = 0, "header frequencies", NO_SECTION
    for width in widths:
        count += 1 << width
    if reader.version == 3:
        frequencies = parse_array(reader, name, U32, 1, _TOTAL, NUM_TIERS * count)
    elif reader.version > 3:
        frequencies = parse_table(reader, name, 0, MOST_LEVEL, (1, NUM_TIERS, count))
    return StoredCodes(widths, count, frequencies)


@inline
def _raw_frequency(field: int, size: int, tier: int, symbol: int) -> int:
    """Versions 1 and 2: each class loses a bit with each tier, and no side information is repeated."""
    if INTRA_STEP <= field <= INTER_STEP:
        return _TOTAL * (symbol == STEP_ESCAPE)
    count = max(
        size >> (tier if X_CLASS <= field <= DELAY_CLASS else int(SHORT_MODE <= field <= LONG_MODE)), 1
    )
    return _TOTAL // count * (symbol < count)


@loop_kernel
def fill_tier(stored: StoredCodes, numbers: np.ndarray, tier: int, codes: Codes, row: int) -> bool:
    """Write a tier to that row of the tables. Returns whether each field's frequencies add up."""
    starts, costs, form, is_whole = codes.starts[row], codes.costs[row], stored.frequencies.form, True
    for field in range(_NUM_FIELDS):
        first, size = at(codes.firsts, field), 1 << stored.widths[field]
        before = first - field
        source = before + tier * stored.num_symbols if form == TABLE else NUM_TIERS * before + tier * size
        for symbol in range(size):
            frequency = (
                int(at(numbers, source + symbol))
                if len(numbers)
                else _raw_frequency(field, size, tier, symbol)
            )
            starts[first + 1 + symbol] = frequency
        _accumulate(starts, first, size, form == TABLE)
        for place in range(first, first + size):
            frequency = at(starts, place + 1) - at(starts, place)
            # A power of two costs exactly its bits, as a raw field does.
            costs[place] = (
                cost_of_frequency(frequency) - (frequency & frequency - 1 == 0) if frequency else IMPOSSIBLE
            )
        costs[first + size], is_whole = IMPOSSIBLE, is_whole and at(starts, first + size) == _TOTAL
    return is_whole


@kernel
def empty_codes(stored: StoredCodes, cuts: tuple[int, int, int], num_tiers: int, room: Room) -> Codes:
    firsts, shape = take(room, (_NUM_FIELDS + 1,), np.int64), (num_tiers, stored.num_symbols + _NUM_FIELDS)
    firsts[0] = 0
    for field in range(_NUM_FIELDS):
        firsts[field + 1] = firsts[field] + (1 << stored.widths[field]) + 1
    return Codes(cuts, firsts, take(room, shape, np.int32), take(room, shape, np.int32))


@kernel
def new_codes(
    data: np.ndarray, stored: StoredCodes, cuts: tuple[int, int, int], room: Room, work: Room
) -> Codes:
    codes, numbers = empty_codes(stored, cuts, NUM_TIERS, room), read(data, stored.frequencies, work)
    for tier in range(NUM_TIERS):
        fill_tier(stored, numbers, tier, codes, tier)
    return codes
