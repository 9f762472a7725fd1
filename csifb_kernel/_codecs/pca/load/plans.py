"""Planning the DFT between a channel and the bins that a model uses."""

import numpy as np

from ...._compute.jit import inline, kernel, loop_kernel
from ...._compute.simd.vector import LANES, LINE, at
from ...._compute.structs.arena import Room, take
from ...._compute.structs.buffers import round_up
from ...._dsp.dft import passes_bytes, plan_passes
from ...._dsp.products import clear, copy
from ...._format.geometry import Sides
from ..bins import DftPlan, padded_size


@loop_kernel
def _list_bins(sides: Sides, bins: np.ndarray, is_inverse: bool, plan: DftPlan, slots: np.ndarray) -> None:
    """Fill the plan's starts and places, and the slot of each of the bins."""
    (num_x, num_y, length), count = sides, 0
    clear(slots, 0, len(slots))
    for index in range(len(bins)):
        slots[at(bins, index)] = 1
    for block in range(len(plan.starts) - 1):
        plan.starts[block], last = count, 0
        for index in range(LINE * (length if is_inverse else num_x * num_y)):
            inside, across = block * LINE + index % LINE, index // LINE
            if inside >= (num_x * num_y if is_inverse else length):
                continue
            if is_inverse:  # which is the forward DFT, with the indices negated
                beam = -(inside // num_y) % num_x * num_y + -inside % num_y
                own, place = beam * length + -across % length, index
            else:
                own, place = across * length + inside, at(plan.panel.rows, across) + index % LINE
            if at(slots, own):
                plan.places[count], slots[own], count, last = place, count, count + 1, own
        while count % LANES:
            plan.places[count], slots[last], count = at(plan.places, count - 1), count, count + 1
    plan.starts[len(plan.starts) - 1] = count


@kernel
def plan_dft(
    sides: Sides, bins: np.ndarray, is_inverse: bool, room: Room, work: Room
) -> tuple[DftPlan, np.ndarray]:
    """Plan `to_bins`, or `from_bins`, for bins that may repeat. Returns each one's slot in the vector too."""
    num_antennas, length = sides.num_x * sides.num_y, sides.num_subcarriers
    of_band, of_panel = LINE * round_up(length, LINE), LINE * round_up(num_antennas, LINE)
    band = plan_passes((length, 1), 1, 0, of_band, room)
    panel = plan_passes((sides.num_x, sides.num_y), 1, 2 * of_band, 2 * of_band + of_panel, room)
    middle, num_blocks = 2 * (of_band + of_panel), (of_panel if is_inverse else of_band) // (LINE * LINE)
    starts, slots = take(room, (num_blocks + 1,), np.int64), take(work, (num_antennas * length,), np.uint32)
    roomy = take(work, (padded_size(num_antennas, length),), np.uint32)
    _list_bins(sides, bins, is_inverse, DftPlan(band, panel, middle, starts, roomy), slots)
    places = take(room, (int(starts[num_blocks]),), np.uint32)
    copy(roomy, len(places), places)
    return DftPlan(band, panel, middle, starts, places), slots


@inline
def plan_bytes(sides: Sides) -> tuple[int, int]:
    """The most that `plan_dft` takes of its two rooms."""
    num_antennas, length = sides.num_x * sides.num_y, sides.num_subcarriers
    passes = passes_bytes((length, 1), 1) + passes_bytes((sides.num_x, sides.num_y), 1)
    size = padded_size(num_antennas, length)
    return passes + 4 * size + max(num_antennas, length) + 16, 8 * size
