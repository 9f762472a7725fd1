"""A model's parameters: its numbers, and where its arrays lie in the file. Parsing checks them all."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import at
from ...._format.geometry import Sides
from ...._format.reader import Reader, finish, integer, real, require
from ...._format.sections import F32, I8, LIST, NO_SECTION, U8, Section, check_room, parse_array, read
from ...interface import Summary
from ..bitstream.codes import ANCHOR, NUM_TIERS, Codes, tier_of
from ..bitstream.header import MIN_BITS, Syntax, step_offset_cost
from ..bitstream.range_coder import COST_BITS
from ..inter.weighting import MOST_WEIGHT, NUM_WEIGHTS
from ..transform.side_info import DELAY_CLASS, IMPOSSIBLE
from .axes import StoredAxis, parse_axis
from .bases import StoredBases, parse_bases
from .codes import (
    StoredCodes,
    StoredContexts,
    empty_codes,
    field_widths,
    fill_tier,
    parse_codes,
    parse_contexts,
)
from .settings import Settings, parse_settings

MOST_DELAYS = 256
MOST_INTER_GAIN = 63
TURN = 256  # units of an antenna's phase. The model's bases are learnt after it is rounded
_MOST_NOISE_SHARE = 0.9


class StoredWeights(NamedTuple):
    values: Section
    gains: Section
    floors: Section  # a stream is resilient if it has these
    leak: float


class Parameters(NamedTuple):
    data: np.ndarray
    summary: Summary
    settings: Settings
    calibration: Section  # phases, or before version 4 phasors
    weights: StoredWeights
    num_columns: int
    num_delays: int
    head: int
    noise_share: float  # of the training set
    delay_basis: StoredBases
    axes: tuple[StoredAxis, StoredAxis, StoredAxis]  # x, y, delay
    contexts: StoredContexts
    codes: StoredCodes


@inline
def noise_left_in(model: Parameters) -> float:
    """The share that the encoder leaves for the decoder to shrink."""
    return 0.0 if model.settings.measures_noise else model.noise_share


@kernel
def syntax_of(model: Parameters, codes: Codes) -> Syntax:
    settings, has_layers = model.settings, int(model.summary.subband > 0)
    return Syntax(
        codes,
        settings.timing_bits,
        settings.usual_timing,
        settings.near_saving,
        settings.step_order,
        has_layers,
        1 - has_layers,
        int(model.weights.floors.size > 0),
    )


@kernel
def _parse_calibration(reader: Reader, num_antennas: int) -> Section:
    if reader.version >= 4:
        return parse_array(reader, "calibration", LIST, -TURN // 2, TURN // 2, num_antennas)
    return (
        parse_array(reader, "calibration", F32, -2, 2, 2 * num_antennas) if reader.version > 1 else NO_SECTION
    )


@kernel
def _parse_weights(reader: Reader) -> StoredWeights:
    if reader.version == 1:
        return StoredWeights(NO_SECTION, NO_SECTION, NO_SECTION, 1.0)
    values = parse_array(reader, "prediction", F32, 0, MOST_WEIGHT, NUM_WEIGHTS)
    gains = parse_array(reader, "prediction", U8, 0, MOST_INTER_GAIN, NUM_WEIGHTS)
    if reader.version == 2:
        return StoredWeights(values, gains, NO_SECTION, 1.0)
    floors = parse_array(reader, "prediction", I8, -63, 63, NUM_WEIGHTS)
    return StoredWeights(values, gains, floors, real(reader, "leak", 0, 1))


@kernel
def _intra_header_cost(syntax: Syntax) -> int:
    """In a stream, with the cheapest side information. Each further layer brings more bits than it takes."""
    (_, firsts, _, costs), anchor = syntax.codes, 0
    raw_bits = 1 + syntax.is_resilient + syntax.timing_bits + (0 < syntax.near_saving <= syntax.timing_bits)
    cost = (raw_bits << COST_BITS) + step_offset_cost(syntax, False, MIN_BITS, 0)
    for field in range(DELAY_CLASS + 1):
        cheapest = IMPOSSIBLE
        for place in range(at(firsts, field), at(firsts, field + 1)):
            cheapest = min(cheapest, at(costs, place))
        cost += cheapest
    for place in range(at(firsts, ANCHOR), at(firsts, ANCHOR + 1) - 1):
        anchor = max(anchor, at(costs, place))
    return cost + syntax.anchors_per_layer * anchor


@kernel
def _check_codes(reader: Reader, model: Parameters) -> None:
    """One tier at a time, which takes less memory. A header must fit in each tier's shortest payload."""
    room, cuts = check_room(reader), model.settings.cuts
    numbers, codes = (
        read(reader.data, model.codes.frequencies, room),
        empty_codes(model.codes, (0, 0, 0), 1, room),
    )
    for tier in range(NUM_TIERS):
        is_whole = fill_tier(model.codes, numbers, tier, codes, 0)
        require(reader.kind, is_whole, "its header's frequencies do not add up", ())
        cost = _intra_header_cost(syntax_of(model, codes))
        for cut in (0, cuts[0], cuts[1], cuts[2]):
            bits = max(cut, MIN_BITS)
            fits = tier_of(cuts, bits) != tier or cost <= bits << COST_BITS
            require(reader.kind, fits, "a header would not fit in its payload", ())


@kernel
def parse(reader: Reader, sides: Sides, max_bits: int) -> Parameters:
    settings, num_antennas = parse_settings(reader, sides), sides.num_x * sides.num_y
    calibration, weights = _parse_calibration(reader, num_antennas), _parse_weights(reader)
    subband, rank = integer(reader, "subband", 0, sides.num_subcarriers), settings.max_rank
    of_channels = (
        settings.timing_bits + settings.usual_timing + settings.measures_noise * (reader.version < 4)
    )
    fault = "it mixes the settings for precoders and for whole channels"
    require(reader.kind, of_channels == 0 if subband else rank == 1, fault, ())
    num_columns = -(-sides.num_subcarriers // max(subband, 1))
    num_delays = integer(reader, "number of delay vectors", 1, min(num_columns, MOST_DELAYS))
    head = integer(reader, "size of the delay classes", 1, num_delays)
    num_x, memory_size = sides.num_x // settings.polarisations, rank * num_antennas * num_delays
    summary = Summary(
        sides, MIN_BITS, max_bits, subband, rank * (subband > 0), memory_size * (reader.version > 1)
    )
    noise_share = real(reader, "noise share", 0, _MOST_NOISE_SHARE)
    delay_basis = parse_bases(reader, "delay basis", (1, num_columns, num_delays))
    x, y = (
        parse_axis(reader, num_x, num_x, rank, True),
        parse_axis(reader, sides.num_y, sides.num_y, rank, True),
    )
    delay, contexts = parse_axis(reader, head, num_delays, rank, False), parse_contexts(reader)
    model = Parameters(
        reader.data,
        summary,
        settings,
        calibration,
        weights,
        num_columns,
        num_delays,
        head,
        noise_share,
        delay_basis,
        (x, y, delay),
        contexts,
        parse_codes(reader, field_widths(settings, (x.bits, y.bits, delay.bits))),
    )
    _check_codes(reader, model)
    finish(reader)
    return model
