"""The rate model: the bits that a step will take, from a histogram of the coefficients' energies.

    bits(step) = 1 + sum over coefficients above a threshold of max(6, 4.5 + log2(|c|^2 / step size^2))

The two constants are the mean costs that the coder reaches on urban channels. Rate control corrects
the forecast after each pass, so a poor one costs time and little quality.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, take
from ...._dsp.products import clear
from ..bitstream.scan import Scan, attenuation_of, position_of
from .steps import FINEST_STEP, step_size

SMALLEST_SENT = 4  # in attenuation below the squared step: half of it
_LEAST_BITS, _BITS_AT_THE_STEP = 6.0, 4.5  # the least includes the zeros around a coefficient
# For the forecast of a length: the error of a sent coefficient over the smallest one, and their bits.
_ERROR_OF_SENT, _BITS_OF_SMALLEST, _BITS_OF_FINER = 0.33, 5.0, 0.2
_MEAN_OVER_EDGE = 1.15  # of the energies in a bin
_NUM_BINS = FINEST_STEP + 8
_KNEE = int(4 * (_LEAST_BITS - _BITS_AT_THE_STEP))


class Energies(NamedTuple):
    by_position: np.ndarray  # each coefficient's own energy, as an attenuation
    by_place: np.ndarray  # the same in the order of the scan
    sums: np.ndarray  # for each attenuation a: the sum of max(a - attenuation, 0) over the coefficients


@kernel
def new_energies(room: Room, scan_size: int) -> Energies:
    by_position, by_place = take(room, (scan_size,), np.uint8), take(room, (scan_size,), np.uint8)
    return Energies(by_position, by_place, take(room, (_NUM_BINS,), np.int64))


@kernel
def _take_attenuations(coefficients: np.ndarray, size: int, out: np.ndarray) -> None:
    for position in range(size):  # in this order the loop is vectorised
        value = at(coefficients, position)
        # A float's leading bits are its logarithm, near enough.
        digits = int(np.float32(value.real * value.real + value.imag * value.imag).view(np.int32))
        out[np.uint64(position)] = min(max((127 << 2) - (digits >> 21), 0), _NUM_BINS - 1)


@kernel
def forecast_length(energies: Energies, coefficients: np.ndarray, size: int, loss: float) -> float:
    """The bits that would leave that much energy, by reverse water-filling on the coefficients themselves."""
    histogram = energies.sums
    _take_attenuations(coefficients, size, energies.by_position)
    clear(histogram, 0, _NUM_BINS)
    for position in range(size):
        histogram[np.uint64(at(energies.by_position, position))] += 1
    # From the finest step to coarser ones, until the loss is too large.
    count, unsent, depth = size, 0.0, 0
    for attenuation in range(_NUM_BINS):
        depth += (_NUM_BINS - attenuation) * at(histogram, attenuation)
    for attenuation in range(_NUM_BINS - 1, -1, -1):
        number, energy = at(histogram, attenuation), _MEAN_OVER_EDGE * step_size(2 * attenuation)
        depth, count, unsent = depth - count, count - number, unsent + energy * number
        if unsent + _ERROR_OF_SENT * energy * count > loss:
            return _BITS_OF_SMALLEST * (count + number / 2) + _BITS_OF_FINER * depth
    return 0.0


@kernel
def measure_energies(
    energies: Energies, scan: Scan, coefficients: np.ndarray, first: int, size: int, deepest: int
) -> int:
    """Measure the scan from a place on, down to an expected attenuation. Returns the place after the last."""
    keep_apart()
    histogram, stop = energies.sums, size
    _take_attenuations(coefficients, size, energies.by_position)
    clear(histogram, 0, _NUM_BINS)
    for place in range(first, size):
        entry = at(scan.entries, place)
        if attenuation_of(entry) > deepest:
            stop = place
            break
        attenuation = at(energies.by_position, position_of(entry))
        energies.by_place[np.uint64(place)] = attenuation
        histogram[np.uint64(attenuation)] += 1
    count = total = 0
    for attenuation in range(_NUM_BINS):
        count += at(histogram, attenuation)
        histogram[np.uint64(attenuation)], total = total, total + count
    return stop


@inline
def bits_for(attenuation: int, step: int) -> float:
    return max(_LEAST_BITS, _BITS_AT_THE_STEP + (step - attenuation) / 4)


@inline
def forecast_bits(energies: Energies, step: int) -> float:
    """The sum of `bits_for`, which is a constant plus a ramp, from the histogram's running sums."""
    if step + SMALLEST_SENT <= 0:
        return 1.0
    count = at(energies.sums, step + SMALLEST_SENT) - at(energies.sums, step + SMALLEST_SENT - 1)
    return float(1 + _LEAST_BITS * count + at(energies.sums, max(step - _KNEE, 0)) / 4)
