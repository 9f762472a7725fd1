"""The passes over a UE's cells that meet the earlier estimates: comparing with them, and filtering.

The history is a ring of taps in bfloat16, whose rounding lies 50 dB down. A word holds two views.
"""

import numpy as np

from .._compute.jit import inline, kernel
from .._compute.lanes import add_parts, both, larger_parts, pack_halves, root_parts, times_conjugate
from .._compute.vector import (
    LANES,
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
from .memory import AHEAD, COUNT, COVARIANCE_SLOTS, NEWEST, NUM_TAPS, WEIGHT, Buffers, Memory
from .wiener import (
    Taps,
    add_products,
    apply,
    first_covariance,
    learn,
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
# Beyond one interval, the errors of young filters compound. So the newest estimate is mixed in, at this times
# the further intervals times what was missed, over the squared number of snapshots. More delays the gains.
_HOLDING = 10.0
_CLEAR_OF_NOISE = 1.5  # a cell's power counts as signal above this many times the noise


@inline
def _tap_starts(memory: Memory) -> tuple[int, int, int]:
    """Of the newest, the middle and the oldest estimate in the history."""
    newest, size = int(at(memory.fields, NEWEST)), len(memory.history) // NUM_TAPS
    return newest * size, (newest + 2) % NUM_TAPS * size, (newest + 1) % NUM_TAPS * size


@inline
def _two_views(
    memory: Memory, cells: np.ndarray, starts: tuple[int, int, int], view: int, cell: int, size: int
) -> tuple[Taps, Taps]:
    """The newest cells and their history, for the view that starts at `view` and for the next."""
    words, place, offset = memory.history, view + cell, view + 2 * cell
    first, second, third = starts[0] + offset, starts[1] + offset, starts[2] + offset
    return (
        (load(cells, place), unpack_low(words, first), unpack_low(words, second), unpack_low(words, third)),
        (
            load(cells, place + size),
            unpack_high(words, first),
            unpack_high(words, second),
            unpack_high(words, third),
        ),
    )


@inline
def _above(powers: Vector, floor: float) -> Vector:
    return larger_parts(powers - both(floor), zero())


@kernel
def likeness(memory: Memory, buffers: Buffers, num_views: int, noise: float) -> tuple[float, float]:
    """How like the last estimate the cells are: |mean of x0 conj(x1)|^2, and the same for their amplitudes.

    Fading changes the first. The second stays near 1 until the paths themselves change.
    """
    cells, powers, words = buffers.expected, buffers.scratch.powers, memory.history
    size, newest = len(powers), _tap_starts(memory)[0]
    overlap, shared, new_total, old_total = zero(), zero(), zero(), zero()
    for cell in range(0, size, LANES):
        squares = zero()
        for view in range(0, num_views, 2):
            place, word = view * size + cell, newest + view * size + 2 * cell
            low, high = unpack_low(words, word), unpack_high(words, word)
            overlap += times_conjugate(load(cells, place), low) + times_conjugate(
                load(cells, place + size), high
            )
            squares += times_parts(low, low) + times_parts(high, high)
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
def start_history(memory: Memory, buffers: Buffers) -> None:
    """Keep the first estimate. The other taps get no weight until they are filled."""
    cells, size = buffers.expected, len(buffers.scratch.powers)
    for view in range(0, len(cells), 2 * size):
        for cell in range(0, size, LANES):
            pack_halves(
                memory.history, view + 2 * cell, load(cells, view + cell), load(cells, view + size + cell)
            )
    memory.fields[NEWEST] = memory.fields[WEIGHT] = 0


@kernel
def filter_cells(
    memory: Memory, buffers: Buffers, num_views: int, noise: float, innovation: float, is_real: bool
) -> None:
    """Add the cells to the history, and replace them with the next estimate's.

    Unless the predictor looks just one estimate ahead, the spare buffer gets the cells of its output.
    Cells that stand in for a missing estimate teach the filters nothing, and have no output.
    """
    cells, fields, size, starts = (
        buffers.expected,
        memory.fields,
        len(buffers.scratch.powers),
        _tap_starts(memory),
    )
    count, ahead = int(at(fields, COUNT)), at(fields, AHEAD) if is_real else 1.0
    if is_real and count > NUM_TAPS:
        fields[WEIGHT] = _FORGETTING * at(fields, WEIGHT) + 1
    weight, missed = max(at(fields, WEIGHT), 1.0), max(innovation - 2 * noise, 0.0)
    loading = (_NOISE_LOADING * noise + _MISS_LOADING * missed**2 * max(ahead, 1.0)) / (weight * num_views)
    holding = _HOLDING * max(ahead - 1, 0.0) * missed / (weight * weight)
    for cell in range(0, size, LANES):
        sums = no_products()
        for view in range(0, num_views * size, 2 * size):
            first, second = _two_views(memory, cells, starts, view, cell, size)
            sums = add_products(add_products(sums, first), second)
        if count > NUM_TAPS:
            covariance = learn(
                buffers.covariances, COVARIANCE_SLOTS * cell, sums, is_real / weight, num_views
            )
        else:
            covariance = first_covariance(sums, count, num_views)
        wiener = solve(covariance, loading)
        if ahead != 1:
            taps = with_newest(taps_ahead(wiener, noise, ahead), holding / (1 + holding))
            for view in range(0, num_views * size, 2 * size):
                first, second = _two_views(memory, cells, starts, view, cell, size)
                store(buffers.spare, view + cell, apply(taps, first))
                store(buffers.spare, view + size + cell, apply(taps, second))
        for view in range(0, num_views * size, 2 * size):
            first, second = _two_views(memory, cells, starts, view, cell, size)
            pack_halves(memory.history, starts[2] + view + 2 * cell, first[0], second[0])
            store(cells, view + cell, one_step(wiener, first))
            store(cells, view + size + cell, one_step(wiener, second))
    fields[NEWEST] = (at(fields, NEWEST) + 1) % NUM_TAPS
