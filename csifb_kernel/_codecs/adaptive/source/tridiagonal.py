"""The leading eigenvectors of a real symmetric tridiagonal matrix, a different one in each lane.

The matrix stands in both parts of its lane. Its eigenvalues and eigenvectors come in *pairs*, the larger in
the real part and the next in the imaginary part. Eigenvalues must lie from 0 to 1. No loop waits for
convergence, so the time is fixed.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.lanes import (
    TINY,
    both,
    conjugate,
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
    vectors: np.ndarray  # [pair, row, lane]


@kernel
def new_tridiagonal(room: Room, size: int, num_pairs: int) -> Tridiagonal:
    lines = take(room, (3, round_up(size * LANES, LINE)), np.complex64)
    return Tridiagonal(lines[0], lines[1], lines[2], take_complex(room, num_pairs * size * LANES))


@kernel
def find_eigenvalues(matrix: Tridiagonal, size: int, num_pairs: int, out: np.ndarray) -> None:
    """The largest, by bisection on a log scale.

    By Sturm's theorem, the minors of I - T / guess change sign once for each eigenvalue above the guess.
    """
    if size == 2:  # which has a formula
        first, second = load(matrix.diagonal, 0), load(matrix.diagonal, LANES)
        middle, gap, coupling = (first + second) * 0.5, (first - second) * 0.5, load(matrix.couplings, LANES)
        radius = root_parts(times_parts(gap, gap) + times_parts(coupling, coupling))
        store(out, 0, (middle + conjugate(radius)) * _NEAR_MISS)
        return
    for pair in range(num_pairs):
        store(out, pair * LANES, both(1 / _FIRST_GUESS))
    for factor in _FACTORS:
        for pair in range(num_pairs):  # in turns, so that one runs while the other waits
            inverse, missing = load(out, pair * LANES), fill(2 * pair + 0.5, 2 * pair + 1.5)
            before, minor, was_negative = zero(), both(1.0), zero()
            for row in range(0, size * LANES, LANES):
                coupling = times_parts(load(matrix.couplings, row), inverse)
                pivot = both(1.0) - times_parts(load(matrix.diagonal, row), inverse)
                coupled = times_parts(times_parts(coupling, coupling), before)
                before, minor = minor, times_parts(pivot, minor) - coupled
                change = negative_parts(minor) - was_negative  # a minor of exactly 0 counts as positive
                missing, was_negative = missing - times_parts(change, change), was_negative + change
            step = both(factor) + negative_parts(missing) * (1 / factor - factor)
            store(out, pair * LANES, times_parts(inverse, step))
    for pair in range(num_pairs):
        store(out, pair * LANES, divide_parts(both(1.0), load(out, pair * LANES)))


@inline
def _solve(matrix: Tridiagonal, start: int, length: int) -> None:
    """Replace the pair at `start` with (T - shift)^-1 times it, from the pivots."""
    vectors, entry = matrix.vectors, zero()
    for row in range(0, length, LANES):
        entry = load(vectors, start + row) - times_parts(load(matrix.couplings, row), entry)
        entry = times_parts(entry, load(matrix.pivots, row))
        store(vectors, start + row, entry)
    for row in range(length - 2 * LANES, -1, -LANES):
        factor = times_parts(load(matrix.couplings, row + LANES), load(matrix.pivots, row))
        entry = load(vectors, start + row) - times_parts(factor, entry)
        store(vectors, start + row, entry)


@inline
def _orthonormalise(vectors: np.ndarray, start: int, length: int) -> None:
    """Gram-Schmidt on the pair at `start`, against the pairs before it and then within itself."""
    for other in range(0, start, length):
        with_real = with_imag = zero()
        for row in range(0, length, LANES):
            own, earlier = load(vectors, start + row), load(vectors, other + row)
            with_real, with_imag = with_real + times_real(own, earlier), with_imag + times_imag(own, earlier)
        for row in range(0, length, LANES):
            along = times_real(with_real, load(vectors, other + row))
            along += times_imag(with_imag, load(vectors, other + row))
            store(vectors, start + row, load(vectors, start + row) - along)
    overlaps = energies = zero()
    for row in range(start, start + length, LANES):
        overlaps += times_real(load(vectors, row), load(vectors, row))
    shares = divide_parts(times_parts(overlaps, fill(0.0, 1.0)), times_real(both(1.0), overlaps) + both(TINY))
    for row in range(start, start + length, LANES):
        rest = load(vectors, row) - times_real(shares, load(vectors, row))
        store(vectors, row, rest)
        energies += times_parts(rest, rest)
    scales = inverse_root(energies)
    for row in range(start, start + length, LANES):
        store(vectors, row, times_parts(load(vectors, row), scales))


@kernel
def find_eigenvectors(matrix: Tridiagonal, size: int, pair: int, values: Vector) -> Vector:
    """By inverse iteration, orthogonal to the earlier ones even if their eigenvalues are equal.

    Returns the eigenvalues again, as the vectors' Rayleigh quotients, which are more exact.
    """
    inverse, length = zero(), size * LANES
    vectors, start = matrix.vectors, pair * length
    for row in range(0, length, LANES):
        coupling = load(matrix.couplings, row)
        pivot = load(matrix.diagonal, row) - values - times_parts(times_parts(coupling, coupling), inverse)
        sign = both(1.0) - negative_parts(pivot) * 2.0
        inverse = divide_parts(sign, larger_parts(times_parts(sign, pivot), both(_LEAST_PIVOT)))
        store(matrix.pivots, row, inverse)
        # The first eigenvector has no negative entry, so a positive start cannot miss it.
        seed = 2 * pair * size + row // LANES
        store(
            vectors, start + row, fill(at(SEEDS, seed).real + 1.5 * (pair == 0), at(SEEDS, seed + size).real)
        )
    for _ in range(_INVERSE_ITERATIONS):
        _solve(matrix, start, length)
        _orthonormalise(vectors, start, length)
    quotients, before = zero(), zero()
    for row in range(0, length, LANES):
        entry, coupled = load(vectors, start + row), times_parts(load(matrix.couplings, row), before)
        quotients += times_parts(entry, times_parts(load(matrix.diagonal, row), entry) + coupled * 2.0)
        before = entry
    return quotients
