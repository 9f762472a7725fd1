"""Figures with 95% confidence intervals, from resampling the drops that all points share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

_RESAMPLES = 2000


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def _bootstrap(figure: Callable[[np.ndarray], float], points: Sequence[np.ndarray]) -> Interval:
    """`figure` takes each point's mean. Drawing the same drops for all keeps their differences sharp."""
    drops = np.stack(points, axis=1)
    picks = np.random.default_rng(0).integers(len(drops), size=(_RESAMPLES, len(drops)))
    low, high = np.quantile([figure(means) for means in drops[picks].mean(axis=1)], [0.025, 0.975])
    return Interval(float(figure(drops.mean(axis=0))), float(low), float(high))


def mean(drops: np.ndarray) -> Interval:
    return _bootstrap(lambda means: means[0], [drops])


def gain_percent(drops: np.ndarray, baseline: np.ndarray) -> Interval:
    return _bootstrap(lambda means: 100 * (means[0] / means[1] - 1), [drops, baseline])


def bits_needed(target: np.ndarray, lengths: Sequence[int], curve: Sequence[np.ndarray]) -> Interval:
    """Where the curve, straight in log bits, reaches the target. It stops at the ends of `lengths`."""

    def crossing(means: np.ndarray) -> float:
        return np.exp(np.interp(means[0], np.maximum.accumulate(means[1:]), np.log(lengths)))

    return _bootstrap(crossing, [target, *curve])
