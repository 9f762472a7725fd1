"""Denoising a whole channel's coefficients, before any bits are spent on them.

The encoder sees all coefficients at once, so it does this better than the decoder could, and a
payload needs no field for the noise. The constants were tuned on a split of the uplink training sets.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.buffers import zeros
from ...._compute.jit import inline, kernel
from ...._compute.lanes import add_parts, both, divide_parts, larger_parts, leading
from ...._compute.products import Window, clear, window_energy
from ...._compute.vector import LANES, at, load, store, times_parts, total, zero

_LEAST_SIGNAL_SHARE = 0.08  # of a report. Below this it is not noisy but unlike the cell's
_OWN_WEIGHT = 0.2  # of a coefficient's own energy in its variance: more follows lone paths, and noise too
_LEAST_GAIN = 0.02
_FLAT = 1.6  # two measures of the noise in the weakest beams differ by less
# After clean training, a little noise is more likely the weakest part of a clean channel.
_CLEAN_SHARE, _CLEAR_NOISE_SHARE = 0.003, 0.03


class Denoiser(NamedTuple):
    panel: tuple[int, int]  # of one polarisation
    num_columns: int
    head: int
    least_share: float  # noise below this share of a report is left in
    work: np.ndarray


def new_denoiser(
    panel: tuple[int, int], num_rows: int, num_columns: int, head: int, training_share: float
) -> Denoiser:
    least_share = _CLEAR_NOISE_SHARE if training_share < _CLEAN_SHARE else 0.0
    return Denoiser(panel, num_columns, head, least_share, zeros(num_columns + num_rows + 2 * LANES))


@kernel
def _weakest_beams(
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
    denoiser: Denoiser, coefficients: Window, num_rows: int, width: int, beyond: float
) -> tuple[float, float]:
    """The noise power in one coefficient, and in the whole channel, whose energy is 1.

    `beyond` is the mean energy in the delays after the first `width`. The noise is the lower of that
    and of the energy in the weakest beams, with a margin for the spread of a mean of few entries.
    """
    panel, head, num_columns = denoiser.panel, denoiser.head, denoiser.num_columns
    # Noise fills the weakest beams too, and a far echo does not.
    weak, count = _weakest_beams(coefficients, panel, num_rows, width // 2, width)
    noise = beyond = min(beyond, weak * (1 + 1.5 / math.sqrt(count)))
    # Noise that an estimator has smoothed is only in the early delays. Unlike a channel, it does not decay.
    late, count = _weakest_beams(coefficients, panel, num_rows, head // 2, head)
    if _weakest_beams(coefficients, panel, num_rows, head // 4, head // 2)[0] < _FLAT * late:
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
    """Multiply each coefficient c by `gain` times its Wiener gain, 1 - noise / variance.

        variance = 0.8 * (noise + beam's signal * delay's signal / all signal) + 0.2 * |c|^2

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


@kernel
def denoise(
    denoiser: Denoiser | None, coefficients: Window, num_rows: int, width: int, beyond: float
) -> None:
    """Shrink [beam, delay], and scale what is left back to an energy of about 1."""
    if denoiser is not None:
        noise, share = measure_noise(denoiser, coefficients, num_rows, width, beyond)
        if share > denoiser.least_share:
            shrink(coefficients, num_rows, width, noise, 1 / math.sqrt(1 - share), denoiser.work)
