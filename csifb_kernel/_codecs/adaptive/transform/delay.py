"""Between columns and their projections on the cell's delay basis F: tensor = columns @ conj(F).

The band is first folded about its middle, into sums and differences of mirrored columns. That
makes the delay vectors of a stationary channel real, which halves the cost of the product. The
fold also applies a `ramp` of phasors, which its caller gives for the first half of the band.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import load_first, reverse, reversed_first, store_first
from ...._compute.simd.vector import LANES, Vector, at, load, store, times_i, times_imag, times_real
from ...._dsp.products import Window, multiply_by_table, window_energy, window_of

DELAY_BLOCK = 8  # delay vectors beyond the head come in blocks of this many
_PROBED_ROWS = 16  # fewer are quicker, and mistake more weak echoes for noise
_FLAT = 1.3  # two measures of white noise differ by less. A higher ratio stops sooner
LAST_DELAYS = 4  # delays that are enough to measure the noise in
_CACHED_ROWS = 8  # so few stay in the first cache between two steps


class DelayBasis(NamedTuple):
    analysis: np.ndarray  # [folded column, delay]; a decoder of whole channels has no use for it
    synthesis: np.ndarray  # [delay, folded column]
    is_real: bool  # then each number stands in both parts
    head: int


@inline
def _butterflies(low: Vector, high: Vector, phasors: Vector) -> tuple[Vector, Vector]:
    """a + b and i (a - b), for a = low * phasors and b = high * conj(phasors)."""
    even, odd = low + high, times_i(low - high)
    return times_real(even, phasors) + times_imag(odd, phasors), times_real(odd, phasors) - times_imag(
        even, phasors
    )


@inline
def _unbutterflies(first: Vector, second: Vector, phasors: Vector) -> tuple[Vector, Vector]:
    even = times_real(first, phasors) - times_imag(second, phasors)
    odd = times_i(times_real(second, phasors) + times_imag(first, phasors))
    return even - odd, even + odd


@kernel
def fold_band(columns: Window, ramp: np.ndarray, num_rows: int, num_columns: int, out: np.ndarray) -> None:
    keep_apart()
    (values, source, stride), half = columns, num_columns // 2
    for target in range(0, num_rows * num_columns, num_columns):
        if half < LANES:
            high = reversed_first(load_first(values, source + num_columns - half, half), half)
            first, second = _butterflies(load_first(values, source, half), high, load_first(ramp, 0, half))
            store_first(out, target, half, first)
            store_first(out, target + half, half, second)
        else:
            for block in range(0, half, LANES):
                column = min(block, half - LANES)
                high = reverse(load(values, source + num_columns - LANES - column))
                first, second = _butterflies(load(values, source + column), high, load(ramp, column))
                store(out, target + column, first)
                store(out, target + half + column, second)
        if num_columns % 2:
            out[target + 2 * half] = at(values, source + half)
        source += stride


@kernel
def _unfold_band(band: np.ndarray, ramp: np.ndarray, num_rows: int, num_columns: int, out: Window) -> None:
    (values, target, stride), half = out, num_columns // 2
    for source in range(0, num_rows * num_columns, num_columns):
        if half < LANES:
            first, second = load_first(band, source, half), load_first(band, source + half, half)
            low, high = _unbutterflies(first, second, load_first(ramp, 0, half))
            store_first(values, target, half, low)
            store_first(values, target + num_columns - half, half, reversed_first(high, half))
        else:
            for block in range(0, half, LANES):
                column = min(block, half - LANES)
                first, second = load(band, source + column), load(band, source + half + column)
                low, high = _unbutterflies(first, second, load(ramp, column))
                store(values, target + column, low)
                store(values, target + num_columns - LANES - column, reverse(high))
        if num_columns % 2:
            values[target + half] = at(band, source + 2 * half)
        target += stride


@inline
def _mean_energy(tensor: Window, num_rows: int, first: int, stop: int) -> float:
    """Of an entry, over a range of delays."""
    return window_energy(Window(tensor.values, first, tensor.stride), num_rows, stop - first) / (
        num_rows * (stop - first)
    )


@kernel
def _project_on(
    basis: DelayBasis, band: np.ndarray, num_rows: int, skip: int, first: int, stop: int, out: np.ndarray
) -> float:
    """Project every `skip`th row on a range of delay vectors. Returns the mean energy of the results."""
    (num_columns, num_delays), count = basis.analysis.shape, (num_rows + skip - 1) // skip
    table = Window(window_of(basis.analysis).values, first, num_delays)
    results = Window(out, first, skip * num_delays)
    multiply_by_table(
        Window(band, 0, skip * num_columns), table, basis.is_real, results, (count, num_columns, stop - first)
    )
    return _mean_energy(results, count, first, stop)


@kernel
def project_band(
    basis: DelayBasis,
    band: np.ndarray,
    num_rows: int,
    power: float,
    most_noise: float,
    least: int,
    out: np.ndarray,
) -> tuple[int, float]:
    """Project a folded band [row, column] on as many delay vectors as it fills, into out[row, delay].

    It starts with the head, or with `least` delays, and goes on block by block. By Parseval's theorem,
    the delays after the first w of C hold a mean energy of

        floor = (C * power - sum over d < w of mean |out[:, d]|^2) / (C - w)

    White noise is flat over the delays. So it stops when a few rows of the next block show about that
    same energy, unless the floor is above `most_noise`. Returns w, and the most that the noise can be.
    """
    num_columns, num_delays = basis.analysis.shape
    skip = max(num_rows // _PROBED_ROWS, 1) | 1  # odd, so as to visit every row of a panel
    first, stop, outside = 0, max(basis.head, least), power * num_columns
    while True:
        outside -= _project_on(basis, band, num_rows, 1, first, stop, out) * (stop - first)
        floor, first, stop = outside / max(num_columns - stop, 1), stop, min(stop + DELAY_BLOCK, num_delays)
        if first == stop:
            break
        following = _project_on(basis, band, num_rows, skip, first, stop, out)
        if following < _FLAT * floor and floor < _FLAT * min(following, most_noise):
            return first, floor
    latest = _mean_energy(Window(out, 0, num_delays), num_rows, max(stop - LAST_DELAYS, 0), stop)
    return stop, max(min(floor, _FLAT * latest), 0.0) if num_columns - stop >= LAST_DELAYS else latest


@kernel
def expand(
    basis: DelayBasis,
    tensor: np.ndarray,
    ramp: np.ndarray,
    num_rows: int,
    width: int,
    band: np.ndarray,
    out: Window,
) -> None:
    """Sum the first `width` delay vectors with the weights in a tensor of that width."""
    table, count = window_of(basis.synthesis), min(_CACHED_ROWS, num_rows)
    for block in range(0, num_rows, count):
        top, num_columns = min(block, num_rows - count), table.stride
        weights, rows = (
            Window(tensor, top * width, width),
            Window(out.values, out.start + top * out.stride, out.stride),
        )
        multiply_by_table(
            weights, table, basis.is_real, Window(band, 0, num_columns), (count, width, num_columns)
        )
        _unfold_band(band, ramp, count, num_columns, rows)


@kernel
def count_used(basis: DelayBasis, coefficients: np.ndarray, num_rows: int) -> int:
    """How many delay vectors some coefficients use, in whole blocks beyond the head."""
    stop = num_delays = len(basis.synthesis)
    while stop > basis.head:
        first = basis.head + (stop - basis.head - 1) // DELAY_BLOCK * DELAY_BLOCK
        if _mean_energy(Window(coefficients, 0, num_delays), num_rows, first, stop) > 0:
            break
        stop = first
    return stop
