"""The unnormalised DFT along the leading axes of a block that is one cache line wide.

The passes bounce between two buffers, which for a usual channel both stay in the first cache.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.simd.vector import LINE, at
from .._compute.structs.arena import Room, take
from .._compute.structs.buffers import round_up
from .butterflies import radix2, radix4, radix5, radix8, radix_odd
from .products import clear


class Passes(NamedTuple):
    steps: np.ndarray  # rows of radix, gap between inputs, first root of unity, first twiddle
    twiddles: np.ndarray
    rows: np.ndarray  # where in the result each output lies, repeated to fill a whole line
    first: int  # where each of the two buffers starts
    second: int


@kernel
def first_radix(length: int) -> int:
    """A factor of a length above 1. Those that have a butterfly of their own come first."""
    if length % 2 == 0:
        return 8 if length % 8 == 0 else 4 if length % 4 == 0 else 2
    radix = 3
    while length % radix:
        radix += 2
    return radix


@kernel
def _count_tables(sides: tuple[int, int], batch: int) -> tuple[int, int]:
    """The passes, and their roots and twiddles."""
    num_steps = num_twiddles = 0
    for side in sides:
        length = side
        while length > 1:
            radix = first_radix(length)
            num_twiddles += radix + sides[0] * sides[1] * batch * (length > radix)
            num_steps, length = num_steps + 1, length // radix
    return num_steps, num_twiddles


@inline
def passes_bytes(sides: tuple[int, int], batch: int) -> int:
    """What `plan_passes` takes."""
    num_steps, num_twiddles = _count_tables(sides, batch)
    return 32 * num_steps + 8 * num_twiddles + 4 * round_up(sides[0] * sides[1], LINE)


@kernel
def _fill_twiddles(out: np.ndarray, start: int, length: int, radix: int, count: int) -> None:
    """[length / radix, repeats, radix], of `count` entries in all."""
    repeats = count // length
    for row in range(length // radix):
        for digit in range(radix):
            twiddle, first = cmath.rect(1.0, -2 * math.pi * row * digit / length), row * repeats * radix
            for index in range(first + digit, first + repeats * radix, radix):
                out[start + index] = twiddle


@kernel
def plan_passes(sides: tuple[int, int], batch: int, first: int, second: int, room: Room) -> Passes:
    """Plan for a block [*sides, batch, LINE], whose result is [batch, outputs, LINE].

    The exponent is negative.
    """
    size, (num_steps, num_twiddles) = sides[0] * sides[1], _count_tables(sides, batch)
    steps, twiddles = take(room, (num_steps, 4), np.int64), take(room, (num_twiddles,), np.complex64)
    rows, step, roots = take(room, (round_up(size, LINE),), np.uint32), 0, 0
    clear(rows, 0, len(rows))
    for side, unit in ((sides[0], sides[1]), (sides[1], 1)):
        length = side
        while length > 1:
            radix = first_radix(length)
            count = size * batch * (length > radix)
            steps[step, 0], steps[step, 1] = radix, size // radix * batch * LINE
            steps[step, 2], steps[step, 3] = roots, roots + radix if count else -1
            for digit in range(radix):
                twiddles[roots + digit] = cmath.rect(1.0, -2 * math.pi * digit / radix)
            _fill_twiddles(twiddles, roots + radix, length, radix, count)
            # Each pass finds the lowest digit that is left of an output's index, and puts it last.
            for output in range(len(rows)):
                digit = output % size // (unit * side // length) % radix
                rows[output] = at(rows, output) * radix + digit * LINE
            step, roots, length = step + 1, roots + radix + count, length // radix
    return Passes(steps, twiddles, rows, first, second)


@kernel
def run_passes(passes: Passes, work: np.ndarray, source: int) -> int:
    """Transform the block at `source`, which may be either buffer. Returns where the result starts."""
    steps, twiddles = passes.steps, passes.twiddles
    target = passes.first if source == passes.second else passes.second
    for step in range(0, steps.size, 4):
        radix, site = at(steps, step), (source, target, at(steps, step + 1), at(steps, step + 3))
        if radix == 8:
            radix8(work, twiddles, site)
        elif radix == 4:
            radix4(work, twiddles, site)
        elif radix == 5:
            radix5(work, twiddles, site)
        elif radix == 2:
            radix2(work, twiddles, site)
        else:
            radix_odd(work, twiddles, site, radix, at(steps, step + 2))
        source, target = target, passes.first + passes.second - target
    return source
