"""The quantiser's step sizes, and the one that a payload is expected to use.

A step is held as -8 log2(step size), so it equals the attenuation of a variance of one squared step.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline
from ...._compute.simd.vector import at
from ..bitstream.scan import Scan, water_level

COARSEST_STEP, FINEST_STEP = -16, 160
_EIGHTHS = 2 ** (np.arange(8) / 8)


class StepRule(NamedTuple):
    over_water: int  # how much coarser than the water level the expected step is
    most_spacing: int


@inline
def step_size(step: int) -> float:
    """2^(-step / 8), in a tenth of the time of a power."""
    return float(at(_EIGHTHS, -step & 7) * np.int64(1023 + (-step >> 3) << 52).view(np.float64))


@inline
def expected_step(rule: StepRule, scan: Scan, bits: int) -> int:
    return water_level(scan.counts, 1, bits) - rule.over_water


@inline
def step_spacing(rule: StepRule, bits: int) -> int:
    """The distance between the steps on offer. A short payload cannot afford a fine choice."""
    return min(1 if bits >= 512 else 2 if bits >= 128 else 3, rule.most_spacing)


@inline
def signalled_step(rule: StepRule, scan: Scan, bits: int, offset: int) -> int:
    step = expected_step(rule, scan, bits) + offset * step_spacing(rule, bits)
    return min(max(step, COARSEST_STEP), FINEST_STEP)
