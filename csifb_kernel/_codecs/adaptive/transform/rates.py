"""What the transform knows of the header: the cost of each choice of side information."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline
from ...._compute.vector import at

# The fields that have a table of costs. The three classes follow one another.
STEERING, X_CLASS, Y_CLASS, DELAY_CLASS = range(4)
IMPOSSIBLE = 1 << 30  # the cost of a choice that a payload has no code for


class Rates(NamedTuple):
    costs: np.ndarray
    tables: tuple[int, int, int, int]  # where each field's costs start
    weight: float  # lambda: the misfit that a unit of cost is worth


@inline
def penalty(rates: Rates, field: int, choice: int) -> float:
    cost = at(rates.costs, rates.tables[field] + choice)
    return rates.weight * cost if cost < IMPOSSIBLE else np.inf
