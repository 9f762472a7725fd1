"""The scales, the bit order and the codebooks for a set of coefficients."""

import itertools
from typing import NamedTuple

import numpy as np

from csifb_kernel._codecs.pca.learning import LEAST_SCALE

from ..._progress import Tracker
from .allocation import greedy_order
from .codebooks import CodebookLearner, Effort, squared_errors


class Quantiser(NamedTuple):
    scales: np.ndarray  # of the components that got bits
    order: np.ndarray  # the component that gets each bit
    codebooks: list[list[np.ndarray]]  # by component, and by depth from 1

    def squared_error(self, coefficients: np.ndarray, bits: int) -> float:
        """The summed error on coefficients [sample, component], those without bits included."""
        depths = np.bincount(self.order[:bits])
        sent = zip(coefficients.T, self.scales, self.codebooks, depths, strict=False)
        error = sum(squared_errors(books[depth - 1] * scale, z).sum() for z, scale, books, depth in sent)
        return float(error + np.square(np.abs(coefficients[:, len(depths) :])).sum(dtype=np.float64))


def learn_quantiser(
    coefficients: np.ndarray, max_bits: int, shared: bool, effort: Effort, track: Tracker
) -> Quantiser:
    """A quantiser for coefficients [sample, component].

    Component n has the scale sigma[n], its root mean square. With b bits its distortion is
    sigma[n]^2 D(b), where D is that of the codebooks of unit variance: its own, or the shared ones.
    The order is shorter than `max_bits` only if every component is full.
    """
    scales = np.maximum(np.sqrt(np.mean(np.abs(coefficients) ** 2, axis=0)), np.float32(LEAST_SCALE))
    unit, variances = coefficients / scales, np.square(scales, dtype=np.float64).tolist()
    if shared:
        learners = [CodebookLearner(unit, effort)] * len(scales)
    else:
        learners = [CodebookLearner(column, effort) for column in unit.T]

    def distortion(component: int, depth: int) -> float:
        return variances[component] * learners[component].distortion(depth)

    choices = itertools.islice(greedy_order(distortion, len(scales)), max_bits)
    order = np.array(list(track(choices, "Allocating bits and learning codebooks", max_bits)))
    depths = np.bincount(order)
    codebooks = [learner.codebooks[:depth] for learner, depth in zip(learners, depths, strict=False)]
    return Quantiser(scales[: len(depths)], order, codebooks)
