"""The unnormalised DFT along the leading axes of a block that is one cache line wide.

The passes bounce between two buffers, which for a usual channel both stay in the first cache.
"""

import math
from typing import NamedTuple

import numpy as np

from .buffers import aligned, round_up
from .butterflies import radix2, radix4, radix5, radix8, radix_odd
from .jit import kernel
from .vector import LINE, at


class Passes(NamedTuple):
    steps: np.ndarray  # rows of radix, gap between inputs, first root of unity, first twiddle
    twiddles: np.ndarray
    rows: np.ndarray  # where in the result each output lies, padded to a whole line
    first: int  # where each of the two buffers starts
    second: int


def radices(length: int) -> list[int]:
    """Factors of a length, with the ones that have a butterfly of their own first."""
    factors = []
    for radix in (8, 4, 2, *range(3, length + 1, 2)):
        while length % radix == 0:
            factors.append(radix)
            length //= radix
    return factors


def plan_passes(sides: tuple[int, ...], start: int, batch: int = 1) -> Passes:
    """Plan for a block [*sides, batch, LINE], whose result is [batch, outputs, LINE].

    The buffers lie from `start` on. The exponent is negative.
    """
    size, padded = math.prod(sides), round_up(math.prod(sides), LINE)
    steps: list[tuple[int, ...]] = []
    twiddles, outputs = [np.ones(1, np.complex128)], np.zeros(1, np.int64)
    for axis, side in enumerate(sides):
        length = side
        for radix in radices(side):
            roots, digits, rest = sum(map(len, twiddles)), np.arange(radix), length // radix
            steps.append((radix, size // radix * batch * LINE, roots, roots + radix if rest > 1 else -1))
            twiddles.append(np.exp(-2j * np.pi * digits / radix))
            if rest > 1:
                turns = np.outer(np.arange(rest).repeat(size // length * batch), digits) / length
                twiddles.append(np.exp(-2j * np.pi * turns).ravel())
            # Each pass finds the lowest digit that is left of an output's index, and puts it last.
            outputs = np.add.outer(outputs, digits * (side // length) * math.prod(sides[axis + 1 :])).ravel()
            length = rest
    return Passes(
        aligned(np.reshape(steps, (-1, 4)), np.int64),
        aligned(np.concatenate(twiddles)),
        aligned(LINE * np.concatenate([np.argsort(outputs), np.arange(size, padded)]), np.uint32),
        start,
        start + padded * batch * LINE,
    )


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
