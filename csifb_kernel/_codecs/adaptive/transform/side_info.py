"""Side information: the choices that fix the transform of one report, and what each costs to send."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline
from ...._compute.simd.vector import at

# The fields that have a table of costs. The three classes follow one another.
STEERING, X_CLASS, Y_CLASS, DELAY_CLASS = range(4)
IMPOSSIBLE = 1 << 30  # the cost of a choice that a payload has no code for

Classes = tuple[int, int, int]  # of x, y and delay


class SideInfo(NamedTuple):
    timing: int
    steering: int
    classes: Classes


class Rates(NamedTuple):
    costs: np.ndarray
    tables: tuple[int, int, int, int]  # where each field's costs start
    weight: float  # lambda: the misfit that a unit of cost is worth


@inline
def penalty(rates: Rates, field: int, choice: int) -> float:
    cost = at(rates.costs, rates.tables[field] + choice)
    return rates.weight * cost if cost < IMPOSSIBLE else np.inf
