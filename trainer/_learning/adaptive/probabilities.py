"""The probability model: a heavy-tailed prior, and its fit to what the encoder really produces."""

import functools
from collections.abc import Sequence

import numpy as np

from csifb_kernel._codecs.adaptive.learning import (
    CONTEXT_ROUNDING,
    CONTEXT_SHIFTS,
    CONTEXT_VARIANCES,
    DIGITS,
    ESCAPE,
    NUM_CONTEXTS,
    NUM_SYMBOLS,
    OFFSET_PER_OCTAVE,
    PROBABILITY_BITS,
    STORED_CONTEXT,
    STORED_SYMBOL,
    Trace,
)

from .writer import ProbabilityModel

_TAIL = 8.0  # half the degrees of freedom of a complex Student's t
_LEARNING_RATE = 0.32  # octaves of variance per unit of the log-likelihood's slope
_PRIOR_COUNT = 200  # how many observations the prior is worth in each context
_QUANTILES, _PHASES = 1000, 12


def _entries(contexts: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Indices into a flat [context, symbol] table, for magnitudes [..., 2]."""
    digits = np.minimum(magnitudes >> CONTEXT_SHIFTS[contexts][..., None], ESCAPE)
    return np.ravel(contexts * NUM_SYMBOLS + digits[..., 0] * DIGITS + digits[..., 1])


def _tally(entries: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    return np.bincount(entries, weights, NUM_CONTEXTS * NUM_SYMBOLS).reshape(NUM_CONTEXTS, NUM_SYMBOLS)


def _pooled(counts: np.ndarray) -> np.ndarray:
    """The mean over the entries that share one in the model file."""
    shared = (STORED_CONTEXT[:, None] * NUM_SYMBOLS + STORED_SYMBOL).ravel()
    return np.asarray(np.bincount(shared, counts.ravel())[shared] / np.bincount(shared)[shared]).reshape(
        counts.shape
    )


def as_frequencies(counts: np.ndarray) -> np.ndarray:
    """Rows in proportion to the counts, of at least 1 each, that add up to 2^16."""
    total, (num_rows, size) = 1 << PROBABILITY_BITS, counts.shape
    frequencies = 1 + (counts / counts.sum(axis=1, keepdims=True) * (total - size)).astype(np.int64)
    frequencies[np.arange(num_rows), counts.argmax(axis=1)] += total - frequencies.sum(axis=1)
    return frequencies


@functools.cache
def prior_model() -> ProbabilityModel:
    """Quantise a grid of the prior's quantiles, dense in the tail, in every context."""
    grid = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    energies, weights = _TAIL * (grid ** (-3 / _TAIL) - 1), grid**2
    angles = (np.arange(_PHASES) + 0.5) / _PHASES * np.pi / 2
    contexts = np.arange(NUM_CONTEXTS)[:, None, None]
    radii = np.sqrt(CONTEXT_VARIANCES[contexts] * energies[:, None])
    parts = np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)
    entries = _entries(contexts, (parts + CONTEXT_ROUNDING[contexts][..., None]).astype(np.int64))

    def total(per_quantile: np.ndarray) -> np.ndarray:
        return _tally(entries, np.broadcast_to(per_quantile[:, None], parts.shape[:-1]).ravel())

    # The slope of the log-likelihood in the log variance. Beyond the grid it tends to _TAIL.
    slopes, mass = (_TAIL + 1) * energies / (_TAIL + energies) - 1, total(weights)
    mean_slopes = np.divide(total(weights * slopes), mass, out=np.full(mass.shape, _TAIL), where=mass > 0)
    updates = np.rint(mean_slopes * _LEARNING_RATE * OFFSET_PER_OCTAVE)
    return ProbabilityModel(as_frequencies(mass), updates, np.zeros((NUM_CONTEXTS, 2)))


def refit(model: ProbabilityModel, traces: Sequence[Trace]) -> ProbabilityModel:
    """Fit the frequencies and the centroids to what an encoder did with that model."""
    contexts = np.concatenate([trace.contexts for trace in traces])
    _, _, sent, *indices = np.concatenate([trace.nonzeros for trace in traces], axis=1)
    values = np.concatenate([trace.values for trace in traces])
    magnitudes, parts = np.abs(indices).T, np.abs([values.real, values.imag]).T
    counts = _tally(_entries(sent, magnitudes))
    counts[:, 0] += np.bincount(contexts, minlength=NUM_CONTEXTS) - counts.sum(axis=1)
    prior = prior_model().frequencies * (_PRIOR_COUNT / (1 << PROBABILITY_BITS))
    cells = (2 * STORED_CONTEXT[sent, None] + (magnitudes > 1))[magnitudes > 0]
    errors = np.bincount(cells, np.clip(parts - magnitudes, -0.5, 1)[magnitudes > 0], 2 * NUM_CONTEXTS)
    centroids = np.clip(errors / (np.bincount(cells, minlength=2 * NUM_CONTEXTS) + 20), -0.5, 0.5)
    frequencies = as_frequencies(_pooled(counts + prior))
    return ProbabilityModel(frequencies, model.updates, centroids.reshape(-1, 2)[STORED_CONTEXT])
