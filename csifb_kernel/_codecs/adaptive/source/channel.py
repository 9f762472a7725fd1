"""A whole channel as the source. Its columns are subcarriers, and only its scale is free."""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline
from ...._dsp.products import dot_parts, energy_of, window_of
from ...._dsp.timing import match_timing
from ..signal import Aligned, Decoded, Noise, Purity, Signal
from ..transform.chain import Transform, change_basis, count_coefficients, synthesise
from ..transform.ramp import as_timing
from ..transform.side_info import SideInfo
from .mean_delay import TimingSearch, choose_timing

_NOISE_FOLLOWED = 1.3  # by a nonzero index: more than its own, since noise also decides which are sent


class ChannelSource(NamedTuple):
    """`PrecoderSource` has the same methods."""

    timing_search: TimingSearch
    usual_noise: float  # the training set's share
    noise_gains: np.ndarray
    least_energy: float  # of a report's signal: less than 1 if the encoder leaves the noise in
    synthesised: np.ndarray  # [antenna, subcarrier], in rows of whole vectors; only an encoder has it
    overlaps: np.ndarray  # [subcarrier]

    @inline
    def extract(self, channel: np.ndarray, power: float, rank: int) -> Signal:
        """What is coded of [ue_antenna, antenna, subcarrier] with that mean entry power."""
        return Signal(window_of(channel), rank, power, Noise(self.usual_noise, 1.0, self.noise_gains), 0)

    @inline
    def align(self, transform: Transform, signal: Signal) -> Aligned:
        """Make the signal cheap to code with no reference."""

        timing = choose_timing(
            self.timing_search, signal.columns, transform.num_antennas, transform.num_columns
        )
        return Aligned(signal.columns, 1, signal.power, timing)

    @inline
    def align_with(
        self, transform: Transform, signal: Signal, side: SideInfo, reference: np.ndarray
    ) -> Aligned:
        """Bring the signal as close as it may come to a reference's coefficients."""
        timing, num_antennas, num_columns = side.timing, transform.num_antennas, transform.num_columns
        if self.timing_search.bits:
            untimed = window_of(self.synthesised)
            synthesise(transform, SideInfo(0, side.steering, side.classes), reference, 1, 1.0, untimed)
            timing = as_timing(
                match_timing(untimed, signal.columns, num_antennas, num_columns, self.overlaps)
            )
        return Aligned(signal.columns, 1, signal.power, timing)

    @inline
    def carry_over(
        self, transform: Transform, old: SideInfo, new: SideInfo, rank: int, coefficients: np.ndarray
    ) -> None:
        """Turn some coefficients into what an intra report with new side information would make of them."""
        change_basis(transform, old, new, rank, coefficients)

    @inline
    def present(
        self, transform: Transform, side: SideInfo, coefficients: np.ndarray, rank: int, out: np.ndarray
    ) -> None:
        """Write [layer, antenna, subcarrier] for the coefficients of `rank` layers.

        The encoder scaled signal plus noise to unit power. This undoes that, but never exceeds unit power.
        """
        energy = energy_of(coefficients, count_coefficients(transform, 1))
        gain = math.sqrt(out.size / max(energy, self.least_energy))
        synthesise(transform, side, coefficients, rank, gain, window_of(out))

    @inline
    def choose_rank(self, channel: np.ndarray, power: float, bits: int, snr: float, most: int) -> int:
        """The rank, up to `most`, that should give the most throughput."""
        return 1

    @inline
    def at_best_rank(self, signal: Signal, bits: int, snr: float, most: int) -> Signal:
        """The same choice, from a signal that has a layer for each UE antenna."""
        return signal

    @inline
    def error(
        self, transform: Transform, signal: Signal, coefficients: np.ndarray, purity: Purity, decoded: Decoded
    ) -> float:
        """The NMSE, 1 - 2 Re<s, r> + |r|^2, for the clean signal s and the presented report r."""
        size = count_coefficients(transform, 1)
        energy, own = energy_of(decoded.coefficients, size), energy_of(coefficients, size)
        overlap = dot_parts(coefficients, 0, decoded.coefficients, 0, size)
        overlap -= _NOISE_FOLLOWED * purity.noise * decoded.num_nonzeros
        gain, clean = 1 / math.sqrt(max(energy, self.least_energy)), 1 / math.sqrt(purity.energy)
        # A small report may seem to hold more than all of its signal.
        whole = max(1.0, (own - purity.noise * size) * clean * clean)
        return max(whole - 2 * gain * clean * overlap + gain * gain * energy, 0.0)

    @inline
    def write_sinr(self, signal: Signal, snr: float, out: np.ndarray) -> None:
        """[subband, layer] in dB, for the report whose `error` was found last. This source has none."""
