"""The impairments of a real receiver, which `simulate`, `evaluate` and the demo share."""

import numbers
from dataclasses import dataclass

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number
from csifb_kernel._format.geometry import MAX_SUBCARRIERS

_MOST_SPREAD_DB = 100
_PANEL_STREAM = 1000  # apart from the streams that users and noise draw from an equal seed


@dataclass(frozen=True)
class Receiver:
    """The defaults are a perfect receiver. Timing and phases change the truth, and noise does not."""

    timing_offset: float = 0  # each report is early or late by up to this many samples of 1 / bandwidth
    snr_spread_db: float = 0  # each user's SNR is up to this far above or below the stated one
    phase_seed: int | None = None  # draws a fixed phase for each antenna, whatever the users' seed

    def __post_init__(self) -> None:
        for name, value, most, unit in (
            ("the timing offset", self.timing_offset, MAX_SUBCARRIERS, "samples"),
            ("the SNR spread", self.snr_spread_db, _MOST_SPREAD_DB, "dB"),
        ):
            if not (isinstance(value, numbers.Real) and 0 <= value <= most):
                raise CsifbError(f"{name} must be from 0 to {most} {unit}, not {value!r}: it goes both ways")
        if self.phase_seed is not None:
            whole_number("the phase seed", self.phase_seed, 0)

    def distort(self, reports: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Reports [report, ue_antenna, antenna, subcarrier] with their timing and the panel's phases."""
        count, _, num_antennas, num_subcarriers = reports.shape
        if self.timing_offset:
            delays = rng.uniform(-self.timing_offset, self.timing_offset, (count, 1, 1, 1))
            reports = reports * _turned(-delays * (np.arange(num_subcarriers) / num_subcarriers - 0.5))
        if self.phase_seed is not None:
            panel = np.random.default_rng([self.phase_seed, _PANEL_STREAM])
            reports = reports * _turned(panel.random((num_antennas, 1)))
        return reports

    def draw_snrs_db(self, snr_db: float, num_users: int, rng: np.random.Generator) -> np.ndarray:
        return snr_db + rng.uniform(-self.snr_spread_db, self.snr_spread_db, num_users)


def _turned(turns: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * turns).astype(np.complex64)


PERFECT = Receiver()
