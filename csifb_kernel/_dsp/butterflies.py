"""One pass of small DFTs over a block of lines: [radix, rest, LINE] becomes [rest, radix, LINE].

Every pass has this one geometry, so each is a single flat loop whose outputs lie side by side.
"""

import math

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.simd.vector import LANES, LINE, Vector, at, load, store, times_i, times_minus_i, zero

_HALF_ROOT_2 = math.sqrt(0.5)
_COS_1, _SIN_1 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_2, _SIN_2 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)

# Where a pass reads, where it writes, how far apart a butterfly's inputs lie, and where its
# twiddles [rest, radix] start. A pass without twiddles has a negative start.
Site = tuple[int, int, int, int]


@inline
def _outputs_of(site: Site, index: int, radix: int) -> tuple[int, int]:
    """Where the butterfly that reads from `index` on writes, and its first twiddle."""
    first = index // LINE * radix
    return site[1] + first * LINE + index % LINE, site[3] + first


@inline
def _put(
    work: np.ndarray, twiddles: np.ndarray, site: Site, outputs: tuple[int, int], k: int, value: Vector
) -> None:
    if k > 0 and site[3] >= 0:
        value = value * at(twiddles, outputs[1] + k)
    store(work, outputs[0] + k * LINE, value)


@inline
def _dft4(work: np.ndarray, first: int, gap: int) -> tuple[Vector, Vector, Vector, Vector]:
    a, b, c, d = (
        load(work, first),
        load(work, first + gap),
        load(work, first + 2 * gap),
        load(work, first + 3 * gap),
    )
    return (a + c) + (b + d), (a - c) + times_minus_i(b - d), (a + c) - (b + d), (a - c) + times_i(b - d)


@kernel
def radix2(work: np.ndarray, twiddles: np.ndarray, site: Site) -> None:
    source, _, gap, _ = site
    for index in range(0, gap, LANES):
        a, b = load(work, source + index), load(work, source + index + gap)
        outputs = _outputs_of(site, index, 2)
        _put(work, twiddles, site, outputs, 0, a + b)
        _put(work, twiddles, site, outputs, 1, a - b)


@kernel
def radix4(work: np.ndarray, twiddles: np.ndarray, site: Site) -> None:
    source, _, gap, _ = site
    for index in range(0, gap, LANES):
        a, b, c, d = _dft4(work, source + index, gap)
        outputs = _outputs_of(site, index, 4)
        _put(work, twiddles, site, outputs, 0, a)
        _put(work, twiddles, site, outputs, 1, b)
        _put(work, twiddles, site, outputs, 2, c)
        _put(work, twiddles, site, outputs, 3, d)


@kernel
def radix5(work: np.ndarray, twiddles: np.ndarray, site: Site) -> None:
    source, _, gap, _ = site
    for index in range(0, gap, LANES):
        first = load(work, source + index)
        a, d = load(work, source + index + gap), load(work, source + index + 4 * gap)
        b, c = load(work, source + index + 2 * gap), load(work, source + index + 3 * gap)
        outer_sum, outer_difference = a + d, a - d
        inner_sum, inner_difference = b + c, b - c
        even1 = first + outer_sum * _COS_1 + inner_sum * _COS_2
        even2 = first + outer_sum * _COS_2 + inner_sum * _COS_1
        odd1 = times_i(outer_difference * _SIN_1 + inner_difference * _SIN_2)
        odd2 = times_i(outer_difference * _SIN_2 - inner_difference * _SIN_1)
        outputs = _outputs_of(site, index, 5)
        _put(work, twiddles, site, outputs, 0, first + outer_sum + inner_sum)
        _put(work, twiddles, site, outputs, 1, even1 - odd1)
        _put(work, twiddles, site, outputs, 2, even2 - odd2)
        _put(work, twiddles, site, outputs, 3, even2 + odd2)
        _put(work, twiddles, site, outputs, 4, even1 + odd1)


@kernel
def radix8(work: np.ndarray, twiddles: np.ndarray, site: Site) -> None:
    source, _, gap, _ = site
    for index in range(0, gap, LANES):
        even0, even1, even2, even3 = _dft4(work, source + index, 2 * gap)
        odd0, odd1, odd2, odd3 = _dft4(work, source + index + gap, 2 * gap)
        odd1, odd3 = odd1 + times_minus_i(odd1), odd3 + times_i(odd3)
        outputs = _outputs_of(site, index, 8)
        _put(work, twiddles, site, outputs, 0, even0 + odd0)
        _put(work, twiddles, site, outputs, 4, even0 - odd0)
        _put(work, twiddles, site, outputs, 1, even1 + odd1 * _HALF_ROOT_2)
        _put(work, twiddles, site, outputs, 5, even1 + odd1 * -_HALF_ROOT_2)
        _put(work, twiddles, site, outputs, 2, even2 + times_minus_i(odd2))
        _put(work, twiddles, site, outputs, 6, even2 + times_i(odd2))
        _put(work, twiddles, site, outputs, 3, even3 + odd3 * -_HALF_ROOT_2)
        _put(work, twiddles, site, outputs, 7, even3 + odd3 * _HALF_ROOT_2)


@kernel
def radix_odd(work: np.ndarray, twiddles: np.ndarray, site: Site, radix: int, roots: int) -> None:
    """Any odd radix, from its roots of unity at `twiddles[roots:]`. Outputs k and -k share sums."""
    source, _, gap, _ = site
    for index in range(0, gap, LANES):
        outputs = _outputs_of(site, index, radix)
        for k in range(radix // 2 + 1):
            even, odd, phase = load(work, source + index), zero(), 0
            for j in range(1, radix // 2 + 1):
                phase += k if phase + k < radix else k - radix
                root = at(twiddles, roots + phase)
                a, b = load(work, source + index + j * gap), load(work, source + index + (radix - j) * gap)
                even += (a + b) * root.real
                odd += (a - b) * root.imag
            _put(work, twiddles, site, outputs, k, even + times_i(odd))
            if k > 0:
                _put(work, twiddles, site, outputs, radix - k, even + times_minus_i(odd))
