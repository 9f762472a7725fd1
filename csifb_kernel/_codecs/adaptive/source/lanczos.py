"""Each subband's modes, its leading singular values and vectors, by Lanczos steps in each lane.

A subband is a matrix B of [antenna, subcarrier x UE antenna]. A few steps on B^H B leave a small
tridiagonal matrix with the same leading eigenvalues. Power iteration would need many times as
many steps to part two layers of similar strength.

Across a subband of four, most channels are nearly a straight line. So B's columns hold the four discrete
Legendre coefficients in the place of the subcarriers, and the search leaves out those that are only noise.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import (
    TINY,
    add_parts,
    both,
    conjugate,
    deinterleave,
    divide_parts,
    fill,
    inverse_root,
    larger_parts,
    leading,
    load_first,
    load_leading,
    load_repeated,
    swap_parts,
)
from ...._compute.simd.vector import (
    LANES,
    Vector,
    at,
    load,
    store,
    times_imag,
    times_parts,
    times_real,
    total,
    zero,
)
from ...._compute.structs.arena import Room, take, take_complex
from ...._compute.structs.buffers import round_up
from ...._dsp.products import Window, clear, window_of
from .estimate import Estimate
from .tridiagonal import SEEDS, Tridiagonal, find_eigenvalues, find_eigenvectors, new_tridiagonal

# Added at each step, so that one which finds nothing new still moves on to a new direction.
_NUDGE = 1e-6
# Added to the start, in case its two rows miss a layer altogether. More would slow the usual case.
_FIRST_NUDGE = 1e-3
# A layer below this share of its subband fades out. Rounding error would leave a copy of a stronger one.
_NEGLIGIBLE = 1e-6
_LEAST_SIGNAL = 0.02
# The signal that the search may leave out, over the strength of the weakest mode. This loses about 0.0003
# of SGCS, and the loss grows with its square.
_MOST_LEFT_OUT = 0.035
_USUAL_WEAKEST = 0.7  # that mode's share of the energy, times the square of the number of modes
_LEGENDRE = 4  # the subband that has such columns: NR's usual size
_NEAR, _FAR = 20**-0.5, 3 * 20**-0.5  # the slope's weights


class _Matrix(NamedTuple):
    """Of vectors."""

    values: np.ndarray
    row_stride: int
    column_stride: int
    num_rows: int
    num_columns: int


class ModeBuffers(NamedTuple):
    """B is about the sum of sqrt(strength) * layer * receiver^H. A block is a vector of subbands."""

    layers: (
        np.ndarray
    )  # [mode x antenna, subband]. Each has an energy of 1, or less where the channel lacks it
    receivers: np.ndarray  # [block, mode, subcarrier x UE antenna, lane]
    strengths: (
        np.ndarray
    )  # [block, mode, lane], for an estimate at unit power. After the last mode, what is left
    noise_gains: np.ndarray  # each layer's share of noise, for each unit of it in the estimate


class Modes(NamedTuple):
    buffers: ModeBuffers
    num_modes: int
    num_ue_antennas: int
    num_antennas: int
    num_subbands: int
    subband: int
    num_subcarriers: int
    mirror: float  # -1 if the receivers are conjugated, otherwise 1
    signal: float  # the estimate's shares
    noise: float


class Lanczos(NamedTuple):
    subband: int
    band: np.ndarray  # B: [place of an antenna or a beam, subcarrier or coefficient x UE antenna, lane]
    gram: np.ndarray  # B^H B, if it is small
    basis: np.ndarray  # [step, column of B, lane]
    left: np.ndarray
    right: np.ndarray
    matrix: Tridiagonal
    eigenvalues: np.ndarray  # [pair of modes, lane]


@inline
def _count_steps(rank: int) -> int:
    return 2 * max(rank, 2) + 1  # at rank 2, one fewer would lose 0.002 of SGCS


@kernel
def new_lanczos(room: Room, own: Room, subband: int, num_antennas: int, width: int, max_rank: int) -> Lanczos:
    steps = _count_steps(max_rank)
    band, basis = take_complex(room, num_antennas * width * LANES), take_complex(room, steps * width * LANES)
    left, right = take_complex(room, max(num_antennas, steps) * LANES), take_complex(room, width * LANES)
    gram = take_complex(room, min(width, 2 * steps) ** 2 * LANES)
    num_pairs = (max_rank + 1) // 2
    matrix = new_tridiagonal(own, steps, num_pairs)
    return Lanczos(subband, band, gram, basis, left, right, matrix, take_complex(own, num_pairs * LANES))


@kernel
def new_mode_buffers(
    room: Room, own: Room, num_antennas: int, num_subbands: int, width: int, max_rank: int
) -> ModeBuffers:
    stride = round_up(num_subbands, LANES)
    return ModeBuffers(
        take(room, (max_rank * num_antennas, stride), np.complex64),
        take_complex(room, max_rank * width * stride),
        take_complex(room, (max_rank + 1) * stride),
        take(own, (max_rank,), np.float64),
    )


@inline
def receiver_at(modes: Modes, first: int, mode: int) -> int:
    """Where it starts, in the block whose `first` subband is given."""
    return (first * modes.num_modes + mode * LANES) * modes.num_ue_antennas * modes.subband


@inline
def strength_at(modes: Modes, first: int, mode: int) -> int:
    return first * (modes.num_modes + 1) + mode * LANES


@inline
def _add(sums: tuple[Vector, Vector], entry: Vector, factor: Vector) -> tuple[Vector, Vector]:
    return sums[0] + times_real(entry, factor), sums[1] + times_imag(entry, factor)


@kernel
def _product(matrix: _Matrix, sign: float, vector: Window, out: np.ndarray, target: int) -> None:
    """out = matrix @ vector in each lane. A `sign` of -1 conjugates the matrix."""
    keep_apart()
    values, row_stride, column_stride, num_rows, num_columns = matrix
    mirror, turn = fill(1.0, sign), fill(-sign, 1.0)
    for top in range(0, num_rows, 4):
        rows = top, min(top + 1, num_rows - 1), min(top + 2, num_rows - 1), min(top + 3, num_rows - 1)
        sums0 = sums1 = sums2 = sums3 = zero(), zero()
        for column in range(num_columns):
            factor, place = load(vector.values, vector.start + column * vector.stride), column * column_stride
            sums0 = _add(sums0, load(values, rows[0] * row_stride + place), factor)
            sums1 = _add(sums1, load(values, rows[1] * row_stride + place), factor)
            sums2 = _add(sums2, load(values, rows[2] * row_stride + place), factor)
            sums3 = _add(sums3, load(values, rows[3] * row_stride + place), factor)
        row = top
        for real, imag in (sums0, sums1, sums2, sums3):
            store(out, target + row * LANES, times_parts(real, mirror) + times_parts(swap_parts(imag), turn))
            row = min(row + 1, num_rows - 1)


@kernel
def _energy(values: np.ndarray, start: int, count: int) -> Vector:
    squares, others = zero(), zero()  # two sums, so that neither waits for the last addition
    for index in range(start, start + count * LANES, LANES):
        squares, others = others, squares + times_parts(load(values, index), load(values, index))
    return add_parts(squares + others)


@inline
def _put(band: np.ndarray, index: int, entries: Vector, squares: Vector) -> Vector:
    store(band, index, entries)
    return squares + times_parts(entries, entries)


@kernel
def _gather(estimate: Estimate, subband: int, first: int, band: np.ndarray) -> tuple[Vector, Vector, Vector]:
    """The subbands from the `first` on, one in each lane.

    Returns their energies, and the parts of those in the last two Legendre coefficients and in the last.
    """
    keep_apart()
    channel, places, gain = estimate.rows, estimate.places, estimate.gain
    num_ue_antennas, num_antennas, stride = channel.shape
    left, step = estimate.num_subcarriers - first * subband, num_ue_antennas * LANES
    means = slopes = bends = twists = zero()
    for ue_antenna in range(num_ue_antennas):
        for antenna in range(num_antennas):
            source = (ue_antenna * num_antennas + antenna) * stride + first * subband
            target = at(places, antenna) * subband * step + ue_antenna * LANES
            if subband == _LEGENDRE:
                a, b = load_first(channel, source, left), load_first(channel, source + LANES, left - LANES)
                c = load_first(channel, source + 2 * LANES, left - 2 * LANES)
                d = load_first(channel, source + 3 * LANES, left - 3 * LANES)
                a, b, c, d = deinterleave(a, b, c, d)
                ends, middles, far, near = (d + a) * (gain / 2), (c + b) * (gain / 2), d - a, c - b
                means, bends = (
                    _put(band, target, ends + middles, means),
                    _put(band, target + 2 * step, ends - middles, bends),
                )
                slopes = _put(band, target + step, far * (gain * _FAR) + near * (gain * _NEAR), slopes)
                twists = _put(band, target + 3 * step, far * (gain * _NEAR) - near * (gain * _FAR), twists)
            elif subband == 1:
                means, slopes = slopes, _put(band, target, load_first(channel, source, left) * gain, means)
            else:
                for offset in range(subband):
                    count = min((left - offset + subband - 1) // subband, LANES)
                    entries = load_leading(channel, source + offset, subband, count) if count > 0 else zero()
                    means = _put(band, target + offset * step, entries * gain, means)
        gain *= estimate.taper
    return add_parts(means + slopes + bends + twists), add_parts(bends + twists), add_parts(twists)


@inline
def _to_subcarriers(receiver: np.ndarray, start: int, step: int) -> None:
    """From Legendre coefficients that lie `step` apart."""
    for index in range(start, start + step, LANES):
        mean, slope = load(receiver, index) * 0.5, load(receiver, index + step)
        bend, twist = load(receiver, index + 2 * step) * 0.5, load(receiver, index + 3 * step)
        far, near = slope * _FAR + twist * _NEAR, slope * _NEAR - twist * _FAR
        store(receiver, index, mean + bend - far)
        store(receiver, index + step, mean - bend - near)
        store(receiver, index + 2 * step, mean - bend + near)
        store(receiver, index + 3 * step, mean + bend + far)


@inline
def _count_columns(
    estimate: Estimate, modes: Modes, first: int, energies: tuple[Vector, Vector, Vector], weakest: float
) -> int:
    """Of B, that the search needs if the weakest mode has that share of the energy.

    A short subband ends in zeros, over which a smooth receiver would spread, so its block needs them all.
    """
    count = modes.subband
    has_short = modes.num_subcarriers % _LEGENDRE != 0 and first + LANES >= modes.num_subbands
    if count == _LEGENDRE and not has_short:
        whole, allowed = total(energies[0]).real, _MOST_LEFT_OUT * weakest
        noise = 0.0 if estimate.is_in_beams else estimate.noise / _LEGENDRE  # what denoising leaves is smooth
        count -= total(energies[2]).real < whole * (allowed / 2 + noise)
        count -= count < _LEGENDRE and total(energies[1]).real < whole * (allowed + 2 * noise)
    return modes.num_ue_antennas * (
        count if count * modes.num_ue_antennas >= modes.num_modes else modes.subband
    )


@inline
def _start(band: _Matrix, scale: Vector, out: np.ndarray) -> None:
    """Start from B^H u, for a u that picks the first two rows. That is half a step for free."""
    second = min(band.num_rows - 1, 1) * band.row_stride
    for column in range(band.num_columns):
        rows = load(band.values, column * LANES) + load(band.values, second + column * LANES) * at(SEEDS, 1)
        nudge = load_repeated(SEEDS, column % len(SEEDS)) * _FIRST_NUDGE
        store(out, column * LANES, times_parts(conjugate(rows), scale) + nudge)


@inline
def _transposed(matrix: _Matrix, num_columns: int) -> _Matrix:
    """Its first columns, as rows."""
    return _Matrix(matrix.values, matrix.column_stride, matrix.row_stride, num_columns, matrix.num_rows)


@inline
def _fill_gram(band: _Matrix, out: np.ndarray) -> None:
    """The transpose of B^H B."""
    width = band.num_columns
    for column in range(width):
        count = min(round_up(column + 1, 4), width)  # `_product` finds four at a time
        own = Window(band.values, column * LANES, band.row_stride)
        _product(_transposed(band, count), -1.0, own, out, column * width * LANES)
        for row in range(column // 4 * 4):
            store(out, (row * width + column) * LANES, conjugate(load(out, (column * width + row) * LANES)))


@kernel
def _tridiagonalise(work: Lanczos, band: _Matrix, steps: int, shrink: Vector) -> None:
    """Forming B^H B costs a step for every four of its rows, and then makes each step cheap."""
    keep_apart()
    basis, left, right, width = work.basis, work.left, work.right, band.num_columns
    length, has_gram = width * LANES, width <= 2 * steps
    if has_gram:
        _fill_gram(band, work.gram)
    for step in range(steps):
        now, following = step * length, (step + 1) * length
        energy = _energy(right, 0, width)
        inverse = inverse_root(energy)
        coupling = times_parts(energy, inverse) if step else zero()
        store(work.matrix.couplings, step * LANES, coupling)
        for index in range(0, length, LANES):
            store(basis, now + index, times_parts(load(right, index), inverse))
        if has_gram:
            _product(
                _Matrix(work.gram, LANES, length, width, width), 1.0, Window(basis, now, LANES), right, 0
            )
            energy = zero()
            for index in range(0, length, LANES):
                energy += times_parts(load(basis, now + index), load(right, index))
            energy = add_parts(energy)
        else:
            _product(band, 1.0, Window(basis, now, LANES), left, 0)
            energy = _energy(left, 0, band.num_rows)
        diagonal = times_parts(energy, shrink)
        store(work.matrix.diagonal, step * LANES, diagonal)
        if step + 1 == steps:
            break
        if not has_gram:
            _product(_transposed(band, width), -1.0, Window(left, 0, LANES), right, 0)
        seed = 13 * (step + 1)
        for index in range(0, length, LANES):
            rest = times_parts(load(right, index), shrink) - times_parts(load(basis, now + index), diagonal)
            rest = rest - times_parts(load(basis, max(now - length, 0) + index), coupling)
            store(basis, following + index, rest + load_repeated(SEEDS, seed) * _NUDGE)
            seed = seed + 1 if seed + 1 < len(SEEDS) else 0
        # In exact arithmetic nothing of the earlier steps would be left.
        earlier = _Matrix(basis, length, LANES, step + 1, width)
        _product(earlier, -1.0, Window(basis, following, LANES), left, 0)
        _product(_transposed(earlier, width), 1.0, Window(left, 0, LANES), right, 0)
        for index in range(0, length, LANES):
            store(right, index, load(basis, following + index) - load(right, index))


@inline
def _part_of(pair: Vector, which: int, factor: Vector) -> Vector:
    return times_imag(factor, pair) if which else times_real(factor, pair)


@kernel
def _decompose(work: Lanczos, band: _Matrix, taper: float, whole: Vector, first: int, modes: Modes) -> float:
    """Write the strengths and receivers of the subbands from the `first` on, whose energies are `whole`.

    Returns the weakest mode's share of them.
    """
    keep_apart()
    width, out = band.num_columns, modes.buffers
    steps = min(_count_steps(modes.num_modes), width)
    _start(band, inverse_root(whole), work.right)
    _tridiagonalise(work, band, steps, divide_parts(both(1.0), whole + both(TINY)))
    find_eigenvalues(work.matrix, steps, (modes.num_modes + 1) // 2, work.eigenvalues)
    rest, values, value, untaper = whole, zero(), zero(), 1.0  # a tapered UE antenna is a mode of its own
    for mode in range(modes.num_modes):
        pair = mode // 2
        if mode % 2 == 0:
            values = find_eigenvectors(work.matrix, steps, pair, load(work.eigenvalues, pair * LANES))
        value = _part_of(values, mode % 2, both(1.0))
        store(out.strengths, strength_at(modes, first, mode), times_parts(value, whole) * untaper)
        rest, untaper, start = (
            rest - times_parts(value, whole),
            untaper / taper**2,
            receiver_at(modes, first, mode),
        )
        for step in range(0, steps * LANES, LANES):
            weights = load(work.matrix.vectors, pair * steps * LANES + step)
            store(work.left, step, _part_of(weights, mode % 2, fill(1.0, 0.0)))
        steps_taken = _Matrix(work.basis, LANES, width * LANES, width, steps)
        _product(steps_taken, 1.0, Window(work.left, 0, LANES), out.receivers, start)
        clear(out.receivers, start + width * LANES, start + band.row_stride)
    store(out.strengths, strength_at(modes, first, modes.num_modes), larger_parts(rest, zero()))
    return total(times_parts(value, whole)).real / (total(whole).real + TINY)


@kernel
def find_modes(work: Lanczos, estimate: Estimate, count: int, num_layers: int, out: ModeBuffers) -> Modes:
    """The `count` strongest. Only the first `num_layers` get their layer, B times the receiver.

    A layer's noise gain is the mean over the subbands of (antennas - 1) / strength.
    """
    (num_ue_antennas, num_antennas, _), (layers, _, stride) = estimate.rows.shape, window_of(out.layers)
    num_subbands, width = (
        (estimate.num_subcarriers + work.subband - 1) // work.subband,
        num_ue_antennas * work.subband,
    )
    modes = Modes(
        out,
        count,
        num_ue_antennas,
        num_antennas,
        num_subbands,
        work.subband,
        estimate.num_subcarriers,
        -1.0 if estimate.is_in_beams else 1.0,
        max(estimate.signal, _LEAST_SIGNAL),
        estimate.noise,
    )
    weakest = _USUAL_WEAKEST / (count * count)
    clear(out.noise_gains, 0, num_layers)
    for first in range(0, num_subbands, LANES):
        energies = _gather(estimate, work.subband, first, work.band)
        whole, num_columns, needed = energies[0], 0, _count_columns(estimate, modes, first, energies, weakest)
        while needed > num_columns:  # a second time if the modes turn out to be weaker
            strong = _Matrix(work.band, width * LANES, LANES, estimate.num_strong, needed)
            weakest = _decompose(work, strong, estimate.taper, whole, first, modes)
            num_columns, needed = needed, _count_columns(estimate, modes, first, energies, weakest)
        band = _Matrix(work.band, width * LANES, LANES, num_antennas, num_columns)
        for layer in range(num_layers):
            _product(band, 1.0, Window(out.receivers, receiver_at(modes, first, layer), LANES), work.left, 0)
            energy = _energy(work.left, 0, num_antennas) + whole * _NEGLIGIBLE
            scale = inverse_root(energy) * num_subbands**-0.5
            in_band = times_parts(scale, leading(min(num_subbands - first, LANES)))
            out.noise_gains[layer] += total(times_parts(in_band, in_band)).real * (num_antennas - 1)
            for antenna in range(num_antennas):
                entries = times_parts(load(work.left, at(estimate.places, antenna) * LANES), scale)
                store(layers, (layer * num_antennas + antenna) * stride + first, entries)
        for mode in range(count * (work.subband == _LEGENDRE)):
            _to_subcarriers(out.receivers, receiver_at(modes, first, mode), num_ue_antennas * LANES)
    return modes
