"""The fold of a band or a panel about its middle, which makes a plane wave real."""

import numpy as np


def folded(rows: np.ndarray) -> np.ndarray:
    """The fold along the first axis as a unitary map: sums, then i times differences, then any middle."""
    half = len(rows) // 2
    low, high = rows[:half], rows[::-1][:half]
    return np.concatenate(
        [(low + high) * 0.5**0.5, (low - high) * 0.5**0.5 * 1j, rows[half : len(rows) - half]]
    )


def unfolded(rows: np.ndarray) -> np.ndarray:
    """The inverse of `folded`, as complex64. Real rows give mirrored ones."""
    half = len(rows) // 2
    sums, differences = rows[:half] * 0.5**0.5, rows[half : 2 * half] * 0.5**0.5 * 1j
    return np.concatenate(
        [sums - differences, rows[2 * half :], (sums + differences)[::-1]], dtype=np.complex64
    )
