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
Measure = Literal["nmse_db", "sgcs"]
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

    def add_quality(self, trial: Trial, layers: np.ndarray, channels: np.ndarray | None = None) -> None:
        """The measures on which schemes are ranked, as [user, report, ...]."""
        by_layer = _mean(squared_cosines(trial.layers, layers), 2).reshape(*trial.arrived.shape, -1)
        self._blocks["sgcs_by_layer"].append(by_layer)
        self._blocks["sgcs"].append(_mean(by_layer, 2))
        if channels is not None:
            self._blocks["nmse"].append(metrics.nmse(trial.column, channels).reshape(trial.arrived.shape))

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
        return float(metrics.decibels(1 - self["sgcs"].mean() if measure == "sgcs" else self["nmse"].mean()))

    def summary(self) -> Row:
        row: Row = {}
        if "nmse" in self:
            row["nmse_db"] = self.error_db("nmse_db")
            row["nmse_median_db"] = float(metrics.decibels(np.median(self["nmse"])))
        by_layer = _mean(self["sgcs_by_layer"], (0, 1))
        return row | {
            "rho": float(self["rho"].mean()),
            "sgcs": float(self["sgcs"].mean()),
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
    front_end: Callable[[Trial], np.ndarray] = lambda trial: trial.estimates  # what every setting codes
    whole_channels: bool = False  # or only directions, which have no NMSE
    fixed_sizes: bool = False  # or any length between two of its points is allowed too
    model: Model | None = None
    note: str = ""

    def _candidates(self, length: int) -> list[Point]:
        shortest = 0 if self.fixed_sizes else length
        return [point for point in self.points if shortest <= point.bits <= length]

    def add(self, trial: Trial, *, whole_range: bool) -> None:
        """With `whole_range`, points that suit none of the lengths are measured too, for quality alone."""
        inputs = self.front_end(trial)
        for point, feed_back in self.points.items():
            is_candidate = any(point in self._candidates(length) for length in self.conditions.lengths)
            if is_candidate or whole_range:
                held = as_reports(feed_back(inputs, trial.arrived)).astype(np.complex128)
                layers = directions(held, self.conditions.subband)
                point.add_quality(trial, layers, held[:, 0] if self.whole_channels else None)
                if is_candidate:
                    point.add_link(trial, layers, held[:, 0])

    @cached_property
    def best(self) -> dict[int, Point]:
        """For each length, the point with the highest SGCS. A length that no setting suits is left out."""
        return {
            length: max(candidates, key=lambda point: point["sgcs"].mean())
            for length in self.conditions.lengths
            if (candidates := self._candidates(length))
        }

    def rows(self) -> list[Row]:
        found = {length: {**point.summary(), **point.labels} for length, point in self.best.items()}
        blank = dict.fromkeys(key for point in self.points for key in point.labels)
        return [{"bits": length, **found.get(length, blank)} for length in self.conditions.lengths]

    def measure_with(self, other: "Curve") -> Measure:
        return "nmse_db" if self.whole_channels and other.whole_channels else "sgcs"

    def bits_to_match(self, other: "Curve", length: int) -> int | None:
        """What this scheme needs for the other's quality at a length. None if it never gets there."""
        if length not in other.best:
            return None
        measure = self.measure_with(other)
        errors_db = [(point.bits, point.error_db(measure)) for point in self.points]
        return bits_for(other.best[length].error_db(measure), errors_db, self.fixed_sizes)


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
        raise CsifbError("every UE antenna is all zero in some report: leave those reports out")
    for point in {perfect, *(point for curve in curves for point in curve.best.values())}:
        point.serve_users(perfect["pool"])
    return perfect
