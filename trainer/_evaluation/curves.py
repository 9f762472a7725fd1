"""Each scheme's curve of quality against bits, measured on the same channels, noise and losses."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from csifb_kernel import CsifbError, Model

from .._channels.blocks import ChannelSet, as_reports
from .._progress import Tracker, silent
from . import metrics
from .conditions import NUM_USERS, Conditions, Trial, num_trials
from .layers import directions, squared_cosines, throughput

LINK_SNRS_DB = np.arange(-30, 21, 5)
RATE_SNR_DB, BER_SNR_DB, THROUGHPUT_SNR_DB = 10, -10, 0
# Where aligning gains more than this, the NMSE tells more about phase and timing than about the scheme.
_MOST_ALIGNMENT_GAIN_DB = 3
WORST_PERCENT = 5  # the percentile of quality that stands for the worst users
Measure = Literal["nmse_db", "aligned_nmse_db", "sgcs"]
Row = dict[str, Any]
# From the UEs' inputs [report, ...] and which of them arrive [user, report], to what the base station
# holds at each instant: [report, layer, antenna, subcarrier], with no axis of layers for whole channels.
FeedBack = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Of those that are not NaN, and quietly NaN if none is."""
    counts = np.sum(~np.isnan(values), axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan))


class Point:
    """One setting's measures, gathered block by block. `point[name]` has one of them for all reports."""

    def __init__(self, conditions: Conditions, bits: int = 0, **labels: Any) -> None:
        """`labels` are further keys for its row of results."""
        self._conditions, self.bits, self.labels = conditions, bits, labels
        self._blocks: dict[str, list[np.ndarray]] = defaultdict(list)

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def __getitem__(self, name: str) -> np.ndarray:
        return np.concatenate(self._blocks[name])

    def scores(self, name: str) -> np.ndarray:
        """Flat, and without the reports that have no score."""
        values = self[name]
        return values[~np.isnan(values)]

    def by_report(self, name: str) -> np.ndarray:
        """The mean over users."""
        return _mean(self[name], 0)

    def add_lengths(self, lengths: Sequence[int]) -> None:
        """Where they vary: the bits of each report that was sent, whether it arrived or not."""
        self._blocks["length"].append(np.array(lengths))

    @property
    def mean_bits(self) -> float:
        return float(self["length"].mean()) if "length" in self else self.bits

    def add_quality(self, trial: Trial, layers: np.ndarray, channels: np.ndarray | None = None) -> None:
        """The measures on which schemes are ranked, as [user, report, ...] with NaN in the gaps."""
        by_layer = _mean(squared_cosines(trial.layers, layers), 2)
        measures = {"sgcs_by_layer": by_layer, "sgcs": _mean(by_layer, 1)}
        if channels is not None:
            measures["nmse"] = metrics.relative_error(trial.column, channels)
            if self._conditions.spans_time:
                measures["aligned_nmse"] = metrics.aligned_nmse(trial.column, channels)
        for name, values in measures.items():
            block = np.full((*trial.scored.shape, *values.shape[1:]), np.nan)
            block[trial.scored] = values
            self._blocks[name].append(block)

    def add_link(self, trial: Trial, layers: np.ndarray, column: np.ndarray) -> None:
        """What the feedback is worth on the air. All but the throughput use the first layer's `column`."""
        beams = np.repeat(layers, self._conditions.subband, axis=3)[..., : column.shape[2]]
        error_rates = metrics.bit_error_rate(trial.column, column, LINK_SNRS_DB)
        self._blocks["throughput"].append(throughput(trial.truth, beams, THROUGHPUT_SNR_DB))
        self._blocks["rho"].append(metrics.cosine_similarity(trial.column, column))
        self._blocks["ber"].append(np.broadcast_to(error_rates, (len(column), len(error_rates))))
        self._blocks["pool"].append(column[trial.pooled].astype(np.complex64))

    def serve_users(self, truth: np.ndarray) -> None:
        """Find the sum rates at `LINK_SNRS_DB`, given the true channels of the pool."""
        self.num_users, seed = min(NUM_USERS, *truth.shape[:2]), self._conditions.seed
        self.sum_rates = metrics.sum_rate(
            truth, self["pool"], LINK_SNRS_DB, num_users=self.num_users, seed=seed
        )

    def error_db(self, measure: Measure) -> float:
        mean = self.scores(measure.removesuffix("_db")).mean()
        return float(metrics.decibels(1 - mean if measure == "sgcs" else mean))

    def worst_error_db(self, measure: Measure) -> float:
        """The error at the 5th percentile of quality."""
        scores = self.scores(measure.removesuffix("_db"))
        errors = 1 - scores if measure == "sgcs" else scores
        return float(metrics.decibels(np.percentile(errors, 100 - WORST_PERCENT)))

    def _by_need(self) -> Row:
        """What shows the gain from lengths by need. A point without a length is perfect knowledge."""
        row: Row = {"mean_bits": self.mean_bits} if self.bits else {}
        for measure in ("nmse_db", "aligned_nmse_db"):
            if measure.removesuffix("_db") in self:
                row[f"{measure}_p5"] = self.worst_error_db(measure)
        return row | {"sgcs_p5": float(np.percentile(self.scores("sgcs"), WORST_PERCENT))}

    def summary(self) -> Row:
        row = {} if self._conditions.max_error is None else self._by_need()
        if "nmse" in self:
            row["nmse_db"] = self.error_db("nmse_db")
            row["nmse_median_db"] = float(metrics.decibels(np.median(self.scores("nmse"))))
        if "aligned_nmse" in self:
            row["aligned_nmse_db"] = self.error_db("aligned_nmse_db")
        by_layer = _mean(self["sgcs_by_layer"], (0, 1))
        return row | {
            "rho": float(self["rho"].mean()),
            "sgcs": float(self.scores("sgcs").mean()),
            "ber": float(np.interp(BER_SNR_DB, LINK_SNRS_DB, self["ber"].mean(axis=0))),
            "sum_rate": float(np.interp(RATE_SNR_DB, LINK_SNRS_DB, self.sum_rates)),
            "throughput": float(self["throughput"].mean()),
            "sgcs_by_layer": [None if np.isnan(mean) else float(mean) for mean in by_layer],
        }


