"""Vector quantiser design in the complex plane, by k-means (Lloyd's algorithm).

A codebook C minimises E[min over c in C of |z - c|^2] for a coefficient z. A channel's common phase is
arbitrary, so z is circularly symmetric, and the distribution of |z| says all. k-means runs on weighted
points that cover this distribution evenly, and so cannot memorise a small set of samples.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

# Turns between neighbours on a Vogel (sunflower) spiral. Codewords and points take different ones, so
# that the two do not line up.
_GOLDEN_TURN, _SILVER_TURN = (3 - math.sqrt(5)) / 2, math.sqrt(2) - 1
# More and thinner rings follow the distribution of |z| more closely, and its sampling noise too.
_EVEN_RINGS = 32
_LEAST_SAMPLES_PER_RING = 4
_LEAST_RING_WIDTH = 1e-4  # keeps the radii rising where samples coincide
# More of either gives better codewords, in proportionally more time.
_POINTS_PER_CODEWORD = 32
_MOST_ITERATIONS = 100
_MOST_CODEWORDS_WITHOUT_TREE = 64  # up to here, all distances cost less than building a k-d tree


class Effort(NamedTuple):
    points: int  # the fewest that k-means runs on
    distances: float  # the most that k-means may compute for one codebook; 0 keeps its start


def _in_plane(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Complex [value] as real [value, 2]."""
    return np.ascontiguousarray(values, np.complex128).view(np.float64).reshape(-1, 2).astype(dtype)


def squared_errors(codewords: np.ndarray, values: np.ndarray) -> np.ndarray:
    """min over the codewords c of |z - c|^2, for each value z."""
    book, points = _in_plane(codewords), _in_plane(values)
    if len(book) > _MOST_CODEWORDS_WITHOUT_TREE:
        return np.asarray(KDTree(book).query(points)[0] ** 2)
    excess = np.square(book).sum(axis=1, keepdims=True) - 2 * book @ points.T
    return np.asarray(excess.min(axis=0) + np.square(points[:, 0]) + np.square(points[:, 1]))


@functools.cache
def _scikit_learn() -> tuple[Any, Any]:
    """KMeans, and a handle on its threads. The import takes a second, which only `pca` should pay."""
    from sklearn.cluster import KMeans
    from threadpoolctl import ThreadpoolController

    return KMeans, ThreadpoolController().select(user_api="openmp")


def _k_means(start: np.ndarray, points: np.ndarray, weights: np.ndarray, iterations: int) -> np.ndarray:
    k_means, threads = _scikit_learn()
    learner = k_means(len(start), init=_in_plane(start), n_init=1, max_iter=iterations, tol=0, random_state=0)
    # Threads add up their sums in the order that they finish, so the same seed would give another file.
    with threads.limit(limits=1):
        learner.fit(_in_plane(points, np.float32), sample_weight=weights)
    return np.asarray(learner.cluster_centers_ @ [1, 1j])


@functools.lru_cache(64)
def _phasors(count: int, turn: float) -> np.ndarray:
    return np.exp(2j * np.pi * turn * np.arange(count))


def _rings(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distribution function of |z|^2: rising values from 0, and the probability up to each.

    The rings between them get thinner in the tail.
    """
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


class CodebookLearner:
    """The codebooks of one source of unit variance, each learnt when its distortion is first asked for."""

    def __init__(self, samples: np.ndarray, effort: Effort) -> None:
        self._effort = effort
        self._squares, self._probabilities = _rings(samples)
        # By Gersho's high-resolution theory, the best density of codewords is the root of the source's.
        spread = np.cumsum(np.sqrt(np.diff(self._probabilities) * np.diff(self._squares)))
        self._codeword_shares = np.concatenate([[0], spread / spread[-1]])
        self._unseen, self._unseen_weights = self._points(2 * effort.points + 1)
        self.codebooks: list[np.ndarray] = []  # by depth from 1
        self._distortions = [self._distortion_of(np.zeros(1))]  # not quite 1, with its tail

    def distortion(self, depth: int) -> float:
        """Mean squared error with 2**depth codewords, on points that k-means did not see."""
        while len(self._distortions) <= depth:
            self.codebooks.append(self._fit(2 ** len(self._distortions)))
            self._distortions.append(self._distortion_of(self.codebooks[-1]))
        return self._distortions[depth]

    def _distortion_of(self, codewords: np.ndarray) -> float:
        return float(squared_errors(codewords, self._unseen) @ self._unseen_weights)

    def _spiral(self, count: int, turn: float) -> np.ndarray:
        """Points at the best density of codewords."""
        squares = np.interp((np.arange(count) + 0.5) / count, self._codeword_shares, self._squares)
        return np.sqrt(squares) * _phasors(count, turn)

    def _points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points as dense as the codewords, and the probability that each stands for."""
        inside = np.interp(np.arange(count + 1) / count, self._codeword_shares, self._probabilities)
        return self._spiral(count, _SILVER_TURN), np.diff(inside)

    def _fit(self, count: int) -> np.ndarray:
        codewords = self._spiral(count, _GOLDEN_TURN)
        num_points = max(self._effort.points, _POINTS_PER_CODEWORD * count)
        # With very many codewords nothing is affordable, and the start is already close to the best.
        if iterations := min(int(self._effort.distances / (num_points * count)), _MOST_ITERATIONS):
            codewords = _k_means(codewords, *self._points(num_points), iterations)
        return codewords.astype(np.complex64)
