"""The passes over a UE's cells that meet the earlier estimates: comparing, correcting and filtering.

The history is a ring of taps in bfloat16, whose rounding lies 50 dB down. A word holds two views. All the
words of a line of cells lie together: a power of two apart, they would evict each other from the first cache.
"""

import math
from typing import NamedTuple

from .._compute.jit import inline, kernel
from .._compute.simd.lanes import (
    add_parts,
    both,
    fill,
    larger_parts,
    pack_halves,
    root_parts,
    times,
    times_conjugate,
)
from .._compute.simd.vector import (
    LANES,
    LINE,
    Vector,
    at,
    load,
    store,
    times_parts,
    total,
    unpack_high,
    unpack_low,
    zero,
)
from .._dsp.cells import Grid
from .state import AHEAD, COUNT, MISS, NEWEST, NUM_TAPS, SKIPPED, WEIGHT, Buffers, PredictorMemory
from .wiener import (
    Taps,
    add_products,
    apply,
    first_covariance,
    learn,
    learnt_turn,
    no_products,
    one_step,
    solve,
    taps_ahead,
    with_newest,
)

# These were tuned on uplink sets.
_FORGETTING = 0.95  # a lower one follows a turning user sooner, with noisier filters
_NOISE_LOADING = 8.0  # times the noise, over the number of snapshots: more shrinks weak cells' filters harder
# The same for the square of what the last prediction missed. Where a channel is too fast to predict, that
# leaves the strongest cells, which aim as well as the last estimate would. More slows the first gains.
_MISS_LOADING = 160.0
# The newest estimate is mixed into a prediction: see `_newest_share`. More of any of these trades gain for
# less harm. The last three were tuned on channels of a few rays, on panels of 1 to 16 antennas.
_HOLD_YOUNG, _HOLD_FEW_CELLS, _HOLD_FEW_BEAMS, _HOLD_FAR = 10.0, 2.0, 2.0, 2.0
_CLEAR_OF_NOISE = 1.5  # a cell's power counts as signal above this many times the noise


class _Ring(NamedTuple):
    """Where the words lie."""

    starts: tuple[int, int, int]  # of the newest, the middle and the oldest estimate, in a line's words
    per_cell: int


@inline
def _ring_of(memory: PredictorMemory, buffers: Buffers) -> _Ring:
    newest, num_views = int(at(memory.fields, NEWEST)), len(buffers.expected) // len(buffers.scratch.powers)
    size = num_views * LINE
    return _Ring(
        (newest * size, (newest + 2) % NUM_TAPS * size, (newest + 1) % NUM_TAPS * size), NUM_TAPS * num_views
    )


@inline
def _word_of(ring: _Ring, view: int, cell: int) -> int:
    """For an even view, before its tap's start is added."""
    return (cell & -LINE) * ring.per_cell + view * LINE + 2 * (cell % LINE)


@inline
def _two_views(
    memory: PredictorMemory, buffers: Buffers, ring: _Ring, view: int, cell: int
) -> tuple[Taps, Taps]:
    """The newest cells and their history, for an even view and for the next."""
    words, cells, size, offset = (
        memory.history,
        buffers.expected,
        len(buffers.scratch.powers),
        _word_of(ring, view, cell),
    )
    first, second, third = ring.starts[0] + offset, ring.starts[1] + offset, ring.starts[2] + offset
    low, high = load(cells, view * size + cell), load(cells, view * size + size + cell)
    return (
        (low, unpack_low(words, first), unpack_low(words, second), unpack_low(words, third)),
        (high, unpack_high(words, first), unpack_high(words, second), unpack_high(words, third)),
    )


@inline
def _above(powers: Vector, floor: float) -> Vector:
    return larger_parts(powers - both(floor), zero())


@kernel
def likeness(memory: PredictorMemory, buffers: Buffers, num_views: int, noise: float) -> tuple[float, float]:
    """How like the last estimate the cells are: |mean of x0 conj(x1)|^2, and the same for their amplitudes.

    Fading changes the first. The second stays near 1 until the paths themselves change.
    """
    powers, ring = buffers.scratch.powers, _ring_of(memory, buffers)
    overlap, shared, new_total, old_total, size = zero(), zero(), zero(), zero(), len(powers)
    for cell in range(0, size, LANES):
        squares = zero()
        for view in range(0, num_views, 2):
            low, high = _two_views(memory, buffers, ring, view, cell)
            overlap += times_conjugate(low[0], low[1]) + times_conjugate(high[0], high[1])
            squares += times_parts(low[1], low[1]) + times_parts(high[1], high[1])
        new = _above(load(powers, cell), _CLEAR_OF_NOISE * noise)
        old = _above(add_parts(squares) * (1 / num_views), _CLEAR_OF_NOISE * noise)
        shared, new_total, old_total = (
            shared + root_parts(times_parts(new, old)),
            new_total + new,
            old_total + old,
        )
    profile = total(shared).real ** 2 / (total(new_total).real * total(old_total).real + 1e-20)
    return abs(total(overlap)) ** 2 / (size * num_views) ** 2, profile


