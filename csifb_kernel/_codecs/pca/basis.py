"""Projection on the orthonormal basis and synthesis from it, by two paths with one result.

The dense path is the paper's: IDFT3 of each component, Gram-Schmidt, a matrix product. The tuned
path never forms that basis. By Parseval it is a DFT of the channel, a sparse product with the
kept coefficients, and a triangular product.
"""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import kernel
from ..._compute.simd.vector import at
from ..._compute.structs.arena import Room, take, take_complex
from ..._compute.structs.buffers import round_up
from ..._compute.structs.packing import part
from ..._dsp.scaling import is_safe, mean_power
from ..._format.geometry import Sides
from .bins import DftPlan, from_bins, padded_size, to_bins, work_size
from .nearest import Search
from .panels import PANEL_ROWS, PanelMatrix, multiply_panels
from .tiles import TiledMatrix, multiply_tiles


class Scratch(NamedTuple):
    work: np.ndarray  # for the DFT
    bins: np.ndarray  # those that the sparse product uses; on the dense path, a channel
    overlaps: np.ndarray  # per component, on the other side of the triangular product
    coefficients: np.ndarray
    search: Search


@kernel
def new_scratch(sides: Sides, num_components: int, least_work: int, room: Room) -> Scratch:
    num_antennas, num_rows = sides.num_x * sides.num_y, round_up(num_components, PANEL_ROWS)
    return Scratch(
        take_complex(room, max(work_size(num_antennas, sides.num_subcarriers), least_work)),
        take_complex(room, padded_size(num_antennas, sides.num_subcarriers) + PANEL_ROWS),
        take_complex(room, num_rows),
        take_complex(room, num_rows),
        Search(take(room, (num_components,), np.int64), take(room, (num_components,), np.int64)),
    )


class DenseProjection(NamedTuple):
    matrix: PanelMatrix

    @kernel
    def project(self, scratch: Scratch, channel: np.ndarray, count: int) -> float:
        """Return a channel's mean power and, if that `is_safe`, find its first `count` coefficients."""
        power = mean_power(channel)
        if is_safe(power):
            entries = part(channel, 0, (channel.size,))
            multiply_panels(self.matrix, count, channel.size, entries, scratch.coefficients)
        return power


class TunedProjection(NamedTuple):
    dft: DftPlan
    spectra: TiledMatrix  # [component, used bin]
    triangle: PanelMatrix

    @kernel
    def project(self, scratch: Scratch, channel: np.ndarray, count: int) -> float:
        power = to_bins(self.dft, channel, scratch.work, scratch.bins) / channel.size
        if is_safe(power):
            multiply_tiles(self.spectra, count, len(self.dft.places), scratch.bins, scratch.overlaps)
            multiply_panels(self.triangle, count, count, scratch.overlaps, scratch.coefficients)
        return power


class DenseSynthesis(NamedTuple):
    matrix: PanelMatrix
    mean: np.ndarray

    @kernel
    def synthesise(self, scratch: Scratch, count: int, gain: float, out: np.ndarray) -> None:
        """out = gain * (the mean + the sum of the first `count` components)."""
        multiply_panels(self.matrix, out.size, count, scratch.coefficients, scratch.bins)
        entries = part(out, 0, (out.size,))
        for index in range(out.size):
            entries[index] = (at(scratch.bins, index) + at(self.mean, index)) * np.float32(gain)


class TunedSynthesis(NamedTuple):
    triangle: PanelMatrix
    spectra: TiledMatrix  # [used bin, component]
    dft: DftPlan
    mean: np.ndarray  # by lines

    @kernel
    def synthesise(self, scratch: Scratch, count: int, gain: float, out: np.ndarray) -> None:
        multiply_panels(self.triangle, count, count, scratch.coefficients, scratch.overlaps)
        for unused in range(count, len(scratch.overlaps)):
            scratch.overlaps[unused] = 0
        multiply_tiles(self.spectra, len(self.spectra.rows), count, scratch.overlaps, scratch.bins)
        from_bins(self.dft, scratch.bins, self.mean, gain, scratch.work, out)
