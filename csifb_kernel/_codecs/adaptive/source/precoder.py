"""A precoder as the source. Its columns are subbands, and each layer's phase is free in each of them."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline
from ...._compute.products import clear, window_of
from ..transform.chain import SideInfo, Signal, Transform, analyse_like, count_coefficients, synthesise
from .anchors import Anchoring
from .finder import Finder, find_denoised_layers, find_rank
from .orthogonal import make_orthogonal, repeat_over_subbands
from .phases import align_with, align_with_wideband


class PrecoderSource(NamedTuple):
    """`ChannelSource` has the same methods, and describes them."""

    subband: int
    anchoring: Anchoring
    decoded: np.ndarray  # [layer x antenna, subband], in rows of whole vectors
    finder: Finder  # None in a decoder
    line: np.ndarray  # scratch for `align_with_wideband`

    @inline
    def extract(self, channel: np.ndarray, power: float, rank: int) -> Signal:
        _, num_antennas, num_subcarriers = channel.shape
        find_denoised_layers(self.finder, channel, power, rank)
        num_subbands = (num_subcarriers + self.subband - 1) // self.subband
        return Signal(window_of(self.finder.layers), rank, 1 / (num_antennas * num_subbands))

    @inline
    def prepare_intra(self, transform: Transform, signal: Signal) -> None:
        num_antennas, num_subbands = transform.num_antennas, transform.num_columns
        align_with_wideband(signal.columns, num_antennas, signal.rank, num_subbands, self.line)

    @inline
    def match(self, transform: Transform, signal: Signal, side: SideInfo, coefficients: np.ndarray) -> int:
        decoded = window_of(self.decoded)
        synthesise(transform, side, coefficients, signal.rank, 1.0, decoded)
        align_with(decoded[0], signal.columns, transform.num_antennas, signal.rank, transform.num_columns)
        return side.timing

    @inline
    def carry_over(
        self, transform: Transform, old: SideInfo, new: SideInfo, rank: int, coefficients: np.ndarray
    ) -> None:
        signal = Signal(window_of(self.decoded), rank, 1 / (transform.num_antennas * transform.num_columns))
        synthesise(transform, old, coefficients, rank, 1.0, signal.columns)
        self.prepare_intra(transform, signal)
        analyse_like(transform, signal, new, coefficients)
        for index in range(count_coefficients(transform, rank)):
            coefficients[index] = transform.coefficients[index]

    @inline
    def present(
        self, transform: Transform, side: SideInfo, coefficients: np.ndarray, rank: int, out: np.ndarray
    ) -> None:
        decoded = window_of(self.decoded)
        synthesise(transform, side, coefficients, rank, 1.0, decoded)
        layer_size = transform.num_antennas * decoded[2]
        clear(decoded[0], rank * layer_size, max(rank, len(out)) * layer_size)
        make_orthogonal(decoded, transform.num_antennas, transform.num_columns, rank, len(out))
        repeat_over_subbands(decoded, self.subband, out)

    @inline
    def choose_rank(self, channel: np.ndarray, power: float, bits: int, snr: float, most: int) -> int:
        return find_rank(self.finder, channel, power, (bits, snr, most))
