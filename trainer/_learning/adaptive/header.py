"""The probabilities of the header's fields, and a stream's weights."""

from collections.abc import Sequence

import numpy as np

from csifb_kernel._codecs.adaptive.learning import Trace, Weights, codes

from .probabilities import as_frequencies
from .writer import HeaderModel

_WEIGHTS = np.array([0.995, 0.96, 0.85, 0.6, 0.999, 0.985, 0.92, 0.3])  # a short payload has the first four
# As on uplink streams of mostly walking users, with a little more left for fast ones.
_WEIGHT_SHARES = np.array([0.72, 0.14, 0.1, 0.04, 0.55, 0.35, 0.08, 0.04])
_REPEAT_SHARE = 0.18  # of inter reports, that repeat the side information
# A stronger leak heals a stream sooner after a loss, and costs more when nothing is lost.
_LEAK = 0.93
_STEP_DECAY = 0.45  # of an offset's probability, with each spacing from the expected step
_PRIOR_COUNT = 20  # reports' worth of each neighbouring tier in a tier's table
# The share of each table that stays with the prior, so that users unlike the cell's pay few extra bits.
_CAUTION = 0.08


def stream_weights() -> Weights:
    """They are not learnt: fitting them to sequences gains under 0.001 of SGCS."""
    gains = np.rint(-4 * np.log2(1 - _WEIGHTS**2 + np.maximum(_WEIGHTS - _LEAK, 0) ** 2))
    return Weights(_WEIGHTS, gains, np.rint(gains / 2 - 3), _LEAK)


def _prior(field: int, size: int) -> np.ndarray:
    shares = np.ones(size)
    if field in (codes.INTRA_STEP, codes.INTER_STEP):
        shares = _STEP_DECAY ** np.abs(np.arange(size) - codes.MOST_STEP_OFFSET)
    if field in (codes.SHORT_MODE, codes.LONG_MODE):
        shares = np.outer([1 - _REPEAT_SHARE, _REPEAT_SHARE], _WEIGHT_SHARES[: size // 2]).ravel()
    return np.tile(shares / shares.sum(), (codes.NUM_TIERS, 1))


def prior_header_model(sizes: list[int]) -> HeaderModel:
    return tuple(as_frequencies(_prior(*field)) for field in enumerate(sizes))


def refit_header_model(sizes: list[int], tiers: Sequence[int], traces: Sequence[Trace]) -> HeaderModel:
    """Count each field's symbols. The encoder favours the cheap ones, so repeating this skews the tables."""
    counts = [np.zeros((codes.NUM_TIERS, size)) for size in sizes]
    for tier, trace in zip(tiers, traces, strict=True):
        for field, symbol in trace.symbols.items():
            counts[field][tier, symbol] += 1
    tables = []
    for field, by_tier in enumerate(counts):
        prior = _prior(field, sizes[field])
        pooled = by_tier.sum(axis=0) + _PRIOR_COUNT * prior[0]
        smoothed = by_tier + _PRIOR_COUNT * pooled / pooled.sum()
        tables.append((1 - _CAUTION) * smoothed / smoothed.sum(axis=1, keepdims=True) + _CAUTION * prior)
    return tuple(map(as_frequencies, tables))
