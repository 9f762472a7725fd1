"""What the codec would code of the training set: aligned channels, or layers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._codecs.adaptive.learning import layers_of
from csifb_kernel._format.geometry import MAX_RANK, MAX_UE_ANTENNAS

from ..._channels.blocks import as_reports, as_sequences
from ..job import Job
from ..noise_floor import estimate_noise_share
from .alignment import Timing, align, learn_timing
from .mixtures import Style

_FIRST_SAMPLES = 256
_ROUNDING_STREAM = 3000  # apart from the streams that noise draws from the same seed


class Block(NamedTuple):
    reports: np.ndarray  # [report, ue_antenna, antenna, subcarrier]
    signals: np.ndarray  # [report, layer, antenna, column], at unit entry power
    timings: np.ndarray


class WholeChannels:
    max_rank = 1
    style = Style(bits=(6, 5, 6), water=0.025, power=0.7, emphasis=0, starts=1)

    def __init__(self, job: Job) -> None:
        self._job, self.count, first = job, job.num_samples, []
        for block in job.blocks("Measuring the timing"):
            first.append(block[:_FIRST_SAMPLES])
            if sum(map(len, first)) >= min(_FIRST_SAMPLES, 4 * len(block)):
                break
        self.timing = learn_timing(np.concatenate(first))
        self.noise_share = self.signal_noise = estimate_noise_share(
            block.signals[:, 0] for block in self.walk("Estimating the noise")
        )

    def walk(self, description: str) -> Iterator[Block]:
        rng = np.random.default_rng([self._job.seed, _ROUNDING_STREAM])
        for channels in self._job.blocks(description):
            aligned, timings = align(channels, self.timing, rng)
            yield Block(channels[:, None], aligned[:, None], timings)


class Layers:
    style = Style(bits=(6, 3, 5), water=0.03, power=1.0, emphasis=0.75, starts=4)
    timing = Timing(0, 1)
    signal_noise = 0.0  # finding a subband's layers averages most of it away, and leaves the rest coloured

    def __init__(self, job: Job, subband: int) -> None:
        num_users, num_reports, num_ue_antennas, *_ = as_sequences(job.reports.shape)
        if num_ue_antennas > MAX_UE_ANTENNAS:
            raise CsifbError(
                f"channels of shape {job.reports.shape} have {num_ue_antennas} UE antennas, and a precoder "
                f"model takes up to {MAX_UE_ANTENNAS}: put the axis of UE antennas just before the panel's"
            )
        self._job, self._subband, self.count = job, subband, num_users * num_reports
        self.max_rank = min(MAX_RANK, job.geometry.num_antennas)
        self._rank = min(self.max_rank, num_ue_antennas)
        reports = job.walk(job.reports, "Estimating the noise")
        self.noise_share = estimate_noise_share(block.reshape(-1, *job.geometry.shape) for block in reports)

    def walk(self, description: str) -> Iterator[Block]:
        for reports in map(as_reports, self._job.walk(self._job.reports, description)):
            yield Block(
                reports,
                layers_of(reports, self._job.geometry.array, self._subband, self._rank, self.noise_share),
                np.zeros(len(reports), int),
            )
