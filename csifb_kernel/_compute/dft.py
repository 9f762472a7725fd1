"""The unnormalised 3-D DFT of a channel, for any panel and subcarrier count.

Stockham passes bounce between the two halves of one buffer. The panel's axes are transformed with
subcarriers in the vector lanes and the frequency axis with antennas in them, so one transposition
lies between. A channel is [antenna, padded subcarrier] and a spectrum [delay, padded beam].
"""

from typing import NamedTuple

import numpy as np

from .buffers import aligned, round_up
from .butterflies import radix2, radix4, radix5, radix8, radix_odd
from .jit import kernel
from .vector import LANES, load_strided, store

_TRANSPOSE = 0  # in place of a radix
_COLUMNS_PER_LINE = 8
# Halves that lie a multiple of 4 kB apart would compete for the same sets of the cache.
_STAGGER = 9 * _COLUMNS_PER_LINE


class DftPlan(NamedTuple):
    passes: np.ndarray  # rows of radix, repeats, butterflies, width, first twiddle
    twiddles: np.ndarray
    half: int  # entries in each half of the buffer


def buffer_half(num_antennas: int, num_subcarriers: int) -> int:
    return round_up(num_antennas, LANES) * round_up(num_subcarriers, LANES) + _STAGGER


def radices(length: int) -> list[int]:
    """Factors of a length, with the ones that have a butterfly of their own first."""
    factors = []
    for radix in (8, 4, 2, *range(3, length + 1, 2)):
        while length % radix == 0:
            factors.append(radix)
            length //= radix
    return factors


def plan_dft(array: tuple[int, int], num_subcarriers: int, *, from_spectrum: bool) -> DftPlan:
    """Plan channel to spectrum, or the reverse layouts. The exponent is negative in both."""
    num_x, num_y = array
    num_antennas = num_x * num_y
    passes: list[tuple[int, ...]] = []
    twiddles = [np.ones(1, np.complex128)]

    def add_axis(repeats: int, length: int, width: int) -> None:
        for radix in radices(length):
            butterflies = length // radix
            passes.append((radix, repeats, butterflies, width, sum(map(len, twiddles))))
            turns = np.outer(np.arange(butterflies), np.arange(radix)) / length
            turns[0] = np.arange(radix) / radix  # the first butterfly needs none: keep the roots here
            twiddles.append(np.exp(-2j * np.pi * turns).ravel())
            length, width = butterflies, width * radix

    def add_panel() -> None:
        stride = round_up(num_subcarriers, LANES)
        add_axis(1, num_x, num_y * stride)
        add_axis(num_x, num_y, stride)

    if from_spectrum:
        add_axis(1, num_subcarriers, round_up(num_antennas, LANES))
        passes.append((_TRANSPOSE, 1, num_subcarriers, num_antennas, 0))
        add_panel()
    else:
        add_panel()
        passes.append((_TRANSPOSE, 1, num_antennas, num_subcarriers, 0))
        add_axis(1, num_subcarriers, round_up(num_antennas, LANES))
    half = buffer_half(num_antennas, num_subcarriers)
    return DftPlan(aligned(passes, np.int64), aligned(np.concatenate(twiddles)), half)


@kernel
def _transpose(work: np.ndarray, source: int, target: int, num_rows: int, num_columns: int) -> None:
    source_stride = (num_columns + LANES - 1) // LANES * LANES
    target_stride = (num_rows + LANES - 1) // LANES * LANES
    for block in range(0, num_columns, _COLUMNS_PER_LINE):
        for row in range(0, num_rows, LANES):
            for column in range(block, min(block + _COLUMNS_PER_LINE, num_columns)):
                # Padding lanes repeat the last row, which keeps them finite.
                entries = load_strided(
                    work, source + row * source_stride + column, source_stride, num_rows - row
                )
                store(work, target + column * target_stride + row, entries)


@kernel
def transform(plan: DftPlan, work: np.ndarray) -> int:
    """Transform the first half of `work`, and return where in `work` the result starts."""
    source, target = 0, plan.half
    for step in plan.passes:
        radix, repeats, count, width, roots = step[0], step[1], step[2], step[3], step[4]
        if radix == _TRANSPOSE:
            _transpose(work, source, target, count, width)
        else:
            for repeat in range(repeats):
                base = repeat * radix * count * width
                for index in range(count):
                    turn = roots + index * radix if index else -1
                    read, write = base + index * width, base + index * radix * width
                    site = (source + read, count * width, target + write, width, turn)
                    if radix == 8:
                        radix8(work, plan.twiddles, site)
                    elif radix == 4:
                        radix4(work, plan.twiddles, site)
                    elif radix == 5:
                        radix5(work, plan.twiddles, site)
                    elif radix == 2:
                        radix2(work, plan.twiddles, site)
                    else:
                        radix_odd(work, plan.twiddles, site, radix, roots)
        source, target = target, source
    return source
