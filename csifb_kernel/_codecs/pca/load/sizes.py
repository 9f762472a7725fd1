"""The most memory that loading a model takes, as far as its file shows that before anything is built."""

import numpy as np

from ...._compute.jit import kernel
from ...._compute.simd.vector import LANES, at
from ...._compute.structs.arena import Room, take
from ...._compute.structs.buffers import round_up
from ...._dsp.products import clear
from ..bins import padded_size, work_size
from ..panels import PANEL_ROWS
from ..payload import MAX_DEPTH
from ..tiles import TILE_ROWS
from .build import prefers_tuned
from .parameters import Parameters
from .plans import plan_bytes
from .spectra import next_place
from .tiling import BANDS
from .voronoi import level_grids_bytes

_TRACKED_BINS = 1 << 17  # an entry in a later bin is taken to need a tile of its own


@kernel
def _count_tiles(model: Parameters, encoding: bool, room: Room) -> tuple[int, int]:
    """The groups of rows, and the tiles if all were whole. Splitting only saves some."""
    stored, seen = model.spectra, take(room, (_TRACKED_BINS // 8,), np.uint8)
    gap, place, count = stored.gaps_at, -1, 0
    for component in range(stored.num_components):
        if component % TILE_ROWS == 0:
            clear(seen, 0, min(len(seen), stored.size // 8 + 1))
        last = -1
        for _ in range(stored.kept):
            gap, place = next_place(model.data, stored, gap, place)
            own = place - component * stored.size
            if encoding and own < _TRACKED_BINS:
                count += not at(seen, own >> 3) >> (own & 7) & 1
                seen[own >> 3] |= 1 << (own & 7)
            else:
                count, last = count + (encoding or own // TILE_ROWS != last), own // TILE_ROWS
    num_groups = -(-(stored.num_components if encoding else stored.size) // TILE_ROWS)
    return num_groups, min(
        count, num_groups * (stored.size if encoding else stored.num_components)
    ) + 3 * num_groups


@kernel
def tables_bytes(model: Parameters, encoding: bool, room: Room) -> tuple[int, int]:
    """Of the tables and of the work space, without the gaps that align buffers. `room` is for counting."""
    (size, count, kept, _, _, _), sides, num_codewords = (
        model.spectra,
        model.summary.sides,
        model.codewords.size // 2,
    )
    padded, num_rows = (
        padded_size(sides.num_x * sides.num_y, sides.num_subcarriers),
        round_up(count, PANEL_ROWS),
    )
    (plan, for_plan), for_dft = (
        plan_bytes(sides),
        8 * work_size(sides.num_x * sides.num_y, sides.num_subcarriers),
    )
    allocation = (2 * MAX_DEPTH + 6) * (model.summary.max_bits + 1) + 20 * count + 8 * (model.num_books + 1)
    tables, for_grids = allocation + 8 * num_codewords + 8 * padded, 0
    if encoding:
        grids, for_grids = level_grids_bytes(num_codewords, model.num_books, model.most_depth)
        tables += grids
    factorising = 8 * count * (count + 5) + 16 * size + plan + for_plan + for_dft + 8 * padded
    if prefers_tuned(model):
        num_groups, num_tiles = _count_tiles(model, encoding, room)
        tiles = num_tiles * (4 * TILE_ROWS + 4) + num_groups * (8 * (BANDS + 1) + 4 * TILE_ROWS)
        tables += plan + tiles + 4 * num_rows * (num_rows + PANEL_ROWS + 1)
        packing = for_plan + 8 * (num_groups + 2) + 4 * count * kept + 5 * padded
    else:
        tables += 8 * round_up(size, PANEL_ROWS) * (num_rows + 1)
        packing = plan + for_plan + 16 * padded + for_dft + 8 * count * round_up(size, LANES)
    return tables, 12 * size + max(10 * count * kept + max(factorising, packing), for_grids)
