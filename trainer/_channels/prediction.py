"""The UE's channel predictor, run over the sequences of a set."""

import numbers
from dataclasses import dataclass

import numpy as np

from csifb_kernel import CsifbError, Model, Predictor
from csifb_kernel._prediction.state import MOST_AHEAD

from .blocks import ChannelSet, check_sequences
from .eigenvectors import is_set_of_layers
from .gaps import is_present, normalise_present


@dataclass(frozen=True)
class Prediction:
    model: Model  # gives the panel and the band
    ahead: float  # in intervals between reports

    def __post_init__(self) -> None:
        if not isinstance(self.ahead, numbers.Real):
            raise CsifbError(f"ahead must be a number of intervals between reports, not {self.ahead!r}")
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
        """The prediction after each estimate of [user, report, ue_antenna, antenna, subcarrier].

        A missing estimate is skipped, and its prediction is all zero.
        """
        if estimates.dtype != np.complex64:  # whose range may not hold the file's scale
            estimates = normalise_present(estimates)
        predictor = Predictor(self.model, estimates.shape[2], self.ahead)
        predicted = np.zeros(estimates.shape, np.complex64)
        for reports, futures, present in zip(estimates, predicted, is_present(estimates), strict=True):
            predictor.reset()
            for estimate, future, is_there in zip(reports, futures, present, strict=True):
                if is_there:
                    predictor.update_into(estimate, future)
                else:
                    predictor.skip()
        return predicted
