"""Measuring the noise in the quiet parts of a layer's coefficients [beam, delay]. `_dsp.noise` has the terms.

Each KLT puts its strongest directions first, so the *weak* beams are the second half along each side of the
panel, and the *late* delays are the second half. The constants were tuned on uplink sets, and on rays for
1 to 128 antennas and 8 to 400 subcarriers.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.lanes import (
    add_parts,
    load_first,
)
from ...._compute.simd.vector import LANES, LINE, at, load, store, times_parts, total, zero
from ...._compute.structs.arena import Room, take
from ...._compute.structs.buffers import round_up
from ...._dsp.noise import clutter_under, least_clutter, noise_under, stands_out
from ...._dsp.products import Window, clear
from .classes import variance_of
from .klt import Axes
from .side_info import Classes

_CLUTTER_OVER_SEPARABLE = 16.0  # over what the report's louder parts suggest
_LEAST_WEAK_BEAMS = 8  # fewer say too little of the power's shape over beams and delays
# The margin on a mean of few entries before it may lower a ceiling. The least of several needs a wider one.
_CEILING_DEVIATIONS, _PART_DEVIATIONS = 1.5, 3.5
# Signal that shows in a quiet part counts as clutter with this share. It raises the empty delays' by a
# factor at most, so that one late echo does not hide a clear floor.
_UNEVEN_SHARE, _MOST_UNEVEN = 0.5, 30.0
_FLAT = 1.6  # two measures of the noise in the weak beams differ by less
_LOUD_DEVIATIONS = 2.0


class Marginals(NamedTuple):
    """Scratch for one layer's energies. Those by delay stand in both parts of a complex number."""

    beams: np.ndarray
    delays: np.ndarray
    weak_delays: np.ndarray  # in the weak beams alone
    expected_beams: np.ndarray  # shares
    expected_delays: np.ndarray
    num_columns: int
    head: int  # of the delays


class Weak(NamedTuple):
    num_beams: int
    share: float  # of the signal that the classes expect in them


class Evidence(NamedTuple):
    """What is known of the noise in one coefficient before the KLT. A layer has an energy of 1."""

    ceiling: float  # in the delays that the layer does not use, or else in its last ones
    clutter: float  # there
    usual: float
    most: float  # a ceiling that holds for every delay


@kernel
def new_marginals(room: Room, num_antennas: int, num_delays: int, num_columns: int, head: int) -> Marginals:
    by_delay, beams = (
        take(room, (3, round_up(num_delays, LINE)), np.complex64),
        take(room, (2, num_antennas), np.float64),
    )
    return Marginals(beams[0], by_delay[0], by_delay[1], beams[1], by_delay[2], num_columns, head)


@inline
def _is_weak(axes: Axes, x: int, y: int) -> bool:
    return x >= axes.x.bases.shape[1] // 2 and y >= axes.y.bases.shape[1] // 2


@kernel
def take_marginals(
    axes: Axes, classes: Classes, profile: int, layer: Window, width: int, out: Marginals
) -> Weak:
    (values, start, stride), num_beams = layer, len(out.beams)
    of_x, of_y = axes.x.attenuations[profile, classes[0]], axes.y.attenuations[profile, classes[1]]
    of_delay = axes.delay.attenuations[profile, classes[2]]
    for delay in range(width):
        out.expected_delays[np.uint64(delay)] = variance_of(at(of_delay, delay)) * (1 + 1j)
    clear(out.delays, 0, len(out.delays))
    clear(out.weak_delays, 0, len(out.delays))
    beam, num_weak, weak_share, plane_share = 0, 0, 0.0, len(of_x) * len(of_y) / num_beams
    while beam < num_beams:
        for x in range(len(of_x)):
            for y in range(len(of_y)):
                is_weak, energy = _is_weak(axes, x, y), zero()
                sums = out.weak_delays if is_weak else out.delays
                for delay in range(0, width, LANES):
                    entries = load_first(values, start + beam * stride + delay, width - delay)
                    store(sums, delay, load(sums, delay) + times_parts(entries, entries))
                    energy += times_parts(entries, entries)
                share = variance_of(at(of_x, x) + at(of_y, y)) * plane_share
                out.beams[np.uint64(beam)] = total(add_parts(energy)).real
                out.expected_beams[np.uint64(beam)] = share
                beam, num_weak, weak_share = beam + 1, num_weak + is_weak, weak_share + share * is_weak
    for delay in range(0, width, LANES):
        weak = add_parts(load(out.weak_delays, delay))
        store(out.weak_delays, delay, weak)
        store(out.delays, delay, weak + add_parts(load(out.delays, delay)))
    return Weak(num_weak, weak_share)


@kernel
def mean_over(by_delay: np.ndarray, first: int, stop: int) -> float:
    sums = zero()
    for delay in range(first, stop, LANES):
        sums += load_first(by_delay, delay, stop - delay)
    return total(sums).real / max(stop - first, 1)


