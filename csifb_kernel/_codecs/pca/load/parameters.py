"""A model's parameters: its numbers, and where its arrays lie in the file. Parsing checks them all."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.structs.arena import take
from ...._dsp.products import clear
from ...._format.geometry import Sides
from ...._format.reader import Reader, finish, integer, little_endian, real, require
from ...._format.sections import F32, U16, Section, check_room, parse_array
from ...interface import Summary
from ..payload import MAX_DEPTH
from .spectra import StoredSpectra, parse_spectra

LEAST_SCALE = 2.0**-20
_MOST_MAGNITUDE = 8192.0


class Parameters(NamedTuple):
    data: np.ndarray
    summary: Summary
    spectra: StoredSpectra
    is_shared: int  # one set of codebooks for all components
    signal_gain: float  # 1 / sqrt(the signal's share of the training power)
    mean: Section
    scales: Section
    order: Section  # the component that gets each bit
    codewords: Section  # by depth from 1, for the first or for every component
    num_books: int
    most_depth: int


@inline
def depth_of(deeper: np.ndarray, component: int) -> int:
    """Depths never rise with the component, so one follows from how many have more than each."""
    depth = 0
    while deeper[depth] > component:
        depth += 1
    return depth


@kernel
def _check_order(reader: Reader, order: Section, count: int) -> np.ndarray:
    """Returns how many components have more than each depth in the end."""
    deeper, fault = (
        take(check_room(reader), (MAX_DEPTH + 1,), np.int16),
        "a component has no bits or too many",
    )
    clear(deeper, 0, len(deeper))
    for bit in range(order.size):
        component = little_endian(reader.data, order.start + 2 * bit, 2)
        depth = depth_of(deeper, component)
        require(reader.kind, depth < MAX_DEPTH, fault, ())
        require(reader.kind, deeper[depth] == component, "its bit order skips a component", ())
        deeper[depth] += 1
    require(reader.kind, deeper[0] == count, fault, ())
    return deeper


@kernel
def parse(reader: Reader, sides: Sides, max_bits: int) -> Parameters:
    size, most = sides.num_x * sides.num_y * sides.num_subcarriers, _MOST_MAGNITUDE
    spectra, is_shared = parse_spectra(reader, size), integer(reader, "codebook form", 0, 1)
    signal_gain, mean = (
        real(reader, "signal gain", 1, 4),
        parse_array(reader, "mean", F32, -most, most, 2 * size),
    )
    scales = parse_array(reader, "scales", F32, LEAST_SCALE, most, spectra.num_components)
    order = parse_array(reader, "bit order", U16, 0, spectra.num_components - 1, max_bits)
    deeper, num_books, num_codewords = _check_order(reader, order, spectra.num_components), 0, 0
    most_depth = depth_of(deeper, 0)
    for depth in range(most_depth):
        count = 1 if is_shared else int(deeper[depth])
        num_books, num_codewords = num_books + count, num_codewords + (count << depth + 1)
    codewords = parse_array(reader, "codebooks", F32, -most, most, 2 * num_codewords)
    finish(reader)
    summary = Summary(sides, 1, max_bits, 0, 0, 0)
    return Parameters(
        reader.data,
        summary,
        spectra,
        is_shared,
        signal_gain,
        mean,
        scales,
        order,
        codewords,
        num_books,
        most_depth,
    )
