"""The Wiener filter of one vector of cells, with a cell in each lane. A real number stands in both parts.

With x0 the newest value of a cell and x1 to x3 the earlier ones, R[i, j] is the mean of xi conj(xj)
over views and time. The taps a minimise |x0 - a1 x1 - a2 x2 - a3 x3|^2, so they solve

    sum over k of a[k] R[k, j] = R[0, j]   for j = 1, 2, 3

R is averaged forwards and backwards, as a stationary process looks the same reversed and conjugated.
That is the modified covariance method.
"""

from typing import NamedTuple

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.simd.lanes import (
    TINY,
    add_parts,
    both,
    conjugate,
    divide_parts,
    fill,
    inverse_root,
    larger_parts,
    swap_parts,
    times,
    times_conjugate,
)
from .._compute.simd.vector import (
    LINE,
    Vector,
    load,
    store,
    times_i,
    times_imag,
    times_parts,
    times_real,
    zero,
)
from .state import COVARIANCE_SLOTS

_LOADING = 1e-4  # of a cell's own power. It keeps float32 stable, and more costs accuracy at high SNR
_FRACTION_DIGITS = 6

Taps = tuple[Vector, Vector, Vector, Vector]  # for x0 to x3
Halves = tuple[Vector, Vector]  # of a complex product, which are joined after the sum to spare shuffles


class Covariance(NamedTuple):
    r00: Vector
    r11: Vector
    r22: Vector
    r33: Vector
    r01: Vector
    r12: Vector
    r23: Vector
    r02: Vector
    r13: Vector
    r03: Vector


class Filter(NamedTuple):
    a1: Vector
    a2: Vector
    a3: Vector
    error: Vector  # the power that the prediction misses
    turn: Vector  # its phase is what the mean Doppler shift adds in one interval


class Products(NamedTuple):
    """One snapshot, summed over the views, with the terms together that the symmetry makes equal."""

    outer: Vector  # |x0|^2 + |x3|^2, with the squares of the two parts apart
    inner: Vector  # |x1|^2 + |x2|^2
    r01: Halves  # with r23
    r12: Halves
    r02: Halves  # with r13
    r03: Halves


@inline
def no_products() -> Products:
    none = zero(), zero()
    return Products(zero(), zero(), none, none, none, none)


@inline
def _add_product(sums: Halves, newer: Vector, older: Vector) -> Halves:
    return sums[0] + times_parts(newer, older), sums[1] + times_parts(swap_parts(newer), older)


@inline
def add_products(sums: Products, x: Taps) -> Products:
    x0, x1, x2, x3 = x
    return Products(
        sums.outer + times_parts(x0, x0) + times_parts(x3, x3),
        sums.inner + times_parts(x1, x1) + times_parts(x2, x2),
        _add_product(_add_product(sums.r01, x0, x1), x2, x3),
        _add_product(sums.r12, x1, x2),
        _add_product(_add_product(sums.r02, x0, x2), x1, x3),
        _add_product(sums.r03, x0, x3),
    )


@inline
def _joined(sums: Halves, gain: float) -> Vector:
    """`gain` times the sum of newer * conj(older)."""
    real, imag = sums[0] + swap_parts(sums[0]), swap_parts(sums[1]) - sums[1]
    return times_parts(real, fill(gain, 0.0)) + times_parts(imag, fill(0.0, gain))


@inline
def first_covariance(sums: Products, count: int, num_views: int) -> Covariance:
    """From a snapshot of two estimates as (x0, x1, x1, x1), or of three as (x0, x1, x1, x2).

    The taps that it says nothing of come out as zero.
    """
    mean, none = 0.5 / num_views, zero()
    outer, inner, far = (
        add_parts(sums.outer) * mean,
        add_parts(sums.inner) * mean,
        _joined(sums.r03, 2 * mean),
    )
    if count == 2:
        return Covariance(outer, outer, outer, outer, far, none, none, none, none, none)
    near = _joined(sums.r01, mean)
    return Covariance(outer, inner, outer, outer, near, near, none, far, none, none)


@inline
def _first_slot(cell: int) -> int:
    return cell + (COVARIANCE_SLOTS - 1) * (cell & -LINE)


@inline
def _blend(covariances: np.ndarray, place: int, value: Vector, keep: float) -> Vector:
    store(covariances, place, load(covariances, place) * keep + value)
    return load(covariances, place)


@inline
def learn(covariances: np.ndarray, cell: int, sums: Products, share: float, num_views: int) -> Covariance:
    """Give a snapshot that share of the running mean, whose symmetry leaves five slots to store."""
    start, mean, keep = _first_slot(cell), 0.5 * share / num_views, 1 - share
    outer, inner = add_parts(sums.outer), add_parts(sums.inner)
    powers = times_parts(outer, fill(mean, 0.0)) + times_parts(inner, fill(0.0, mean))
    powers = _blend(covariances, start, powers, keep)
    r01 = _blend(covariances, start + LINE, _joined(sums.r01, mean), keep)
    r12 = _blend(covariances, start + 2 * LINE, _joined(sums.r12, 2 * mean), keep)
    r02 = _blend(covariances, start + 3 * LINE, _joined(sums.r02, mean), keep)
    r03 = _blend(covariances, start + 4 * LINE, _joined(sums.r03, 2 * mean), keep)
    outer, inner = times_real(both(1.0), powers), times_imag(both(1.0), powers)
    return Covariance(outer, inner, inner, outer, r01, r12, r01, r02, r02, r03)


