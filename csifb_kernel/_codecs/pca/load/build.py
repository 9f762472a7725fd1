"""From an unpacked model to the tables of a path, and from those to a kernel with scratch of its own."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...._compute.jit import compiled_as, inline, kernel, loop_kernel
from ...._compute.simd.vector import LINE, at
from ...._compute.structs.arena import Room, during, take, take_complex
from ...._compute.structs.buffers import round_up
from ...._compute.structs.packing import flat
from ...._dsp.cells import Grid
from ...._dsp.dft import first_radix
from ...._dsp.products import clear, copy
from ..basis import DenseProjection, DenseSynthesis, TunedProjection, TunedSynthesis, new_scratch
from ..bins import padded_size
from ..error import Gauge
from ..nearest import LevelGrids
from ..panels import PanelMatrix
from ..payload import PcaDecoder, PcaEncoder
from ..tiles import TILE_ROWS
from .gram_schmidt import orthonormalise
from .idft3 import idft3
from .parameters import Parameters
from .plans import plan_dft
from .tiling import Entries, Factors, pack_panels, pack_tiles
from .unpacking import PACK, QUANTISER, Common, Unpacked
from .voronoi import new_level_grids

_MOST_DENSE_BYTES = 1 << 31
_NEGLIGIBLE_MEAN = 1e-3  # as a share of the energy
_LEAST_OUTSIDE = 0.01
_IMAGINARY_SIGN = 1 << 31


class EncoderTables(NamedTuple):
    grids: LevelGrids
    mean: np.ndarray  # empty if it is too small to matter


@inline
def dense_fits(model: Parameters) -> bool:
    return 8 * model.spectra.num_components * model.spectra.size <= _MOST_DENSE_BYTES


@kernel
def prefers_tuned(model: Parameters) -> bool:
    """Compare DFT + sparse product + triangular product with the dense product, in entries of the last."""
    (size, count, kept, _, _, _), (num_x, num_y, num_subcarriers), passes = (
        model.spectra,
        model.summary.sides,
        2.0,
    )
    for side in (num_x, num_y, num_subcarriers):
        length = side
        while length > 1:
            radix = first_radix(length)
            passes, length = passes + 1 + radix / 4 * (radix % 2), length // radix
    dft, sparse = padded_size(num_x * num_y, num_subcarriers) * passes, count * min(2 * kept, 0.7 * size)
    return dft + sparse + count * count / 2 < count * size or not dense_fits(model)


@inline
def has_wide_columns(model: Parameters) -> bool:
    """Whether a tuned encoder's bins may be too many for 16 bits."""
    sides = model.summary.sides
    return padded_size(sides.num_x * sides.num_y, sides.num_subcarriers) > 1 << 16


