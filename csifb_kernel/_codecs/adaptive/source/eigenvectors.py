"""Input that holds layers already, as the eigenvectors of 3GPP's data sets and Wi-Fi's V matrices do.

Its rows are orthogonal and equally strong, so any mix of them would be a set of singular vectors too.
Weighting row l by 0.7^l makes the rows themselves the singular vectors, in their order.
"""

import numpy as np

from ...._compute.jit import kernel
from ...._compute.simd.lanes import add_parts, fill, leading, negative_parts
from ...._compute.simd.vector import LANES, times_parts, total, zero
from ...._dsp.products import Window, column_overlaps, window_of
from ...._format.geometry import LAYERS_TOLERANCE


@kernel
def holds_layers(channel: np.ndarray, power: float) -> bool:
    """Whether on each subcarrier the rows' Gram matrix G is p I, within a share of p in every entry.

    Here p is the mean of G's diagonal. A lone row has nothing to be orthogonal to, so its p is that of the
    whole band, whose mean power is given. A channel is given up on at the first sign.
    """
    (num_rows, num_antennas, length), values = channel.shape, window_of(channel).values
    size = num_antennas * length
    for column in range(0, length, LANES):
        mean = leading(min(length - column, LANES)) * float(num_antennas) if num_rows == 1 else zero()
        for row in range(0, num_rows * size * (num_rows > 1), size):
            rows = Window(values, row, length)
            mean += column_overlaps(rows, rows, num_antennas, column, length - column) * (
                1 / (power * num_rows)
            )
        mean = times_parts(mean, fill(1.0, 0.0))
        limit = add_parts(times_parts(mean, mean)) * LAYERS_TOLERANCE**2
        for row in range(0, num_rows * size, size):
            for other in range(0, row + 1, size):
                entry = column_overlaps(
                    Window(values, other, length),
                    Window(values, row, length),
                    num_antennas,
                    column,
                    length - column,
                )
                error = entry * (1 / power) - mean * (1.0 if other == row else 0.0)
                if total(negative_parts(limit - add_parts(times_parts(error, error)))).real > 0:
                    return False
    return True