@inline
def _explained(factor: Vector, correlation: Vector) -> Vector:
    return add_parts(times_parts(factor, correlation))


@inline
def solve(r: Covariance, loading: float) -> Filter:
    """By LDL factorisation, with `loading` added to the diagonal against the errors of a short mean."""
    extra = (r.r00 + r.r11) * (_LOADING / 2) + both(loading + TINY)
    first = divide_parts(both(1.0), r.r11 + extra)
    l0, l2, l3 = times_parts(r.r01, first), times_parts(r.r12, first), times_parts(r.r13, first)
    # What is left after x1 has explained what it can:
    r02, r03, r23 = r.r02 - times(l0, r.r12), r.r03 - times(l0, r.r13), r.r23 - times_conjugate(r.r13, l2)
    second = divide_parts(both(1.0), larger_parts(r.r22 + extra - _explained(l2, r.r12), extra))
    m0, m3 = times_parts(r02, second), times_parts(r23, second)
    # And after x2:
    r03 = r03 - times(m0, r23)
    r33 = r.r33 + extra - _explained(l3, r.r13) - _explained(m3, r23)
    a3 = divide_parts(r03, larger_parts(r33, extra))
    a2 = m0 - times_conjugate(a3, m3)
    a1 = l0 - times_conjugate(a2, l2) - times_conjugate(a3, l3)
    error = r.r00 - _explained(l0, r.r01) - _explained(m0, r02) - _explained(a3, r03)
    return Filter(a1, a2, a3, larger_parts(error, both(TINY)), r.r01)


@inline
def _three_taps(taps: Taps, x: Taps) -> Vector:
    real = times_real(x[0], taps[0]) + times_real(x[1], taps[1]) + times_real(x[2], taps[2])
    return real + times_i(times_imag(x[0], taps[0]) + times_imag(x[1], taps[1]) + times_imag(x[2], taps[2]))


@inline
def apply(taps: Taps, x: Taps) -> Vector:
    return _three_taps(taps, x) + times(x[3], taps[3])


@inline
def one_step(wiener: Filter, share: float, x: Taps) -> Vector:
    """The next value, with that share of the newest mixed in."""
    return _three_taps(with_newest((wiener.a1, wiener.a2, wiener.a3, zero()), share), x)


@inline
def _unit(phasor: Vector) -> Vector:
    phasor = phasor + fill(1e-12, 0.0)
    return times_parts(phasor, inverse_root(add_parts(times_parts(phasor, phasor))))


@inline
def learnt_turn(covariances: np.ndarray, cell: int) -> Vector:
    """The phasor of what each cell's mean Doppler shift adds in one interval."""
    return _unit(load(covariances, _first_slot(cell) + LINE))


@kernel
def taps_ahead(wiener: Filter, noise: float, ahead: float) -> Taps:
    """The taps for any time ahead.

    At 0 they take the noise's share out of the innovation, x0 - noise / error * (x0 - a . x). Each whole
    step applies the filter to its own output. Between two steps they interpolate linearly, at baseband
    about the cell's mean Doppler shift.
    """
    a1, a2, a3, error, turn = wiener
    share = divide_parts(both(noise), larger_parts(error, both(noise)))
    kept = times_parts(both(1.0) - share, fill(1.0, 0.0))
    before, after = (
        (kept, times_parts(a1, share), times_parts(a2, share), times_parts(a3, share)),
        (a1, a2, a3, zero()),
    )
    for _ in range(int(ahead)):
        lead = after[0]
        before, after = (
            after,
            (times(lead, a1) + after[1], times(lead, a2) + after[2], times(lead, a3), zero()),
        )
    fraction = rest = ahead - int(ahead)
    if not fraction:
        return before
    shift, root = fill(1.0, 0.0), _unit(turn)
    back = conjugate(root)
    for _ in range(_FRACTION_DIGITS):  # shift = turn^fraction, from its binary digits
        root, rest = _unit(root + fill(1.0, 0.0)), 2 * rest
        if rest >= 1:
            shift, rest = times(shift, root), rest - 1
    early, late = shift * (1 - fraction), times(shift, back) * fraction
    return (
        times(before[0], early) + times(after[0], late),
        times(before[1], early) + times(after[1], late),
        times(before[2], early) + times(after[2], late),
        times(before[3], early),
    )


@inline
def with_newest(taps: Taps, share: float) -> Taps:
    """A mean of the filter's output and the newest value, which has that share."""
    rest = 1 - share
    return taps[0] * rest + fill(share, 0.0), taps[1] * rest, taps[2] * rest, taps[3] * rest
