"""The leading eigenvectors of a real symmetric tridiagonal matrix, a different one in each lane.

Every number stands in both parts of its lane. Eigenvalues must lie from 0 to 1. No loop waits for
convergence, so the time is fixed.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import kernel
from ...._compute.simd.lanes import (
    both,
    divide_parts,
    fill,
    inverse_root,
    larger_parts,
    negative_parts,
    root_parts,
)
from ...._compute.simd.vector import (
    LANES,
    LINE,
    Vector,
    at,
    load,
    store,
    times_imag,
    times_parts,
    times_real,
    zero,
)
from ...._compute.structs.arena import Room, take, take_complex
from ...._compute.structs.buffers import round_up

# Each bisection multiplies or divides the guess by one of these. They find an eigenvalue from 2^-24 to 1
# within 0.2%, which leaves inverse iteration an error of 0.2% at a gap of 5%.
_FACTORS = (2.0 ** (6 / 2 ** np.arange(12))).astype(np.float32)
_FIRST_GUESS = 2.0**-12 * 1.01
_NEAR_MISS = 1.0001  # inverse iteration needs a shift that is not exact
_INVERSE_ITERATIONS = 2
_LEAST_PIVOT = 1e-12
# Starting vectors, without the symmetries that a channel might share.
SEEDS = np.exp(2j * np.pi * (np.arange(211) ** 3 * 0.6180339887 % 1)).astype(np.complex64)


class Tridiagonal(NamedTuple):
    diagonal: np.ndarray  # [row, lane]
    couplings: np.ndarray  # of each row to the one before; the first is zero
    pivots: np.ndarray  # their inverses
    vectors: np.ndarray  # [order, row, lane]


@kernel
def new_tridiagonal(room: Room, size: int, count: int) -> Tridiagonal:
    lines = take(room, (3, round_up(size * LANES, LINE)), np.complex64)
    return Tridiagonal(lines[0], lines[1], lines[2], take_complex(room, count * size * LANES))


@kernel
def find_eigenvalues(matrix: Tridiagonal, size: int, count: int, out: np.ndarray) -> None:
    """The `count` largest, by bisection on a log scale, with one in each part of a lane.

    By Sturm's theorem, the minors of I - T / guess change sign once for each eigenvalue above the guess.
    """
    if size == 2:  # which has a formula
        first, second, coupling = (
            load(matrix.diagonal, 0),
            load(matrix.diagonal, LANES),
            load(matrix.couplings, LANES),
        )
        middle, gap = (first + second) * 0.5, (first - second) * 0.5
        radius = root_parts(times_parts(gap, gap) + times_parts(coupling, coupling))
        for order in range(count):
            store(out, order * LANES, (middle + radius * (1.0 - 2 * order)) * _NEAR_MISS)
        return
    for order in range(0, count, 2):
        inverse = both(1 / _FIRST_GUESS)
        for factor in _FACTORS:
            before, minor, was_negative, missing = zero(), both(1.0), zero(), fill(order + 0.5, order + 1.5)
            for row in range(0, size * LANES, LANES):
                coupling = times_parts(load(matrix.couplings, row), inverse)
                pivot = both(1.0) - times_parts(load(matrix.diagonal, row), inverse)
                before, minor = (
                    minor,
                    times_parts(pivot, minor) - times_parts(times_parts(coupling, coupling), before),
                )
                change = negative_parts(minor) - was_negative  # a minor of exactly 0 counts as positive
                missing, was_negative = missing - times_parts(change, change), was_negative + change
            inverse = times_parts(inverse, both(factor) + negative_parts(missing) * (1 / factor - factor))
        values = divide_parts(both(1.0), inverse)
        store(out, order * LANES, times_real(both(1.0), values))
        if order + 1 < count:
            store(out, (order + 1) * LANES, times_imag(both(1.0), values))


@kernel
def find_eigenvector(matrix: Tridiagonal, size: int, order: int, value: Vector) -> Vector:
    """By inverse iteration, orthogonal to the earlier ones even if their eigenvalues are equal.

    Returns the eigenvalue again, as the vector's Rayleigh quotient, which is more exact.
    """
    inverse, length = zero(), size * LANES
    vectors, start = matrix.vectors, order * length
    for row in range(0, length, LANES):
        coupling = load(matrix.couplings, row)
        pivot = load(matrix.diagonal, row) - value - times_parts(times_parts(coupling, coupling), inverse)
        sign = both(1.0) - negative_parts(pivot) * 2.0
        inverse = divide_parts(sign, larger_parts(times_parts(sign, pivot), both(_LEAST_PIVOT)))
        store(matrix.pivots, row, inverse)
        # The first eigenvector has no negative entry, so a positive start cannot miss it.
        store(vectors, start + row, both(at(SEEDS, order * size + row // LANES).real + (0 if order else 1.5)))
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
    quotient, before = zero(), zero()
    for row in range(0, length, LANES):
        entry = load(vectors, start + row)
        image = (
            times_parts(load(matrix.diagonal, row), entry)
            + times_parts(load(matrix.couplings, row), before) * 2.0
        )
        quotient, before = quotient + times_parts(entry, image), entry
    return quotient