@kernel
def start_history(memory: PredictorMemory, buffers: Buffers) -> None:
    """Keep the first estimate. The other taps get no weight until they are filled."""
    cells, size, ring = buffers.expected, len(buffers.scratch.powers), _ring_of(memory, buffers)
    for cell in range(0, size, LANES):
        for view in range(0, len(cells) // size, 2):
            low, high = load(cells, view * size + cell), load(cells, view * size + size + cell)
            pack_halves(memory.history, _word_of(ring, view, cell), low, high)
    memory.fields[NEWEST] = memory.fields[WEIGHT] = memory.fields[MISS] = 0


@kernel
def add_to_stand_ins(memory: PredictorMemory, buffers: Buffers, sign: float) -> None:
    """Spread the cells over the stand-ins of the gap before them, with weights that fall linearly with age.

    Taking the expected cells away and adding the estimate's turns an extrapolation into an interpolation.
    Filters that learnt from their own output alone would keep whatever they began with.
    """
    cells, words, size = buffers.expected, memory.history, len(buffers.scratch.powers)
    ring, gap = _ring_of(memory, buffers), int(at(memory.fields, SKIPPED))
    for cell in range(0, size, LANES):
        turn = learnt_turn(buffers.covariances, cell) if at(memory.fields, WEIGHT) else fill(1.0, 0.0)
        back = fill(sign / (gap + 1), 0.0)
        for age in range(min(gap, NUM_TAPS)):
            back = times_conjugate(back, turn)
            weights = back * float(gap - age)
            for view in range(0, len(cells) // size, 2):
                word, place = ring.starts[age] + _word_of(ring, view, cell), view * size + cell
                low = unpack_low(words, word) + times(load(cells, place), weights)
                high = unpack_high(words, word) + times(load(cells, place + size), weights)
                pack_halves(words, word, low, high)


@inline
def _newest_share(
    grid: Grid, num_views: int, weight: float, noise: float, missed: float, ahead: float
) -> float:
    """How much of a prediction is the newest estimate as it is.

    Beyond one interval the errors of young filters compound, most of all where few cells share the power.
    And each beam's filter errs in its own way, which with few beams bends a direction that holding keeps.
    Far ahead the noise counts as a miss too, since a narrow band cannot tell the two apart.
    """
    beyond = max(ahead - 1, 0.0)
    young = _HOLD_YOUNG * missed + _HOLD_FEW_CELLS / (num_views * math.sqrt(grid.num_beams))
    bent = _HOLD_FEW_BEAMS * ahead * missed + _HOLD_FAR * beyond * beyond * (missed + noise)
    odds = beyond * young / (weight * weight) + bent / grid.num_beams
    return odds / (1 + odds)


@kernel
def filter_cells(
    grid: Grid,
    memory: PredictorMemory,
    buffers: Buffers,
    num_views: int,
    noise: float,
    missed: float,
    is_real: bool,
) -> None:
    """Add the cells to the history, and replace them with the next estimate's.

    `missed` is the share of the signal that the last prediction missed. Unless the predictor looks just one
    estimate ahead, the spare buffer gets the cells of its output. Cells that stand in for a missing estimate
    teach the filters nothing until a real one follows, and have no output.
    """
    cells, fields, size = buffers.expected, memory.fields, len(buffers.scratch.powers)
    ring = _ring_of(memory, buffers)
    count, ahead = int(at(fields, COUNT)), at(fields, AHEAD) if is_real else 1.0
    if is_real and count > NUM_TAPS:
        fields[WEIGHT] = _FORGETTING * at(fields, WEIGHT) + 1
    weight = max(at(fields, WEIGHT), 1.0)
    loading = (_NOISE_LOADING * noise + _MISS_LOADING * missed**2 * max(ahead, 1.0)) / (weight * num_views)
    next_share = _newest_share(grid, num_views, weight, noise, missed, 1.0)
    output_share = _newest_share(grid, num_views, weight, noise, missed, ahead)
    newest, middle, oldest = ring.starts
    known = (
        ring
        if at(fields, WEIGHT)
        else _Ring((newest, newest, middle if count > 2 else newest), ring.per_cell)
    )
    for cell in range(0, size, LANES):
        sums = no_products()
        for view in range(0, num_views, 2):
            first, second = _two_views(memory, buffers, known, view, cell)
            sums = add_products(add_products(sums, first), second)
        if at(fields, WEIGHT):
            covariance = learn(buffers.covariances, cell, sums, is_real / weight, num_views)
        else:
            covariance = first_covariance(sums, count, num_views)
        wiener = solve(covariance, loading)
        if ahead != 1:
            taps = with_newest(taps_ahead(wiener, noise, ahead), output_share)
            for view in range(0, num_views, 2):
                first, second = _two_views(memory, buffers, ring, view, cell)
                store(buffers.spare, view * size + cell, apply(taps, first))
                store(buffers.spare, view * size + size + cell, apply(taps, second))
        for view in range(0, num_views, 2):
            first, second = _two_views(memory, buffers, ring, view, cell)
            pack_halves(memory.history, oldest + _word_of(ring, view, cell), first[0], second[0])
            store(cells, view * size + cell, one_step(wiener, next_share, first))
            store(cells, view * size + size + cell, one_step(wiener, next_share, second))
    fields[NEWEST] = (at(fields, NEWEST) + 1) % NUM_TAPS
