"""A dense or triangular matrix times a vector, read from memory in one straight line."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import kernel
from ..._compute.simd.vector import LANES, LINE, at, load, prefetch, store, times_i, zero

PANEL_ROWS = 4 * LANES
_VALUES_AHEAD = 256


class PanelMatrix(NamedTuple):
    """Bands of rows, column by column, without each band's leading and trailing zeros."""

    spans: np.ndarray  # per panel: first value, first column, column past the last
    values: np.ndarray


@kernel
def multiply_panels(
    matrix: PanelMatrix, num_rows: int, num_columns: int, vector: np.ndarray, out: np.ndarray
) -> None:
    """out = matrix[:num_rows, :num_columns] @ vector, with the rows rounded up to a whole panel."""
    values = matrix.values
    for panel in range((num_rows + PANEL_ROWS - 1) // PANEL_ROWS):
        index, first, stop = matrix.spans[panel, 0], matrix.spans[panel, 1], matrix.spans[panel, 2]
        # Products with the real and the imaginary part are summed apart: no shuffle in the loop.
        real0, real1, real2, real3 = zero(), zero(), zero(), zero()
        imag0, imag1, imag2, imag3 = zero(), zero(), zero(), zero()
        for column in range(first, min(stop, num_columns)):
            for line in range(0, PANEL_ROWS, LINE):
                prefetch(values, index + line + _VALUES_AHEAD)
            entry = at(vector, column)
            a, b = load(values, index), load(values, index + LANES)
            c, d = load(values, index + 2 * LANES), load(values, index + 3 * LANES)
            real0, imag0 = real0 + a * entry.real, imag0 + a * entry.imag
            real1, imag1 = real1 + b * entry.real, imag1 + b * entry.imag
            real2, imag2 = real2 + c * entry.real, imag2 + c * entry.imag
            real3, imag3 = real3 + d * entry.real, imag3 + d * entry.imag
            index += PANEL_ROWS
        row = panel * PANEL_ROWS
        store(out, row, real0 + times_i(imag0))
        store(out, row + LANES, real1 + times_i(imag1))
        store(out, row + 2 * LANES, real2 + times_i(imag2))
        store(out, row + 3 * LANES, real3 + times_i(imag3))
