"""The coder's tables: a heavy-tailed law to start from, then what the encoder really produces."""

import functools
from collections.abc import Sequence

import numpy as np

from csifb_kernel._codecs.adaptive.learning import (
    CONTEXT_ROUNDING,
    CONTEXT_SHIFTS,
    CONTEXT_VARIANCES,
    DIGITS,
    ESCAPE,
    NUDGE_PER_OCTAVE,
    NUM_CONTEXTS,
    NUM_SYMBOLS,
    PROBABILITY_BITS,
    Law,
    Trace,
)

_TAIL = 8.0  # half the degrees of freedom of a complex Student's t
_LEARNING_RATE = 0.32  # octaves of variance per unit of the log-likelihood's slope
_PRIOR_COUNT = 200  # how many observations the starting law is worth in each context
_QUANTILES, _PHASES = 1000, 12


def _entries(contexts: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Indices into a flat [context, symbol] table, for magnitudes [..., 2]."""
    digits = np.minimum(magnitudes >> CONTEXT_SHIFTS[contexts][..., None], ESCAPE)
    return np.ravel(contexts * NUM_SYMBOLS + digits[..., 0] * DIGITS + digits[..., 1])


def _tally(entries: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    return np.bincount(entries, weights, NUM_CONTEXTS * NUM_SYMBOLS).reshape(NUM_CONTEXTS, NUM_SYMBOLS)


def _frequencies(counts: np.ndarray) -> np.ndarray:
    total = 1 << PROBABILITY_BITS
    frequencies = 1 + (counts / counts.sum(axis=1, keepdims=True) * (total - NUM_SYMBOLS)).astype(np.int64)
    frequencies[np.arange(NUM_CONTEXTS), counts.argmax(axis=1)] += total - frequencies.sum(axis=1)
    return frequencies


@functools.cache
def starting_law() -> Law:
    """Quantise a grid of the law's quantiles, dense in the tail, in every context."""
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
    nudges = np.rint(mean_slopes * _LEARNING_RATE * NUDGE_PER_OCTAVE)
    return Law(_frequencies(mass), nudges, np.zeros((NUM_CONTEXTS, 2)))


def refit_law(law: Law, traces: Sequence[Trace]) -> Law:
    """Fit the frequencies and the centroids to what an encoder did with that law."""
    contexts, sent, magnitudes, parts = (
        np.concatenate([getattr(trace, name) for trace in traces])
        for name in ("contexts", "sent_contexts", "magnitudes", "parts")
    )
    counts = _tally(_entries(sent, magnitudes))
    counts[:, 0] += np.bincount(contexts, minlength=NUM_CONTEXTS) - counts.sum(axis=1)
    prior = starting_law().frequencies * (_PRIOR_COUNT / (1 << PROBABILITY_BITS))
    cells = (2 * sent[:, None] + (magnitudes > 1))[magnitudes > 0]
    errors = np.bincount(cells, np.clip(parts - magnitudes, -0.5, 1)[magnitudes > 0], 2 * NUM_CONTEXTS)
    centroids = np.clip(errors / (np.bincount(cells, minlength=2 * NUM_CONTEXTS) + 20), -0.5, 0.5)
    return Law(_frequencies(counts + prior), law.nudges, centroids.reshape(-1, 2))
