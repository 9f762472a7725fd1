"""The scan: the order in which coefficients are coded, by falling expected variance.

A log-variance is held as an attenuation, a = -4 log2(variance), where a whole layer has a variance
of 1. The KLT is separable, so a coefficient's attenuation is the sum of its three axes'. The order
follows from the classes in integers alone, so both sides agree on it.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, take
from ...._dsp.products import clear
from ..transform.classes import MOST_ATTENUATION, first_profile
from ..transform.klt import Axes, count_delays
from ..transform.side_info import Classes

NUM_ATTENUATIONS = 3 * MOST_ATTENUATION + 1
MOST_WATER = 160
_PLACE = (1 << 32) - 1


class Scan(NamedTuple):
    entries: np.ndarray  # one for each place in the scan: see `entry_of`
    counts: np.ndarray  # of the entries with each attenuation
    beam_attenuations: np.ndarray  # [layer, beam]
    places: np.ndarray  # for each attenuation: where its next entry goes


class Residual(NamedTuple):
    """The variances that inter coding should leave. Zeros describe an intra report."""

    gain: int  # from inter coding, in steps of attenuation
    floor: int  # the attenuation of the reference's own error, which stays in the residual
    bits: int  # the floor counts from the water level of an intra report of this length


@kernel
def new_scan(room: Room, size: int, max_rank: int, num_beams: int) -> Scan:
    entries, counts = take(room, (size,), np.int64), take(room, (NUM_ATTENUATIONS,), np.int64)
    return Scan(
        entries, counts, take(room, (max_rank, num_beams), np.int64), take(room, counts.shape, np.int64)
    )


@inline
def entry_of(attenuation: int, position: int, beam_group: int, delay_group: int) -> int:
    """A coefficient's attenuation, its position in the tensor, and its two groups of neighbours."""
    return attenuation << 52 | position << 32 | beam_group << 16 | delay_group


@inline
def attenuation_of(entry: int) -> int:
    return entry >> 52


@inline
def position_of(entry: int) -> int:
    return entry >> 32 & 0xFFFFF


@inline
def groups_of(entry: int) -> tuple[int, int]:
    return entry >> 16 & 0xFFFF, entry & 0xFFFF


@inline
def _in_residual(attenuation: int, gain: int, floor: int) -> int:
    """It never falls as the attenuation rises, so the order of the scan stays the same."""
    reference_error = max(attenuation, (attenuation + 3 * floor) >> 2)
    return min(attenuation + gain, reference_error, NUM_ATTENUATIONS - 1)


@kernel
def water_level(counts: np.ndarray, copies: int, bits: int) -> int:
    """Reverse water-filling: the least w with sum(max(w - attenuation, 0)) / 4 >= bits.

    There are `copies` times `counts[a]` coefficients of attenuation a.
    """
    water = above = quarter_bits = 0
    while quarter_bits < 4 * bits and water < MOST_WATER:
        above += at(counts, water) * copies
        water, quarter_bits = water + 1, quarter_bits + above
    return water


@kernel
def build_scan(
    scan: Scan, axes: Axes, classes: Classes, rank: int, num_antennas: int, residual: Residual
) -> None:
    """A counting sort by attenuation, then by layer, delay and antenna."""
    keep_apart()
    beams, places, num_delays = scan.beam_attenuations, scan.places, count_delays(axes)
    num_beams = beams.shape[1]
    clear(places, 0, NUM_ATTENUATIONS)
    for layer in range(rank):
        profile, beam = first_profile(rank) + layer, 0
        for along_x in axes.x.attenuations[profile, classes[0]]:
            for along_y in axes.y.attenuations[profile, classes[1]]:
                beams[layer, beam] = int(along_x) + int(along_y)
                beam += 1
        # In both passes neighbouring beams differ in attenuation, so no increment waits for the last.
        for of_delay in axes.delay.attenuations[profile, classes[2]]:
            for beam in range(num_beams):
                places[np.uint64(int(of_delay) + at(beams, layer * num_beams + beam))] += 1
    clear(scan.counts, 0, NUM_ATTENUATIONS)
    num_planes, place = num_antennas // num_beams, 0
    floor = residual.floor + water_level(places, num_planes, residual.bits)
    for attenuation in range(NUM_ATTENUATIONS):
        if place == rank * num_antennas * num_delays:
            break
        count, expected = (
            at(places, attenuation) * num_planes,
            _in_residual(attenuation, residual.gain, floor),
        )
        places[attenuation] = entry_of(expected, 0, 0, 0) + place
        scan.counts[np.uint64(expected)] += count
        place += count
    for layer in range(rank):
        delays = axes.delay.attenuations[first_profile(rank) + layer, classes[2]]
        for delay in range(num_delays):
            for plane in range(layer * num_antennas, (layer + 1) * num_antennas, num_beams):
                # Layers and polarisations share a beam's group, and each layer has its own for a delay.
                entry = entry_of(0, plane * num_delays + delay, 0, num_beams + layer * num_delays + delay)
                of_delay = int(at(delays, delay))
                for beam in range(num_beams):
                    attenuation = of_delay + at(beams, layer * num_beams + beam)
                    place = at(places, attenuation)
                    scan.entries[np.uint64(place & _PLACE)] = (place & ~_PLACE) + entry
                    places[np.uint64(attenuation)] = place + 1
                    entry += entry_of(0, num_delays, 1, 0)