@inline
def _separable_signal(marginals: Marginals, num_weak: int, width: int) -> float:
    """The signal in a weak beam's late delay, if the power is the noise plus a beam's times a delay's.

    With q, a, b and l the mean powers of the quarters (weak, late), (weak, early), (strong, late) and
    (strong, early), that is (a - q) (b - q) / (l + q - a - b). It is huge where either axis is flat.
    """
    half, num_strong = width // 2, len(marginals.beams) - num_weak
    weak_early, weak_late = (
        mean_over(marginals.weak_delays, 0, half),
        mean_over(marginals.weak_delays, half, width),
    )
    quiet = weak_late / num_weak
    loud = (mean_over(marginals.delays, 0, half) - weak_early) / max(num_strong, 1)
    strong_late = (mean_over(marginals.delays, half, width) - weak_late) / max(num_strong, 1)
    chance = quiet / math.sqrt(num_weak * (width - half))
    a, b = max(weak_early / num_weak - quiet, 0.0) + chance, max(strong_late - quiet, 0.0) + chance
    return a * b / max(loud - quiet - a - b, 1e-30)


@inline
def _with_margin(power: float, count: int) -> float:
    return power * (1 + _PART_DEVIATIONS / math.sqrt(count) + _PART_DEVIATIONS / count)


@inline
def _quietest(marginals: Marginals, num_weak: int, width: int) -> float:
    """A ceiling from the last beam, and from each quarter of the late delays. Noise is the same in all."""
    least, length = (
        _with_margin(at(marginals.beams, len(marginals.beams) - 1) / width, width),
        (width + 7) // 8,
    )
    for stop in range(width, width // 2 + length - 1, -length):
        power = mean_over(marginals.weak_delays, stop - length, stop) / num_weak
        least = min(least, _with_margin(power, num_weak * length))
    return least


@inline
def _expected_clutter(marginals: Marginals, weak: Weak, stop: int, ceiling: float) -> float:
    """In the weak beams, over the second half of the delays up to `stop`."""
    size = len(marginals.beams) * marginals.num_columns
    level = weak.share / weak.num_beams * mean_over(marginals.expected_delays, stop // 2, stop) * size
    return clutter_under(ceiling * size, level) / size


@inline
def _smoothed_noise(marginals: Marginals, num_weak: int, clutter: float, most: float) -> float:
    """Noise that an estimator has smoothed is only in the early delays, where it does not decay."""
    head = marginals.head
    level = mean_over(marginals.weak_delays, head // 2, head) / num_weak
    if mean_over(marginals.weak_delays, head // 4, head // 2) / num_weak >= _FLAT * level:
        return 0.0
    last_beam = _with_margin(at(marginals.beams, len(marginals.beams) - 1) / head, head)
    ceiling = min(level * (1 - 2 / math.sqrt(num_weak * (head - head // 2))), last_beam, most)
    return noise_under(ceiling, clutter, 0.0)


@inline
def _has_signal(marginals: Marginals, width: int, noise: float) -> bool:
    num_beams, loudest = len(marginals.beams), (marginals.head + 3) // 4
    early, first_beam = mean_over(marginals.delays, 0, loudest) / num_beams, at(marginals.beams, 0) / width
    is_early = stands_out(early, noise, num_beams * loudest, _LOUD_DEVIATIONS)
    return is_early or stands_out(first_beam, noise, width, _LOUD_DEVIATIONS)


@kernel
def measure_noise(marginals: Marginals, weak: Weak, width: int, evidence: Evidence) -> tuple[float, float]:
    """The noise in one coefficient, and in the whole layer."""
    num_weak, num_beams, num_columns = weak.num_beams, len(marginals.beams), marginals.num_columns
    quiet, count = (
        mean_over(marginals.weak_delays, width // 2, width) / num_weak,
        num_weak * (width - width // 2),
    )
    ceiling = min(evidence.ceiling, evidence.most, quiet * (1 + _CEILING_DEVIATIONS / math.sqrt(count)))
    ceiling = min(ceiling, _quietest(marginals, num_weak, width))

    uneven, is_roomy = _UNEVEN_SHARE * (quiet - ceiling), num_weak >= _LEAST_WEAK_BEAMS
    in_beams = _expected_clutter(marginals, weak, width, ceiling)
    if is_roomy:
        in_beams = min(in_beams, _CLUTTER_OVER_SEPARABLE * _separable_signal(marginals, num_weak, width))
    in_beams = max(in_beams, uneven, least_clutter(count) / (num_beams * num_columns))
    in_delays = max(evidence.clutter, min(uneven, _MOST_UNEVEN * evidence.clutter))
    noise = white = max(
        noise_under(ceiling, in_delays, evidence.usual),
        noise_under(min(ceiling, quiet), in_beams, evidence.usual),
    )
    if is_roomy:
        in_head = _expected_clutter(marginals, weak, marginals.head, ceiling)
        noise = max(noise, _smoothed_noise(marginals, num_weak, in_head, evidence.most))
    if not _has_signal(marginals, width, noise):
        noise = white = min(noise, evidence.usual)
    return noise, num_beams * (noise * width + white * (num_columns - width))