def _look_up(table: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    for place in range(len(indices)):
        out[place] = at(table, at(indices, place))


@compiled_as(_look_up)
def look_up(table: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    """`out` may be the indices."""
    out[: len(indices)] = table[indices]


@kernel
def _dense_panels(
    model: Parameters, unpacked: Unpacked, is_analysis: bool, room: Room, work: Room
) -> PanelMatrix:
    """The paper's basis: IDFT3 of each component, and Gram-Schmidt."""
    rows = idft3(model.summary.sides, unpacked.spectra, during(work, PACK))
    orthonormalise(rows)
    return pack_panels(rows, (len(rows), model.spectra.size), 0, is_analysis, 1.0, room)


@kernel
def dense_projection(model: Parameters, unpacked: Unpacked, room: Room, work: Room) -> DenseProjection:
    return DenseProjection(_dense_panels(model, unpacked, True, room, work))


@kernel
def dense_synthesis(model: Parameters, unpacked: Unpacked, room: Room, work: Room) -> DenseSynthesis:
    mean = take(room, unpacked.mean.shape, np.complex64)
    copy(flat(unpacked.mean), mean.size, flat(mean))
    return DenseSynthesis(_dense_panels(model, unpacked, False, room, work), mean)


@kernel
def tuned_projection(
    model: Parameters, factors: Factors, index_type: Any, room: Room, work: Room
) -> TunedProjection:
    """It uses up the factors."""
    count, late = model.spectra.num_components, during(work, PACK)
    triangle = pack_panels(
        factors.triangle, (count, count), factors.reach, True, 1 / math.sqrt(model.spectra.size), room
    )
    plan, slots = plan_dft(model.summary.sides, factors.bins, False, room, late)
    look_up(slots, factors.bins, factors.bins)
    targets = take(room, (round_up(count, TILE_ROWS),), np.uint32)
    for row in range(len(targets)):
        targets[row] = row
    entries = Entries(factors.components, factors.bins, factors.words, _IMAGINARY_SIGN)
    return TunedProjection(
        plan, pack_tiles(entries, targets, len(plan.places), index_type, room, late), triangle
    )


@kernel
def plain_order(bins: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Rows for a decoder's sparse matrix: each whole group of bins that has an entry, in rising order.

    They go to the start of `order`, which has a place for every bin.
    """
    size, count = len(order), 0
    clear(order, 0, size)
    for index in range(len(bins)):
        order[at(bins, index) // TILE_ROWS * TILE_ROWS] = 1
    for first in range(0, size, TILE_ROWS):
        for own in range(first, min(first + TILE_ROWS, size) * at(order, first)):
            order[count], count = own, count + 1
    return order[:count]


@loop_kernel
def _fill_synthesis(
    order: np.ndarray,
    slots: np.ndarray,
    spare: int,
    mean: np.ndarray,
    targets: np.ndarray,
    by_lines: np.ndarray,
) -> None:
    """Each row's slot, and the mean as `from_bins` reads it. The slots become the bins' rows."""
    for row in range(len(targets)):
        targets[row] = at(slots, at(order, row)) if row < len(order) else spare + row % TILE_ROWS
    for row in range(len(order)):
        slots[at(order, row)] = row
    for antenna in range(len(mean)):
        for column in range(mean.shape[1]):
            by_lines[column // LINE, antenna, column % LINE] = mean[antenna, column]


@kernel
def tuned_synthesis(
    model: Parameters, factors: Factors, order: np.ndarray, mean: np.ndarray, room: Room, work: Room
) -> TunedSynthesis:
    """The sparse matrix has a row for each bin in `order`, which lacks no entry's. It uses up the factors."""
    count, late = model.spectra.num_components, during(work, PACK)
    triangle = pack_panels(
        factors.triangle, (count, count), factors.reach, False, 1 / math.sqrt(model.spectra.size), room
    )
    plan, slots = plan_dft(model.summary.sides, order, True, room, late)
    targets = take(room, (round_up(len(order), TILE_ROWS),), np.uint32)
    by_lines = take(room, (-(-mean.shape[1] // LINE), len(mean), LINE), np.complex64)
    _fill_synthesis(order, slots, len(plan.places), mean, targets, by_lines)
    look_up(slots, factors.bins, factors.bins)
    tiles = pack_tiles(
        Entries(factors.bins, factors.components, factors.words, 0), targets, count, np.uint16, room, late
    )
    return TunedSynthesis(triangle, tiles, plan, by_lines)


@kernel
def encoder_tables(model: Parameters, unpacked: Unpacked, room: Room, work: Room) -> EncoderTables:
    """These come after the projection."""
    size = model.spectra.size
    mean = take_complex(room, size * (unpacked.common.mean_energy > _NEGLIGIBLE_MEAN * size))
    copy(flat(unpacked.mean), len(mean), mean)
    grids = new_level_grids(
        unpacked.common.codewords,
        unpacked.common.book_starts,
        model.most_depth,
        room,
        during(work, QUANTISER),
    )
    return EncoderTables(grids, mean)


@kernel
def new_encoder(
    model: Parameters,
    common: Common,
    projection: Any,
    found: float,
    tables: EncoderTables,
    grid: Grid,
    own: Room,
) -> PcaEncoder:
    size, count, gain = model.spectra.size, model.spectra.num_components, model.signal_gain
    outside = max(common.outside / max(size - count, 1) - (1 - 1 / (gain * gain)), _LEAST_OUTSIDE)
    scratch = new_scratch(model.summary.sides, count, 2 * grid.num_cells, own)
    gauge = Gauge(grid, tables.mean, common.mean_energy, gain, outside, found, scratch.work)
    return PcaEncoder(projection, common.allocation, tables.grids, gauge, scratch, take_complex(own, size))


@kernel
def new_decoder(model: Parameters, common: Common, synthesis: Any, own: Room) -> PcaDecoder:
    scratch = new_scratch(model.summary.sides, model.spectra.num_components, 0, own)
    allocation, book_starts, codewords, mean_energy, _ = common
    return PcaDecoder(synthesis, allocation, book_starts, codewords, mean_energy, model.signal_gain, scratch)
