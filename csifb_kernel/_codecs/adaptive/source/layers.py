"""Each subband's leading left singular vectors, by Lanczos steps, with a subband in each lane.

A subband is a matrix B of [antenna, UE antenna x subcarrier]. A few steps on B^H B leave a small
tridiagonal matrix with the same leading eigenvalues. Power iteration would need many times as
many steps to part two layers of similar strength.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.buffers import Room
from ...._compute.jit import inline, kernel
from ...._compute.lanes import (
    TINY,
    add_parts,
    both,
    conjugate,
    divide_parts,
    even_lanes,
    fill,
    inverse_root,
    load_first,
    load_leading,
    load_repeated,
    odd_lanes,
)
from ...._compute.products import Window
from ...._compute.vector import (
    LANES,
    Vector,
    at,
    load,
    store,
    times_i,
    times_imag,
    times_parts,
    times_real,
    zero,
)
from .tridiagonal import SEEDS, Tridiagonal, find_eigenvalues, find_eigenvector, new_tridiagonal

# Added at each step, so that one which finds nothing new still moves on to a new direction.
_NUDGE = 1e-6
# Added to the start, in case its two rows miss a layer altogether. More would slow the usual case.
_FIRST_NUDGE = 1e-3
# A layer below this share of its subband fades out. Rounding error would leave a copy of a stronger one.
_NEGLIGIBLE = 1e-6

# A matrix of vectors: its buffer, and the strides and the numbers of its rows and columns.
_Matrix = tuple[np.ndarray, int, int, int, int]


class Estimate(NamedTuple):
    rows: np.ndarray  # [UE antenna, antenna or beam, column]
    num_subcarriers: int  # the columns that count
    places: np.ndarray  # which row of B each antenna or beam is. The steps start from the first two rows
    num_strong: int  # the other rows are too weak to turn a right singular vector, so the steps skip them
    gain: float  # to about unit power
    taper: float  # UE antenna u is also weighted by taper^u


class Lanczos(NamedTuple):
    band: np.ndarray  # B: [place of an antenna or a beam, UE antenna x subcarrier, lane]
    basis: np.ndarray  # [step, UE antenna x subcarrier, lane]
    left: np.ndarray
    right: np.ndarray
    matrix: Tridiagonal
    strengths: np.ndarray  # [layer, lane]: the squared singular values


@inline
def _count_steps(rank: int) -> int:
    return 2 * max(rank, 2) + 1  # at rank 2, one fewer would lose 0.002 of SGCS


def lanczos_sizes(num_antennas: int, width: int, max_rank: int) -> list[int]:
    steps = _count_steps(max_rank)
    counts = num_antennas * width, steps * width, max(num_antennas, steps), width, max_rank
    return [count * LANES for count in counts]


def new_lanczos(room: Room, num_antennas: int, width: int, max_rank: int) -> Lanczos:
    band, basis, left, right, strengths = map(room.take, lanczos_sizes(num_antennas, width, max_rank))
    matrix = new_tridiagonal(_count_steps(max_rank), max_rank)
    return Lanczos(band, basis, left, right, matrix, strengths)


@inline
def _add(sums: tuple[Vector, Vector], entry: Vector, factor: Vector) -> tuple[Vector, Vector]:
    return sums[0] + times_real(entry, factor), sums[1] + times_imag(entry, factor)


@kernel
def _product(
    matrix: _Matrix, sign: float, vector: np.ndarray, start: int, out: np.ndarray, target: int
) -> None:
    """out = matrix @ vector in each lane. A `sign` of -1 conjugates the matrix."""
    values, row_stride, column_stride, num_rows, num_columns = matrix
    mirror = fill(1.0, sign)
    for top in range(0, num_rows, 4):
        rows = top, min(top + 1, num_rows - 1), min(top + 2, num_rows - 1), min(top + 3, num_rows - 1)
        sums0 = sums1 = sums2 = sums3 = zero(), zero()
        for column in range(num_columns):
            factor, place = load(vector, start + column * LANES), column * column_stride
            sums0 = _add(sums0, load(values, rows[0] * row_stride + place), factor)
            sums1 = _add(sums1, load(values, rows[1] * row_stride + place), factor)
            sums2 = _add(sums2, load(values, rows[2] * row_stride + place), factor)
            sums3 = _add(sums3, load(values, rows[3] * row_stride + place), factor)
        row = top
        for real, imag in (sums0, sums1, sums2, sums3):
            store(out, target + row * LANES, times_parts(real, mirror) + times_i(times_parts(imag, mirror)))
            row = min(row + 1, num_rows - 1)


@kernel
def _energy(values: np.ndarray, start: int, count: int) -> Vector:
    squares, others = zero(), zero()  # two sums, so that neither waits for the last addition
    for index in range(start, start + count * LANES, LANES):
        squares, others = others, squares + times_parts(load(values, index), load(values, index))
    return add_parts(squares + others)


@inline
def _put(band: np.ndarray, index: int, entries: Vector, gain: float, squares: Vector) -> Vector:
    store(band, index, entries * gain)
    return squares + times_parts(entries * gain, entries * gain)


@kernel
def _gather(estimate: Estimate, subband: int, first: int, band: np.ndarray) -> Vector:
    """The subbands from the `first` on, one in each lane, and their energies."""
    channel, num_subcarriers, places, _, gain, taper = estimate
    num_ue_antennas, num_antennas, stride = channel.shape
    left, squares, others = num_subcarriers - first * subband, zero(), zero()
    for ue_antenna in range(num_ue_antennas):
        for antenna in range(num_antennas):
            source = (ue_antenna * num_antennas + antenna) * stride + first * subband
            target = (at(places, antenna) * num_ue_antennas + ue_antenna) * subband * LANES
            if subband == 4:  # NR's usual size, for which shuffles are twice as fast as single loads
                a, b = load_first(channel, source, left), load_first(channel, source + LANES, left - LANES)
                c = load_first(channel, source + 2 * LANES, left - 2 * LANES)
                d = load_first(channel, source + 3 * LANES, left - 3 * LANES)
                a, b, c, d = even_lanes(a, b), odd_lanes(a, b), even_lanes(c, d), odd_lanes(c, d)
                squares = _put(band, target, even_lanes(a, c), gain, squares)
                others = _put(band, target + LANES, even_lanes(b, d), gain, others)
                squares = _put(band, target + 2 * LANES, odd_lanes(a, c), gain, squares)
                others = _put(band, target + 3 * LANES, odd_lanes(b, d), gain, others)
            elif subband == 1:
                squares = _put(band, target, load_first(channel, source, left), gain, squares)
            else:
                for offset in range(subband):
                    count = min((left - offset + subband - 1) // subband, LANES)
                    entries = load_leading(channel, source + offset, subband, count) if count > 0 else zero()
                    squares = _put(band, target + offset * LANES, entries, gain, squares)
        gain *= taper
    return add_parts(squares + others)


@inline
def _start(work: Lanczos, num_rows: int, width: int, scale: Vector) -> None:
    """Start from B^H u, for a u that picks the first two rows. That is half a step for free."""
    second = min(num_rows - 1, 1) * width * LANES
    for column in range(width):
        rows = load(work.band, column * LANES) + load(work.band, second + column * LANES) * at(SEEDS, 1)
        nudge = load_repeated(SEEDS, column % len(SEEDS)) * _FIRST_NUDGE
        store(work.right, column * LANES, times_parts(conjugate(rows), scale) + nudge)


@kernel
def _tridiagonalise(work: Lanczos, num_rows: int, width: int, steps: int, shrink: Vector) -> None:
    basis, left, right, length = work.basis, work.left, work.right, width * LANES
    for step in range(steps):
        now, following = step * length, (step + 1) * length
        energy = _energy(right, 0, width)
        inverse = inverse_root(energy)
        coupling = times_parts(energy, inverse) if step else zero()
        store(work.matrix.couplings, step * LANES, coupling)
        for index in range(0, length, LANES):
            store(basis, now + index, times_parts(load(right, index), inverse))
        _product((work.band, length, LANES, num_rows, width), 1.0, basis, now, left, 0)
        diagonal = times_parts(_energy(left, 0, num_rows), shrink)
        store(work.matrix.diagonal, step * LANES, diagonal)
        if step + 1 == steps:
            break
        _product((work.band, LANES, length, width, num_rows), -1.0, left, 0, right, 0)
        seed = 13 * (step + 1)
        for index in range(0, length, LANES):
            rest = times_parts(load(right, index), shrink) - times_parts(load(basis, now + index), diagonal)
            rest = rest - times_parts(load(basis, max(now - length, 0) + index), coupling)
            store(basis, following + index, rest + load_repeated(SEEDS, seed) * _NUDGE)
            seed = seed + 1 if seed + 1 < len(SEEDS) else 0
        # In exact arithmetic nothing of the earlier steps would be left.
        _product((basis, length, LANES, step + 1, width), -1.0, basis, following, left, 0)
        _product((basis, LANES, length, width, step + 1), 1.0, left, 0, right, 0)
        for index in range(0, length, LANES):
            store(right, index, load(basis, following + index) - load(right, index))


@kernel
def decompose(work: Lanczos, estimate: Estimate, subband: int, first: int, rank: int) -> tuple[Vector, int]:
    """Fill the band, the strengths and what `right_vector` needs, for the subbands from the `first` on.

    Returns each subband's energy, and the number of steps.
    """
    num_antennas, width = estimate.rows.shape[1], len(estimate.rows) * subband
    steps, whole = min(_count_steps(rank), width), _gather(estimate, subband, first, work.band)
    _start(work, num_antennas, width, inverse_root(whole))
    _tridiagonalise(work, estimate.num_strong, width, steps, divide_parts(both(1.0), whole + both(TINY)))
    find_eigenvalues(work.matrix, steps, rank, work.strengths)
    for layer in range(rank):
        value = find_eigenvector(work.matrix, steps, layer, load(work.strengths, layer * LANES))
        store(work.strengths, layer * LANES, times_parts(value, whole))
    return whole, steps


@kernel
def right_vector(work: Lanczos, steps: int, width: int, layer: int, out: np.ndarray, start: int) -> None:
    """Write a layer's right singular vector, as [UE antenna x subcarrier, lane]."""
    length = width * LANES
    for index in range(0, length, LANES):
        combined = zero()
        for step in range(steps):
            weight = load(work.matrix.vectors, (layer * steps + step) * LANES)
            combined += times_parts(load(work.basis, step * length + index), weight)
        store(out, start + index, combined)


@kernel
def find_layers(work: Lanczos, estimate: Estimate, subband: int, rank: int, out: Window) -> None:
    """Write [layer x antenna, subband].

    Each layer has an energy of 1 over all subbands, or less where the channel lacks it.
    """
    num_ue_antennas, num_antennas, _ = estimate.rows.shape
    (columns, _, stride), num_subbands = out, (estimate.num_subcarriers + subband - 1) // subband
    width = num_ue_antennas * subband
    for first in range(0, num_subbands, LANES):
        whole, steps = decompose(work, estimate, subband, first, rank)
        for layer in range(rank):
            band = work.band, width * LANES, LANES, num_antennas, width
            right_vector(work, steps, width, layer, work.right, 0)
            _product(band, 1.0, work.right, 0, work.left, 0)
            scale = (
                inverse_root(_energy(work.left, 0, num_antennas) + whole * _NEGLIGIBLE) * num_subbands**-0.5
            )
            for antenna in range(num_antennas):
                entries = times_parts(load(work.left, at(estimate.places, antenna) * LANES), scale)
                store(columns, (layer * num_antennas + antenna) * stride + first, entries)
