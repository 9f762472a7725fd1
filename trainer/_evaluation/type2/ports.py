"""Finding how a data set numbers its ports. Type II's beams are right only in the standard's order."""

import itertools
from typing import NamedTuple

import numpy as np

from ..layers import squared_cosines
from .codebook import Codebook, is_panel, legal_codebooks
from .search import quantised

_STANDARD_AXES = ("polarisation", "column", "row")
# Orders are compared at the longest setting of this many beams. Fewer beams depend more on the order.
_PROBE_BEAMS = 2
# Of SGCS. Equivalent orders differ by less, and then the one that was stated wins.
_NEGLIGIBLE = 0.002


class PortOrder(NamedTuple):
    panel: tuple[int, int]  # columns and rows: N1 and N2
    axes: tuple[str, ...] = _STANDARD_AXES  # from the slowest in the data's port index to the fastest

    @property
    def ports(self) -> np.ndarray:
        """For each of the standard's ports, its index in the data."""
        sizes = dict(zip(_STANDARD_AXES, (2, *self.panel), strict=True))
        indices = np.arange(2 * self.panel[0] * self.panel[1]).reshape([sizes[axis] for axis in self.axes])
        return indices.transpose([self.axes.index(axis) for axis in _STANDARD_AXES]).ravel()

    def codebooks(self, num_subbands: int, rank: int) -> list[Codebook]:
        return legal_codebooks((2 * self.panel[0], self.panel[1]), num_subbands, 1, rank)


def best_order(array: tuple[int, int], layers: np.ndarray) -> PortOrder:
    """The order in which Type II keeps most of some first layers [sample, 1, antenna, subband].

    Either side of `array` may be the one that counts both polarisations.
    """
    num_x, num_y = array
    panels = [(num_x // 2, num_y), *([(num_x, num_y // 2)] if num_y % 2 == 0 else [])]
    orders = [
        PortOrder(panel, axes)
        for panel in filter(is_panel, panels)
        for axes in itertools.permutations(_STANDARD_AXES)
    ]
    # Where two orders are the same but for which side is called the columns, those come before the rows.
    orders.sort(key=lambda order: order.axes.index("row") < order.axes.index("column"))

    def sgcs(order: PortOrder) -> float:
        codebooks = order.codebooks(layers.shape[3], rank=1)
        codebook = [one for one in codebooks if one.num_beams == _PROBE_BEAMS][-1]
        reordered = layers[:, :, order.ports]
        return float(np.nanmean(squared_cosines(reordered, quantised(codebook, reordered))))

    scores = np.array([sgcs(order) for order in orders])
    return orders[np.argmax(scores >= scores.max() - _NEGLIGIBLE)]
