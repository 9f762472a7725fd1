"""Scoring ways of feeding back side by side, on the same channels, noise and losses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csifb_kernel import CsifbError

from .._channels.blocks import ChannelSet, as_sequences
from .._progress import Tracker, silent
from .conditions import Conditions, num_trials
from .layers import repeated
from .tally import Links, Measure, Quality, Scores
from .ways import Way

NUM_USERS = 8
_POOL_ENTRIES = 1 << 23  # bounds the channels that are kept, per length, for the sum rate
_MOST_POOLED = 800


@dataclass(frozen=True)
class Outcome:
    """One way's scores."""

    way: Way
    results: dict[int, Scores | None]  # by the bits that a report may take; None if nothing fits
    curve: dict[int, Quality]  # by every length that was tried

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                **(scores.summary() if scores else {}),
                "bits": budget,
                **self.way.setting(scores.bits if scores else None),
            }
            for budget, scores in self.results.items()
        ]

    def measure_with(self, other: "Outcome") -> Measure:
        return "nmse_db" if self.way.whole_channels and other.way.whole_channels else "sgcs"

    def bits_to_match(self, other: "Outcome", budget: int) -> int | None:
        """What this way needs for the other's quality at a length. None if it never gets there."""
        measure, target = self.measure_with(other), other.results[budget]
        errors_db = {bits: quality.error_db(measure) for bits, quality in self.curve.items()}
        return self.way.bits_for(target.quality.error_db(measure), errors_db) if target else None


class Measured(NamedTuple):
    outcomes: list[Outcome]
    perfect: Scores
    num_users: int  # that the sum rate serves at once


def _pooled(channels: ChannelSet, conditions: Conditions) -> np.ndarray:
    """[user, report]: one instant each of some random users."""
    count, (_, num_reports, _, *shape) = conditions.most_users(channels), as_sequences(channels.shape)
    size = min(_MOST_POOLED, max(4 * min(NUM_USERS, shape[0]), _POOL_ENTRIES // (shape[0] * shape[1])))
    rng = np.random.default_rng(conditions.seed)
    chosen = rng.permutation(count)[:, None] < size
    return np.asarray(chosen & (rng.integers(num_reports, size=(count, 1)) == np.arange(num_reports)))


def score(
    ways: Sequence[Way],
    channels: ChannelSet,
    lengths: Sequence[int],
    conditions: Conditions,
    track: Tracker = silent,
) -> Measured:
    """Feed back every channel in every way, reading the set once, in blocks.

    Where there are ways to compare, each is also tried over its whole range, for its quality alone.
    """
    conditions.check(channels)
    subband, pooled = conditions.subband, _pooled(channels, conditions)
    links = {(way, bits): Links(subband) for way in ways for budget in lengths for bits in way.sizes(budget)}
    rungs = [(way, bits) for way in ways for bits in way.ladder()] if len(ways) > 1 else []
    qualities = {key: Quality(subband, whole_channels=key[0].whole_channels) for key in [*links, *rungs]}
    true_quality, true_links = Quality(subband, whole_channels=False), Links(subband)

    for trial in track(conditions.trials(channels), "Evaluating", num_trials(channels)):
        kept, pooled = pooled[: len(trial.arrived)].ravel(), pooled[len(trial.arrived) :]
        true_quality.add(trial, repeated(trial.layers, subband, channels.shape[-1]))
        true_links.add(trial, trial.column, trial.layers, kept)
        for (way, bits), quality in qualities.items():
            held = way.feed_back(trial, bits).astype(np.complex128)
            layers = quality.add(trial, held)
            if (way, bits) in links:
                links[way, bits].add(trial, held[:, 0], layers, kept)

    if true_links.is_empty:
        raise CsifbError("every UE antenna is all zero in some report: leave those reports out")
    truth = true_links.pool
    draws = {"num_users": min(NUM_USERS, *truth.shape[:2]), "seed": conditions.seed}

    def outcome(way: Way) -> Outcome:
        curve = {bits: quality for (owner, bits), quality in qualities.items() if owner is way}
        best = [
            max(way.sizes(budget), key=lambda bits: curve[bits].sgcs.mean(), default=0) for budget in lengths
        ]
        scores = {
            bits: links[way, bits].finish(bits, curve[bits], truth, **draws) for bits in set(best) - {0}
        }
        return Outcome(way, dict(zip(lengths, map(scores.get, best), strict=True)), curve)

    perfect = true_links.finish(None, true_quality, truth, **draws)
    return Measured([outcome(way) for way in ways], perfect, draws["num_users"])
