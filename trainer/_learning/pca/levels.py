"""k-means levels in the complex plane.

A channel's common phase is arbitrary, so a coefficient's law is that of its radius. k-means runs on
weighted points that cover this law evenly, and so cannot memorise a small set of samples.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from csifb_kernel._codecs.pca.learning import cached_kernel

_GOLDEN_TURN, _SILVER_TURN = (3 - math.sqrt(5)) / 2, math.sqrt(2) - 1
_EVEN_RINGS = 32
_LEAST_SAMPLES_PER_RING = 4
_LEAST_RING_WIDTH = 1e-4
_POINTS_PER_LEVEL = 32
_MOST_ITERATIONS = 60
_OVERSHOOT = 1.7  # past each centroid, which about halves the iterations


class Effort(NamedTuple):
    points: int  # the fewest that k-means runs on
    distances: float  # roughly the work that one codebook may take


@cached_kernel
def _assign(
    levels: np.ndarray, points: np.ndarray, weights: np.ndarray, sums: np.ndarray, masses: np.ndarray
) -> float:
    """Add each point to the sums of its nearest level, and return the weighted squared error.

    `levels` and `points` are rows of x, y and radius, by rising radius. A level is at least as far
    from a point as their radii differ, so each search covers a thin ring.
    """
    error, start = 0.0, 0
    for point in range(len(points)):
        x, y, radius = points[point, 0], points[point, 1], points[point, 2]
        while start < len(levels) - 1 and levels[start, 2] < radius:
            start += 1
        least, nearest = math.inf, start
        for index, step in ((start, 1), (start - 1, -1)):
            while 0 <= index < len(levels) and (levels[index, 2] - radius) ** 2 < least:
                distance = (levels[index, 0] - x) ** 2 + (levels[index, 1] - y) ** 2
                least, nearest = min(distance, least), index if distance < least else nearest
                index += step
        sums[nearest] += weights[point] * complex(x, y)
        masses[nearest] += weights[point]
        error += weights[point] * least
    return error


def _by_radius(values: np.ndarray) -> np.ndarray:
    rows = np.empty((len(values), 3))
    rows[:, 0], rows[:, 1], rows[:, 2] = values.real, values.imag, np.abs(values)
    return rows[np.argsort(rows[:, 2], kind="stable")]


def _lloyd_step(levels: np.ndarray, points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The levels after one iteration, and their error before it."""
    rows, sums, masses = _by_radius(levels), np.zeros(len(levels), complex), np.zeros(len(levels))
    error = _assign(rows, points, weights, sums, masses)
    levels = rows[:, 0] + 1j * rows[:, 1]
    return levels + _OVERSHOOT * (sums - masses * levels) / (masses + 1e-300), error


def squared_error(levels: np.ndarray, values: np.ndarray) -> float:
    """The sum of each value's squared distance to its nearest level."""
    return _lloyd_step(levels, _by_radius(values), np.ones(len(values)))[1]


@functools.lru_cache(64)
def _spiral(count: int, turn: float) -> np.ndarray:
    return np.exp(2j * np.pi * turn * np.arange(count))


def _rings(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Squared radii from 0 up, and the share of the law inside each. Rings get finer in the tail."""
    squares = np.sort(np.square(np.abs(samples)), axis=None)
    count = len(squares)
    even = max(count // _EVEN_RINGS, _LEAST_SAMPLES_PER_RING)
    tail = even >> np.arange(1, (even // _LEAST_SAMPLES_PER_RING).bit_length())
    ranks = np.unique([*range(count, 0, -even), *(count - tail), 1])
    # A new sample lies beyond all the others once in count + 1 times.
    beyond = 2 * squares[-1] - squares[max(count - 1 - _LEAST_SAMPLES_PER_RING, 0)]
    radii = np.sqrt(np.concatenate([[0], squares[ranks - 1], [beyond]]))
    radii += _LEAST_RING_WIDTH * np.arange(len(radii))
    return radii**2, np.concatenate([[0], ranks, [count + 1]]) / (count + 1)


class LevelLearner:
    """The codebooks of one source of unit variance, each learnt when it is first asked for."""

    def __init__(self, samples: np.ndarray, effort: Effort) -> None:
        self._effort = effort
        self._squares, self._shares = _rings(samples)
        # The best density of many levels is the square root of the source's.
        spread = np.cumsum(np.sqrt(np.diff(self._shares) * np.diff(self._squares)))
        self._level_shares = np.concatenate([[0], spread / spread[-1]])
        self._unseen = self._points(2 * effort.points + 1)
        self._codebooks: list[np.ndarray] = []
        self._distortions = [_lloyd_step(np.zeros(1), *self._unseen)[1]]  # not quite 1, with its tail

    def distortion(self, depth: int) -> float:
        """Mean squared error with 2**depth levels, on points that k-means did not see."""
        while len(self._distortions) <= depth:
            levels = self._fit(2 ** len(self._distortions))
            self._codebooks.append(levels)
            self._distortions.append(_lloyd_step(levels, *self._unseen)[1])
        return self._distortions[depth]

    def codebooks(self, deepest: int) -> list[np.ndarray]:
        self.distortion(deepest)
        return self._codebooks[:deepest]

    def _sunflower(self, count: int, turn: float) -> np.ndarray:
        squares = np.interp((np.arange(count) + 0.5) / count, self._level_shares, self._squares)
        return np.sqrt(squares) * _spiral(count, turn)

    def _points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points as dense as the levels, each weighted with the share of the law that it stands for."""
        shares = np.interp(np.arange(count + 1) / count, self._level_shares, self._shares)
        return _by_radius(self._sunflower(count, _SILVER_TURN)), np.diff(shares)

    def _fit(self, count: int) -> np.ndarray:
        levels = self._sunflower(count, _GOLDEN_TURN)
        num_points = max(self._effort.points, _POINTS_PER_LEVEL * count)
        # With very many levels nothing is affordable, and the start is already close to the best.
        if affordable := int(self._effort.distances / (num_points * math.sqrt(count))):
            points = self._points(num_points)
            for _ in range(min(affordable, _MOST_ITERATIONS)):
                levels, _ = _lloyd_step(levels, *points)
        return levels.astype(np.complex64)
