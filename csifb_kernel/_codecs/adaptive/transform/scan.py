"""The order in which coefficients are coded: by falling expected energy.

It follows from the classes in integers alone, so both sides agree on it. Levels are quarter
octaves of energy below a whole channel's or layer's.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.buffers import zeros
from ...._compute.jit import inline, kernel
from ...._compute.products import clear
from ...._compute.vector import at
from ..entropy.entries import NUM_LEVELS, Scan, entry_of
from .classes import first_profile
from .rotations import Axes, Classes, count_delays

_PLACE = (1 << 32) - 1


class Sorting(NamedTuple):
    beam_levels: np.ndarray  # [layer, beam]
    # Per level: where its next coefficient goes, below the level that is expected of what is coded.
    places: np.ndarray


def new_sorting(max_rank: int, num_beams: int) -> Sorting:
    return Sorting(zeros((max_rank, num_beams), np.int64), zeros(NUM_LEVELS, np.int64))


@inline
def _residual_level(level: int, drop: int, floor: int) -> int:
    """What a prediction leaves: the change, or else the error that the last report left."""
    return min(level + drop, max(level, (level + 3 * floor) >> 2), NUM_LEVELS - 1)


@kernel
def sort_coefficients(
    axes: Axes,
    classes: Classes,
    rank: int,
    num_antennas: int,
    drop: int,
    floor: int,
    work: Sorting,
    scan: Scan,
) -> None:
    """A counting sort by level, then by layer, delay and antenna.

    A prediction is expected to lower every level by `drop`, though not below the last report's
    error at `floor`. That keeps their order.
    """
    beam_levels, places, num_delays = work.beam_levels, work.places, count_delays(axes)
    num_beams = beam_levels.shape[1]
    clear(places, 0, NUM_LEVELS)
    for layer in range(rank):
        profile, beam = first_profile(rank) + layer, 0
        for x_level in axes.x.attenuations[profile, classes[0]]:
            for y_level in axes.y.attenuations[profile, classes[1]]:
                beam_levels[layer, beam] = int(x_level) + int(y_level)
                beam += 1
        # In both passes neighbouring beams differ in level, so no increment waits for the last.
        for attenuation in axes.delay.attenuations[profile, classes[2]]:
            for beam in range(num_beams):
                places[np.uint64(int(attenuation) + at(beam_levels, layer * num_beams + beam))] += 1
    clear(scan.counts, 0, NUM_LEVELS)
    copies, place = num_antennas // num_beams, 0
    for level in range(NUM_LEVELS):
        count, expected = at(places, level) * copies, _residual_level(level, drop, floor)
        places[level] = entry_of(expected, 0, 0, 0) + place
        scan.counts[np.uint64(expected)] += count
        place += count
    for layer in range(rank):
        delay_levels = axes.delay.attenuations[first_profile(rank) + layer, classes[2]]
        for delay in range(num_delays):
            delay_level = int(at(delay_levels, delay))
            for plane in range(layer * num_antennas, (layer + 1) * num_antennas, num_beams):
                # Layers and polarisations share their beams' context, and each layer has its delays'.
                entry = entry_of(0, plane * num_delays + delay, 0, num_beams + layer * num_delays + delay)
                for beam in range(num_beams):
                    level = delay_level + at(beam_levels, layer * num_beams + beam)
                    place = at(places, level)
                    scan.entries[np.uint64(place & _PLACE)] = (place & ~_PLACE) + entry
                    places[np.uint64(level)] = place + 1
                    entry += entry_of(0, num_delays, 1, 0)
