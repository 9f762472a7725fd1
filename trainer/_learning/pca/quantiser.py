"""The scales, the bit order and the codebooks for a set of coefficients."""

import itertools
from typing import NamedTuple

import numpy as np

from csifb_kernel._codecs.pca.learning import LEAST_SCALE

from ..._progress import Tracker
from .allocation import greedy_order
from .levels import Effort, LevelLearner, squared_error


class Quantiser(NamedTuple):
    scales: np.ndarray  # of the components that got bits
    order: np.ndarray  # the component that gets each bit
    codebooks: list[list[np.ndarray]]  # by component, and by depth from 1

    def squared_error(self, coefficients: np.ndarray, bits: int) -> float:
        """The summed error on coefficients [sample, component], those without bits included."""
        depths = np.bincount(self.order[:bits])
        sent = zip(coefficients.T, self.scales, self.codebooks, depths, strict=False)
        error = sum(squared_error(books[depth - 1] * scale, column) for column, scale, books, depth in sent)
        return error + float(np.square(np.abs(coefficients[:, len(depths) :])).sum(dtype=np.float64))


def learn_quantiser(
    coefficients: np.ndarray, max_bits: int, shared: bool, effort: Effort, track: Tracker
) -> Quantiser:
    """The order is shorter than `max_bits` only if every component is full."""
    scales = np.maximum(np.sqrt(np.mean(np.abs(coefficients) ** 2, axis=0)), np.float32(LEAST_SCALE))
    unit, variances = coefficients / scales, np.square(scales, dtype=np.float64).tolist()
    if shared:
        learners = [LevelLearner(unit, effort)] * len(scales)
    else:
        learners = [LevelLearner(column, effort) for column in unit.T]

    def distortion(component: int, depth: int) -> float:
        return variances[component] * learners[component].distortion(depth)

    choices = itertools.islice(greedy_order(distortion, len(scales)), max_bits)
    order = np.array(list(track(choices, "Allocating bits and learning levels", max_bits)))
    depths = np.bincount(order)
    codebooks = [learner.codebooks(depth) for learner, depth in zip(learners, depths, strict=False)]
    return Quantiser(scales[: len(depths)], order, codebooks)
