"""A whole channel as the source. Its columns are subcarriers, and only its scale is free."""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline
from ...._compute.products import energy_of, window_of
from ...._dsp.timing import match_timing
from ..transform.chain import SideInfo, Signal, Transform, change_basis, count_coefficients, synthesise
from ..transform.timing import as_timing


class ChannelSource(NamedTuple):
    """`PrecoderSource` has the same methods."""

    timing_bits: int  # 0 if payloads send no timing
    reference: np.ndarray  # [antenna, subcarrier], in rows of whole vectors; only an encoder has it
    overlaps: np.ndarray  # [subcarrier]
    anchoring: None = None

    @inline
    def extract(self, channel: np.ndarray, power: float, rank: int) -> Signal:
        """What is coded of [ue_antenna, antenna, subcarrier] with that mean entry power."""
        return Signal(window_of(channel), rank, power)

    @inline
    def prepare_intra(self, transform: Transform, signal: Signal) -> None:
        """Make the signal cheap to code with no reference."""

    @inline
    def match(self, transform: Transform, signal: Signal, side: SideInfo, coefficients: np.ndarray) -> int:
        """Bring the signal as close as it may come to an estimate. Returns the timing that fits."""
        if not self.timing_bits:
            return side.timing
        reference, untimed = window_of(self.reference), SideInfo(0, side.steering, side.classes)
        synthesise(transform, untimed, coefficients, 1, 1.0, reference)
        sizes = transform.num_antennas, transform.num_columns
        return as_timing(match_timing(reference, signal.columns, sizes[0], sizes[1], self.overlaps))

    @inline
    def carry_over(
        self, transform: Transform, old: SideInfo, new: SideInfo, rank: int, coefficients: np.ndarray
    ) -> None:
        """Turn an estimate into what an intra report with new side information would make of it."""
        change_basis(transform, old, new, rank, coefficients)

    @inline
    def present(
        self, transform: Transform, side: SideInfo, coefficients: np.ndarray, rank: int, out: np.ndarray
    ) -> None:
        """Write [layer, antenna, subcarrier] for the coefficients of `rank` layers.

        The encoder scaled signal plus noise to unit power. This undoes that, but never exceeds unit power.
        """
        energy = energy_of(coefficients, count_coefficients(transform, 1))
        gain = math.sqrt(out.size / max(energy, 1 - transform.noise_share))
        synthesise(transform, side, coefficients, rank, gain, window_of(out))

    @inline
    def choose_rank(self, channel: np.ndarray, power: float, bits: int, snr: float, most: int) -> int:
        """The rank, up to `most`, that should give the most throughput."""
        return 1