@dataclass
class Curve:
    """One scheme: a point for each of its settings, shortest first, and how that setting feeds back."""

    points: Mapping[Point, FeedBack]
    conditions: Conditions
    front_end: Callable[[np.ndarray], np.ndarray] = np.asarray  # from estimates to what every setting codes
    skips_predictor: bool = False
    whole_channels: bool = False  # or only directions, which have no NMSE
    fixed_sizes: bool = False  # or any length between two of its points is allowed too
    model: Model | None = None
    note: str = ""

    def _candidates(self, length: int) -> list[Point]:
        shortest = 0 if self.fixed_sizes else length
        return [point for point in self.points if shortest <= point.bits <= length]

    def add(self, trial: Trial, *, whole_range: bool) -> None:
        """With `whole_range`, points that suit none of the lengths are measured too, for quality alone."""
        inputs = self.front_end(trial.unpredicted if self.skips_predictor else trial.estimates)
        for point, feed_back in self.points.items():
            is_candidate = any(point in self._candidates(length) for length in self.conditions.lengths)
            if is_candidate or whole_range:
                held = as_reports(feed_back(inputs, trial.arrived)[trial.scored.ravel()])
                held = held.astype(np.complex128)
                layers = directions(held, self.conditions.subband)
                point.add_quality(trial, layers, held[:, 0] if self.whole_channels else None)
                if is_candidate:
                    point.add_link(trial, layers, held[:, 0])

    @cached_property
    def best(self) -> dict[int, Point]:
        """For each length, the point with the highest SGCS. A length that no setting suits is left out."""
        return {
            length: max(candidates, key=lambda point: point.scores("sgcs").mean())
            for length in self.conditions.lengths
            if (candidates := self._candidates(length))
        }

    def rows(self) -> list[Row]:
        found = {length: {**point.summary(), **point.labels} for length, point in self.best.items()}
        blank = dict.fromkeys(key for point in self.points for key in point.labels)
        return [{"bits": length, **found.get(length, blank)} for length in self.conditions.lengths]

    @cached_property
    def needs_aligning(self) -> bool:
        """Whether its NMSE is mostly an error of common phase or timing."""
        pairs = [
            (point.error_db("nmse_db"), point.error_db("aligned_nmse_db"))
            for point in self.best.values()
            if "aligned_nmse" in point
        ]
        # Above 0 dB, sending nothing would be better.
        return any(plain > min(aligned + _MOST_ALIGNMENT_GAIN_DB, 0) > aligned for plain, aligned in pairs)

    def measure_with(self, other: "Curve") -> Measure:
        if not (self.whole_channels and other.whole_channels):
            return "sgcs"
        return "aligned_nmse_db" if self.needs_aligning and other.needs_aligning else "nmse_db"

    def bits_to_match(
        self, other: "Curve", length: int, error_db: Callable[[Point, Measure], float] = Point.error_db
    ) -> int | None:
        """What this scheme sends on average for the other's quality at a length. None if it never can."""
        if length not in other.best:
            return None
        measure = self.measure_with(other)
        errors_db = sorted(
            ((math.ceil(point.mean_bits), error_db(point, measure)) for point in self.points),
            key=lambda pair: pair[0],
        )
        return bits_for(error_db(other.best[length], measure), errors_db, self.fixed_sizes)


def bits_for(target_db: float, errors_db: Sequence[tuple[int, float]], fixed_sizes: bool) -> int | None:
    """The shortest length that gets down to an error, from pairs of rising length and its error."""
    for index, (bits, error_db) in enumerate(errors_db):
        if error_db <= target_db:
            if fixed_sizes or index == 0:
                return bits
            # Between two lengths, the error in dB is nearly linear in log bits.
            short, short_db = errors_db[index - 1]
            share = (short_db - target_db) / (short_db - error_db)
            return min(bits, math.ceil(short * (bits / short) ** share))
    return None


def measure(curves: Sequence[Curve], channels: ChannelSet, track: Tracker = silent) -> Point:
    """Fill in curves that share their conditions, in one pass over the set. Returns perfect knowledge."""
    conditions = curves[0].conditions
    perfect = Point(conditions)
    for trial in track(conditions.trials(channels), "Evaluating", num_trials(channels)):
        perfect.add_quality(trial, trial.layers)
        perfect.add_link(trial, trial.layers, trial.column)
        for curve in curves:
            curve.add(trial, whole_range=len(curves) > 1)  # alone, it has no other quality to match
    if "pool" not in perfect or len(perfect["pool"]) == 0:
        raise CsifbError(
            "nothing is left to score, as every UE antenna is all zero in some report, or no user has a "
            "report --ahead of another: leave those reports out, or pass longer sequences"
        )
    for point in {perfect, *(point for curve in curves for point in curve.best.values())}:
        point.serve_users(perfect["pool"])
    return perfect
