"""The UE's channel predictor, run over the sequences of a set."""

from dataclasses import dataclass

import numpy as np

from csifb_kernel import CsifbError, Model, Predictor
from csifb_kernel._prediction.memory import MOST_AHEAD

from .blocks import ChannelSet, check_sequences, normalise
from .eigenvectors import is_set_of_layers


@dataclass(frozen=True)
class Prediction:
    model: Model  # gives the panel and the band
    ahead: float  # in intervals between reports

    def __post_init__(self) -> None:
        if not 0 <= self.ahead <= MOST_AHEAD:
            raise CsifbError(
                f"--ahead must be from 0 to {MOST_AHEAD}, not {self.ahead:g}: "
                "give the delay over the interval between reports"
            )

    def check(self, channels: ChannelSet) -> None:
        check_sequences(channels, "--ahead")
        if is_set_of_layers(channels):
            raise CsifbError(
                "these reports hold layers (eigenvectors), whose phases say nothing of how the channel "
                "moves: pass the channels that they came from, or leave out --ahead"
            )

    def apply(self, estimates: np.ndarray) -> np.ndarray:
        """The prediction after each estimate of [user, report, ue_antenna, antenna, subcarrier]."""
        if estimates.dtype != np.complex64:  # whose range may not hold the file's scale
            estimates = normalise(estimates)
        predictor = Predictor(self.model, estimates.shape[2], self.ahead)
        predicted = np.empty(estimates.shape, np.complex64)
        for reports, futures in zip(estimates, predicted, strict=True):
            predictor.reset()
            for estimate, future in zip(reports, futures, strict=True):
                predictor.update_into(estimate, future)
        return predicted
