"""The quantiser's steps on offer, and the one that a payload is expected to use.

A step counts eighths of an octave below 1, so that a level of the same number is its square.
"""

from typing import NamedTuple

from ...._compute.jit import inline, kernel
from ...._compute.vector import at
from .entries import Scan

COARSEST_STEP, FINEST_STEP = -16, 160


class StepRule(NamedTuple):
    over_water: int  # how much coarser than the water level the expected step is
    order: int  # of the Golomb code for the offset from it
    most_spacing: int
    reach: int  # coefficients expected this far below the squared step are left out


@kernel
def expected_step(rule: StepRule, scan: Scan, bits: int) -> int:
    """By reverse water-filling: lowering the water a level costs each coefficient above it 1/4 bit."""
    water = above = quarter_bits = 0
    while quarter_bits < 4 * bits and water < FINEST_STEP:
        above += at(scan.counts, water)
        water, quarter_bits = water + 1, quarter_bits + above
    return water - rule.over_water


@inline
def step_spacing(rule: StepRule, bits: int) -> int:
    """Levels between the steps on offer. A short payload cannot afford a fine choice."""
    return min(1 if bits >= 512 else 2 if bits >= 128 else 3, rule.most_spacing)
