"""A precoder as the source. Its columns are subbands, and each layer's phase is free in each of them."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline
from ...._dsp.products import Window, clear, window_of
from ..signal import Aligned, Decoded, Noise, Purity, Signal
from ..transform.chain import Transform, synthesise, transform_like
from ..transform.side_info import SideInfo
from .estimate import Denoiser, as_given, remove_noise, to_antennas
from .lanczos import Lanczos, ModeBuffers, find_modes
from .orthogonal import likeness, make_orthogonal, repeat_over_subbands
from .phases import align_with_reference, align_with_wideband
from .rank import RankScratch, best_rank
from .sinr import SinrScratch, find_sinr


class LayerFinder(NamedTuple):
    """What only an encoder needs."""

    denoiser: Denoiser
    lanczos: Lanczos
    modes: ModeBuffers
    rank_scratch: RankScratch
    sinr_scratch: SinrScratch


@inline
def find_layers(finder: LayerFinder, channel: np.ndarray, power: float, rank: int) -> Signal:
    estimate = remove_noise(finder.denoiser, channel, power, rank)
    modes = find_modes(finder.lanczos, estimate, rank, rank, finder.modes)
    layers, noise = (
        window_of(modes.buffers.layers),
        Noise(estimate.noise, estimate.most_noise, modes.buffers.noise_gains),
    )
    to_antennas(finder.denoiser, estimate, rank, layers.values)
    return Signal(layers, rank, 1 / (channel.shape[1] * modes.num_subbands), noise, modes)


class PrecoderSource(NamedTuple):
    """`ChannelSource` describes the methods. The buffers are [layer x antenna, subband]."""

    subband: int
    finder: LayerFinder  # None in a decoder
    aligned: np.ndarray
    synthesised: np.ndarray
    line: np.ndarray  # scratch for `align_with_wideband`

    @inline
    def extract(self, channel: np.ndarray, power: float, rank: int) -> Signal:
        return find_layers(self.finder, channel, power, min(rank, len(self.finder.modes.noise_gains)))

    @inline
    def align(self, transform: Transform, signal: Signal) -> Aligned:
        aligned, num_antennas = window_of(self.aligned), transform.num_antennas
        align_with_wideband(
            signal.columns, num_antennas, signal.rank, transform.num_columns, self.line, aligned.values
        )
        return Aligned(aligned, signal.rank, signal.power, 0)

    @inline
    def align_with(
        self, transform: Transform, signal: Signal, side: SideInfo, reference: np.ndarray
    ) -> Aligned:
        layers, aligned = self.layers_of(transform, side, reference, signal.rank), window_of(self.aligned)
        align_with_reference(
            signal.columns,
            transform.num_antennas,
            signal.rank,
            transform.num_columns,
            layers.values,
            aligned.values,
        )
        return Aligned(aligned, signal.rank, signal.power, 0)

    @inline
    def carry_over(
        self, transform: Transform, old: SideInfo, new: SideInfo, rank: int, coefficients: np.ndarray
    ) -> None:
        num_antennas, num_subbands = transform.num_antennas, transform.num_columns
        layers = self.layers_of(transform, old, coefficients, rank)
        align_with_wideband(layers, num_antennas, rank, num_subbands, self.line, layers.values)
        aligned = Aligned(layers, rank, 1 / (num_antennas * num_subbands), 0)
        transform_like(transform, aligned, new, coefficients, coefficients)

    @inline
    def present(
        self, transform: Transform, side: SideInfo, coefficients: np.ndarray, rank: int, out: np.ndarray
    ) -> None:
        layers = self.layers_of(transform, side, coefficients, rank)
        layer_size = transform.num_antennas * layers.stride
        clear(layers.values, rank * layer_size, max(rank, len(out)) * layer_size)
        make_orthogonal(layers, transform.num_antennas, transform.num_columns, rank, len(out))
        repeat_over_subbands(layers, self.subband, out)

    @inline
    def layers_of(self, transform: Transform, side: SideInfo, coefficients: np.ndarray, rank: int) -> Window:
        layers = window_of(self.synthesised)
        clear(layers.values, 0, rank * transform.num_antennas * layers.stride)  # for the rows' padding
        synthesise(transform, side, coefficients, rank, 1.0, layers)
        return layers

    @inline
    def choose_rank(self, channel: np.ndarray, power: float, bits: int, snr: float, most: int) -> int:
        finder, count = self.finder, min(len(channel), len(self.finder.modes.noise_gains))
        modes = find_modes(finder.lanczos, as_given(finder.denoiser, channel, power), count, 0, finder.modes)
        return best_rank(modes, bits, snr, most, finder.rank_scratch)

    @inline
    def at_best_rank(self, signal: Signal, bits: int, snr: float, most: int) -> Signal:
        rank = best_rank(signal.modes, bits, snr, most, self.finder.rank_scratch)
        return Signal(signal.columns, rank, signal.power, signal.noise, signal.modes)

    @inline
    def error(
        self, transform: Transform, signal: Signal, coefficients: np.ndarray, purity: Purity, decoded: Decoded
    ) -> float:
        """1 - SGCS."""
        num_antennas, num_subbands, rank = transform.num_antennas, transform.num_columns, signal.rank
        layers = self.layers_of(transform, decoded.side, decoded.coefficients, rank)
        make_orthogonal(layers, num_antennas, num_subbands, rank, rank)
        return max(1 - likeness(signal.columns, layers, num_antennas, num_subbands, rank), 0.0)

    @inline
    def write_sinr(self, signal: Signal, snr: float, out: np.ndarray) -> None:
        """For the layers that the last call of `error` has synthesised."""
        find_sinr(signal.modes, window_of(self.synthesised), signal.rank, snr, self.finder.sinr_scratch, out)
