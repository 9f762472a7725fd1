"""The leading eigenvectors of a real symmetric tridiagonal matrix, a different one in each lane.

Every number stands in both parts of its lane. Eigenvalues must lie from 0 to 1. No loop waits for
convergence, so the time is fixed.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.buffers import zeros
from ...._compute.jit import kernel
from ...._compute.lanes import both, divide_parts, inverse_root, larger_parts, negative_parts
from ...._compute.vector import LANES, Vector, at, load, store, times_parts, zero

_BISECTIONS = 18
_INVERSE_ITERATIONS = 2
_LEAST_PIVOT = 1e-9
# Starting vectors, without the symmetries that a channel might share.
SEEDS = np.exp(2j * np.pi * (np.arange(211) ** 3 * 0.6180339887 % 1)).astype(np.complex64)


class Tridiagonal(NamedTuple):
    diagonal: np.ndarray  # [row, lane]
    couplings: np.ndarray  # of each row to the one before; the first is zero
    pivots: np.ndarray  # their inverses
    vectors: np.ndarray  # [order, row, lane]


def new_tridiagonal(size: int, count: int) -> Tridiagonal:
    return Tridiagonal(
        zeros(size * LANES), zeros((size + 1) * LANES), zeros(size * LANES), zeros(count * size * LANES)
    )


@kernel
def _eigenvalue(matrix: Tridiagonal, size: int, order: int) -> Vector:
    """By bisection. The minors of I - T / guess change sign once for each eigenvalue above it."""
    guess, width = both(0.5), 0.5
    for _ in range(_BISECTIONS):
        inverse = divide_parts(both(1.0), guess)
        before, minor, missing = zero(), both(1.0), both(order + 0.5)
        for row in range(0, size * LANES, LANES):
            coupling = times_parts(load(matrix.couplings, row), inverse)
            pivot = both(1.0) - times_parts(load(matrix.diagonal, row), inverse)
            before, minor = (
                minor,
                times_parts(pivot, minor) - times_parts(times_parts(coupling, coupling), before),
            )
            missing = missing - negative_parts(times_parts(minor, before))
        guess = guess + (negative_parts(missing) - both(0.5)) * width
        width /= 2
    return guess


@kernel
def find_eigenvector(matrix: Tridiagonal, size: int, order: int) -> None:
    """By inverse iteration, orthogonal to the earlier ones even if their eigenvalues are equal."""
    value, inverse, length = _eigenvalue(matrix, size, order), zero(), size * LANES
    vectors, start = matrix.vectors, order * length
    for row in range(0, length, LANES):
        coupling = load(matrix.couplings, row)
        pivot = load(matrix.diagonal, row) - value - times_parts(times_parts(coupling, coupling), inverse)
        sign = both(1.0) - negative_parts(pivot) * 2.0
        inverse = divide_parts(sign, larger_parts(times_parts(sign, pivot), both(_LEAST_PIVOT)))
        store(matrix.pivots, row, inverse)
        store(vectors, start + row, both(at(SEEDS, order * size + row // LANES).real))
    for _ in range(_INVERSE_ITERATIONS):
        entry = zero()
        for row in range(0, length, LANES):
            entry = load(vectors, start + row) - times_parts(load(matrix.couplings, row), entry)
            entry = times_parts(entry, load(matrix.pivots, row))
            store(vectors, start + row, entry)
        for row in range(length - 2 * LANES, -1, -LANES):
            factor = times_parts(load(matrix.couplings, row + LANES), load(matrix.pivots, row))
            entry = load(vectors, start + row) - times_parts(factor, entry)
            store(vectors, start + row, entry)
        # The last round, against the vector itself, normalises it.
        for other in range(0, start + 1, length):
            overlap = zero()
            for row in range(0, length, LANES):
                overlap += times_parts(load(vectors, other + row), load(vectors, start + row))
            keep, remove = (inverse_root(overlap), zero()) if other == start else (both(1.0), overlap)
            for row in range(0, length, LANES):
                kept = times_parts(load(vectors, start + row), keep)
                store(vectors, start + row, kept - times_parts(load(vectors, other + row), remove))
