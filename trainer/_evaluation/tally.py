"""One way's measurements at one length, gathered block by block."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from . import metrics
from .conditions import Trial
from .layers import directions, squared_cosines, throughput

LINK_SNRS_DB = np.arange(-30, 21, 5)
RATE_SNR_DB, BER_SNR_DB, THROUGHPUT_SNR_DB = 10, -10, 0
Measure = Literal["nmse_db", "sgcs"]


def _mean(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
    """Of those that are not NaN, and quietly NaN if none is."""
    counts = np.sum(~np.isnan(values), axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan))


class Quality:
    """The two measures on which ways are ranked. Each array's first axes are [user, report]."""

    def __init__(self, subband: int, *, whole_channels: bool) -> None:
        self._subband, self.whole_channels = subband, whole_channels
        self._nmse: list[np.ndarray] = []
        self._sgcs: list[np.ndarray] = []

    def add(self, trial: Trial, held: np.ndarray) -> np.ndarray:
        """`held` is [report, layer, antenna, subcarrier]. Returns its layers by subband."""
        layers = directions(held, self._subband)
        self._sgcs.append(_mean(squared_cosines(trial.layers, layers), 2).reshape(*trial.arrived.shape, -1))
        if self.whole_channels:
            self._nmse.append(metrics.nmse(trial.column, held[:, 0]).reshape(trial.arrived.shape))
        return layers

    @property
    def nmse(self) -> np.ndarray:
        return np.concatenate(self._nmse)

    @property
    def sgcs(self) -> np.ndarray:
        return _mean(np.concatenate(self._sgcs), 2)

    def by_report(self, measure: Measure) -> np.ndarray:
        """Higher is better: the SGCS, or the NMSE in dB with its sign turned."""
        return self.sgcs.mean(axis=0) if measure == "sgcs" else -metrics.decibels(self.nmse.mean(axis=0))

    def error_db(self, measure: Measure) -> float:
        return float(metrics.decibels(1 - self.sgcs.mean() if measure == "sgcs" else self.nmse.mean()))

    def sgcs_by_layer(self) -> list[float | None]:
        """None for a layer that no channel has."""
        return [None if np.isnan(mean) else float(mean) for mean in _mean(np.concatenate(self._sgcs), (0, 1))]


@dataclass(frozen=True)
class Scores:
    bits: int | None  # perfect knowledge has no length
    quality: Quality
    rho: np.ndarray  # per report
    throughput: float
    ber: np.ndarray  # per link SNR
    sum_rate: np.ndarray
    example: np.ndarray

    def summary(self) -> dict[str, Any]:
        row: dict[str, Any] = {} if self.bits is None else {"bits": self.bits}
        if self.quality.whole_channels:
            row["nmse_db"] = self.quality.error_db("nmse_db")
            row["nmse_median_db"] = float(metrics.decibels(np.median(self.quality.nmse)))
        return row | {
            "rho": float(self.rho.mean()),
            "sgcs": float(self.quality.sgcs.mean()),
            "ber": float(np.interp(BER_SNR_DB, LINK_SNRS_DB, self.ber)),
            "sum_rate": float(np.interp(RATE_SNR_DB, LINK_SNRS_DB, self.sum_rate)),
            "throughput": self.throughput,
            "sgcs_by_layer": self.quality.sgcs_by_layer(),
        }


class Links:
    """What the feedback is worth on the air. All but the throughput use only the first layer."""

    def __init__(self, subband: int) -> None:
        self._subband = subband
        self._rho: list[np.ndarray] = []
        self._throughput: list[np.ndarray] = []
        self._errors = np.zeros(len(LINK_SNRS_DB))
        self._pool: list[np.ndarray] = []

    def add(self, trial: Trial, column: np.ndarray, layers: np.ndarray, pooled: np.ndarray) -> None:
        """`pooled` marks the reports that are kept for the sum rate."""
        beams = np.repeat(layers, self._subband, axis=3)[..., : column.shape[2]]
        self._throughput.append(throughput(trial.truth, beams, THROUGHPUT_SNR_DB))
        self._rho.append(metrics.cosine_similarity(trial.column, column))
        self._errors += metrics.bit_error_rate(trial.column, column, LINK_SNRS_DB) * len(column)
        self._pool.append(column[pooled].astype(np.complex64))

    @property
    def is_empty(self) -> bool:
        return not any(map(len, self._pool))

    @property
    def pool(self) -> np.ndarray:
        return np.concatenate(self._pool)

    def finish(self, bits: int | None, quality: Quality, truth: np.ndarray, **draws: int) -> Scores:
        rho, pool = np.concatenate(self._rho), self.pool
        rates = metrics.sum_rate(truth, pool, LINK_SNRS_DB, **draws)
        return Scores(
            bits,
            quality,
            rho,
            float(np.concatenate(self._throughput).mean()),
            self._errors / len(rho),
            rates,
            pool[0].copy(),
        )
