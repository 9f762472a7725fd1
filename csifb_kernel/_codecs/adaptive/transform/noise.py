"""Shrinking each coefficient to its share of signal, before any bits are spent on it.

The encoder sees all coefficients at once, so it does this better than the decoder could, and a
payload needs no field for the noise.
"""

import math

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.lanes import add_parts, both, divide_parts, larger_parts, leading
from ...._compute.products import Window, clear, window_energy
from ...._compute.vector import LANES, at, load, store, times_parts, total, zero

_LEAST_SIGNAL_SHARE = 0.08  # of a report. Below this it is not noisy but unlike the cell's
_OWN_WEIGHT = 0.2  # of a coefficient's own energy in its variance, beside its beam's and delay's
_LEAST_GAIN = 0.02
_FLAT = 1.6  # two measures of the noise in the weakest beams differ by less


@kernel
def _weak_level(
    coefficients: Window, panel: tuple[int, int], num_rows: int, first: int, stop: int
) -> tuple[float, int]:
    """The mean energy in the weakest quarter of the beams over some delays, and its count of entries."""
    (values, _, stride), (num_x, num_y), energy, count = coefficients, panel, 0.0, 0
    for plane in range(0, num_rows, num_x * num_y):
        for x in range(num_x // 2, num_x):
            corner = values, (plane + x * num_y + num_y // 2) * stride + first, stride
            energy += window_energy(corner, num_y - num_y // 2, stop - first)
            count += (num_y - num_y // 2) * (stop - first)
    return energy / max(count, 1), max(count, 1)


@kernel
def measure_noise(
    coefficients: Window, panel: tuple[int, int], num_rows: int, sizes: tuple[int, int, int], beyond: float
) -> tuple[float, float]:
    """The noise in one coefficient, and in the whole channel, whose energy is 1.

    `sizes` count the head, the delays in use and all columns. `beyond` is the level after those in use.
    """
    head, width, num_columns = sizes
    # Noise fills the weakest beams too, and a far echo does not.
    weak, count = _weak_level(coefficients, panel, num_rows, width // 2, width)
    noise = beyond = min(beyond, weak * (1 + 1.5 / math.sqrt(count)))
    # Noise that an estimator has smoothed is only in the early delays. Unlike a channel, it does not decay.
    late, count = _weak_level(coefficients, panel, num_rows, head // 2, head)
    if _weak_level(coefficients, panel, num_rows, head // 4, head // 2)[0] < _FLAT * late:
        noise = max(noise, late * (1 - 2 / math.sqrt(count)))
    energy = num_rows * (noise * width + beyond * (num_columns - width))
    stands_out = window_energy(coefficients, num_rows, width) > 1.3 * noise * num_rows * width
    return (noise, energy) if stands_out and energy < 1 - _LEAST_SIGNAL_SHARE else (0.0, 0.0)


@inline
def _energies(values: np.ndarray, index: int, count: int) -> np.ndarray:
    entries = times_parts(load(values, index), leading(min(count, LANES)))
    return times_parts(entries, entries)


@kernel
def shrink(
    coefficients: Window, num_rows: int, width: int, noise: float, gain: float, work: np.ndarray
) -> None:
    """Apply Wiener gains times `gain`, for variances that are a beam's share times a delay's.

    A vector may reach into the next row, and leaves that as it is.
    """
    values, _, stride = coefficients
    beams = (width + LANES - 1) // LANES * LANES
    clear(work, 0, beams)
    signal = 0.0
    for row in range(num_rows):
        squares = zero()
        for delay in range(0, width, LANES):
            energies = _energies(values, row * stride + delay, width - delay)
            store(work, delay, load(work, delay) + energies)
            squares += energies
        energy = total(squares).real + total(squares).imag - noise * width
        work[beams + row], signal = max(energy, 0.0), signal + energy
    for delay in range(0, width, LANES):
        profile = larger_parts(add_parts(load(work, delay)) - both(noise * num_rows), zero())
        store(work, delay, profile * ((1 - _OWN_WEIGHT) / max(signal, 1e-6)))
    floor = both((1 - _OWN_WEIGHT) * noise)
    for row in range(num_rows):
        for delay in range(0, width, LANES):
            entries, in_row = load(values, row * stride + delay), leading(min(width - delay, LANES))
            variances = (
                floor
                + load(work, delay) * at(work, beams + row).real
                + add_parts(times_parts(entries, entries)) * _OWN_WEIGHT
            )
            gains = larger_parts(both(1.0) - divide_parts(both(noise), variances), both(_LEAST_GAIN)) * gain
            store(
                values,
                row * stride + delay,
                times_parts(entries, both(1.0) + times_parts(gains - both(1.0), in_row)),
            )
