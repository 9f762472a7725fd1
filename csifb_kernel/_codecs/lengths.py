"""The search for the shortest length that meets an error target. A codec's loop codes what it proposes.

The error is taken to fall as a power of the length, error = k * bits^-slope, with the slope from the last two
trials. It is not monotone, so only a length that has been tried counts as enough.
"""

import math
from typing import NamedTuple

from .._compute.jit import inline, kernel
from .._format.geometry import BITS_PER_LAYER

_MOST_TRIALS = 6  # bounds the time. The last is at the full length, unless a shorter one was enough
# Shares of the target. Closer ones save a few per cent of the bits, and take more trials.
AIM, _CLOSE_ENOUGH = 0.95, 0.88
_USUAL_SLOPE, _LEAST_SLOPE, _MOST_SLOPE = 0.9, 0.3, 3.0


class Goal(NamedTuple):
    max_error: float
    least: int  # bits
    most: int


class Search(NamedTuple):
    bits: int  # to try next, or 0 at the end
    too_short: int  # the longest that has failed
    enough: int  # the shortest that has not, or 0
    last_bits: int
    last_error: float
    num_trials: int


@inline
def least_bits(min_bits: int, rank: int) -> int:
    return max(min_bits, BITS_PER_LAYER * rank if rank > 1 else 0)


@inline
def _between(goal: Goal, bits: float, too_short: int, enough: int) -> int:
    """The nearest length that is still open, or 0. It has whole bytes, so that a size tells it."""
    shortest, longest = (too_short + 8) // 8 * 8, (enough - 1) // 8 * 8 if enough else goal.most + 7
    if shortest > longest or too_short == goal.most:
        return 0
    return min(max(int(min(bits + 4, longest)) // 8 * 8, shortest), goal.most)


@inline
def start_search(goal: Goal, guess: float) -> Search:
    return Search(_between(goal, guess, goal.least - 1, 0), goal.least - 1, 0, 0, 0.0, 0)


@inline
def is_acceptable(goal: Goal, bits: int, error: float) -> bool:
    return error <= goal.max_error or bits == goal.most


@kernel
def advance(goal: Goal, search: Search, error: float) -> Search:
    """Take the error at `search.bits`. The last length that `is_acceptable` is the result."""
    bits, too_short, enough, last_bits, last_error, num_trials = search
    too_short, enough = (too_short, bits) if error <= goal.max_error else (bits, enough)
    slope, error = _USUAL_SLOPE, min(max(error, 1e-12), 1.0)
    if last_bits:
        slope = min(max(math.log(last_error / error) / math.log(bits / last_bits), _LEAST_SLOPE), _MOST_SLOPE)
    guess = bits * math.exp(math.log(error / (AIM * goal.max_error)) / slope)
    if enough and (
        num_trials + 1 == _MOST_TRIALS or (bits == enough and error > _CLOSE_ENOUGH * goal.max_error)
    ):
        return Search(0, too_short, enough, bits, error, num_trials + 1)
    if not enough and num_trials + 2 == _MOST_TRIALS:
        guess = goal.most + 8
    following = 0 if enough and guess > enough - 4 else _between(goal, guess, too_short, enough)
    return Search(following, too_short, enough, bits, error, num_trials + 1)
