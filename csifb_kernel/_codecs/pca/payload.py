"""Between coefficients and payload bits: the `pca` codec's per-report kernels."""

import math
from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.simd.vector import at
from ..._dsp.scaling import is_safe
from ..._statuses import OK
from ..interface import Needs, Outcome
from ..lengths import AIM, Goal, advance, is_acceptable, start_search
from ..memory import StreamMemory
from .basis import DenseProjection, DenseSynthesis, Scratch, TunedProjection, TunedSynthesis
from .error import Gauge, Measured, decoder_gain, error_of, measure
from .nearest import LevelGrids, find_nearest

MAX_DEPTH = 12  # bits per component


class Allocation(NamedTuple):
    """Depths never rise with the component, so a row of counts describes a whole length."""

    deeper: np.ndarray  # [length, d]: how many components have more than d bits
    first_book: np.ndarray  # per component: its 1-bit codebook; the deeper ones follow
    scales: np.ndarray
    offsets: np.ndarray  # the mean's coefficients
    losses: np.ndarray  # [length]: the energy that quantising usually loses


@inline
def _count(allocation: Allocation, bits: int) -> int:
    """The components that a length uses."""
    return int(np.int64(allocation.deeper[bits, 0]))


@kernel
def quantise(
    allocation: Allocation,
    grids: LevelGrids,
    scratch: Scratch,
    gain: float,
    bits: int,
    out: np.ndarray,
) -> None:
    """Centre, scale, find the nearest levels, and pack their indices high bit first."""
    deeper, points = allocation.deeper[bits], scratch.overlaps
    books, found = scratch.search.books, scratch.search.found
    count, depth = _count(allocation, bits), MAX_DEPTH
    for component in range(count):
        while component >= at(deeper, depth - 1):
            depth -= 1
        books[component] = at(allocation.first_book, component) + depth - 1
    for component in range(count):
        value, offset = at(scratch.coefficients, component), at(allocation.offsets, component)
        shrink = np.float32(1) / at(allocation.scales, component)
        x, y = value.real * np.float32(gain) - offset.real, value.imag * np.float32(gain) - offset.imag
        points[component] = complex(x * shrink, y * shrink)
    find_nearest(grids, points, count, scratch.search)
    pending = num_pending = written = 0
    for component in range(count):
        depth = at(books, component) - at(allocation.first_book, component) + 1
        pending = (pending & 0xFF) << depth | at(found, component)
        num_pending += depth
        while num_pending >= 8:
            num_pending -= 8
            out[np.uint64(written)] = pending >> num_pending & 0xFF
            written += 1
    if num_pending:
        out[written] = pending << (8 - num_pending) & 0xFF


@kernel
def dequantise(
    allocation: Allocation,
    first_level: np.ndarray,
    levels: np.ndarray,
    payload: np.ndarray,
    bits: int,
    coefficients: np.ndarray,
) -> float:
    """Unpack the coefficients, and return the energy that they add to the mean's."""
    pending = num_pending = taken = 0
    energy = 0.0
    for depth in range(MAX_DEPTH, 0, -1):
        for component in range(int(allocation.deeper[bits, depth]), int(allocation.deeper[bits, depth - 1])):
            while num_pending < depth:
                pending = (pending & 0xFFFF) << 8 | int(payload[taken])
                num_pending += 8
                taken += 1
            num_pending -= depth
            index = pending >> num_pending & ((1 << depth) - 1)
            book = at(allocation.first_book, component) + depth - 1
            value = at(levels, at(first_level, book) + index) * at(allocation.scales, component)
            coefficients[component] = value
            offset = at(allocation.offsets, component)
            energy += value.real * (value.real + 2.0 * offset.real) + value.imag * (
                value.imag + 2.0 * offset.imag
            )
    return energy


@kernel
def _coded_sums(
    allocation: Allocation, grids: LevelGrids, scratch: Scratch, gain: float, count: int
) -> tuple[float, float]:
    """After `quantise`: the `along` and the `energy` that `error.error_of` takes."""
    along = energy = 0.0
    for component in range(count):
        codeword = at(grids.books, 3 * at(scratch.search.books, component)) + at(
            scratch.search.found, component
        )
        value, offset = (
            at(grids.codewords, codeword) * at(allocation.scales, component),
            at(allocation.offsets, component),
        )
        own = at(scratch.coefficients, component)
        along += value.real * own.real + value.imag * own.imag
        energy += value.real * (value.real + 2 * offset.real) + value.imag * (value.imag + 2 * offset.imag)
    return along * gain, energy


@inline
def _guess_length(
    allocation: Allocation, scratch: Scratch, gain: float, measured: Measured, goal: Goal
) -> float:
    """The first length whose components, less their noise and their usual error, hold enough signal."""
    count, held, wanted = 0, 0.0, (1 - AIM * goal.max_error) * (1 - measured.noise) * measured.size
    for bits in range(8, goal.most, 8):
        while count < _count(allocation, bits):
            value = at(scratch.coefficients, count)
            count, held = count + 1, held + (value.real**2 + value.imag**2) * gain * gain - measured.noise
        if held - at(allocation.losses, bits) >= wanted:
            return bits
    return goal.most + 8


class PcaEncoder(NamedTuple):
    """An `interface.EncoderKernel`."""

    basis: DenseProjection | TunedProjection
    allocation: Allocation
    grids: LevelGrids
    gauge: Gauge
    scratch: Scratch
    input: np.ndarray

    @kernel
    def encode(
        self, memory: StreamMemory | None, channel: np.ndarray, bits: int, rank: int, out: np.ndarray
    ) -> bool:
        power = self.basis.project(self.scratch, channel[0], _count(self.allocation, bits))
        if not is_safe(power):
            return False
        quantise(self.allocation, self.grids, self.scratch, 1 / math.sqrt(power), bits, out)
        return True

    @kernel
    def report(
        self, memory: StreamMemory, channel: np.ndarray, needs: Needs, out: np.ndarray, sinr_db: np.ndarray
    ) -> Outcome:
        allocation, scratch, goal = self.allocation, self.scratch, Goal(needs.max_error, 1, needs.bits)
        power = self.basis.project(scratch, channel[0], _count(allocation, needs.bits))
        if not is_safe(power):
            return Outcome(0, 0, 0.0)
        gain, measured, best = 1 / math.sqrt(power), measure(self.gauge, channel, power), Outcome(0, 1, 0.0)
        guess = _guess_length(allocation, scratch, gain, measured, goal) if goal.max_error else goal.most + 8
        search, bits = start_search(goal, guess), 0
        while search.bits:
            bits, count = search.bits, _count(allocation, search.bits)
            quantise(allocation, self.grids, scratch, gain, bits, out)
            along, energy = _coded_sums(allocation, self.grids, scratch, gain, count)
            error = error_of(self.gauge, measured, count, along, energy)
            best = Outcome(bits, 1, error) if is_acceptable(goal, bits, error) else best
            if not goal.max_error:
                break
            search = advance(goal, search, error)
        if best.bits != bits:
            quantise(allocation, self.grids, scratch, gain, best.bits, out)
        return best


class PcaDecoder(NamedTuple):
    """An `interface.DecoderKernel`."""

    basis: DenseSynthesis | TunedSynthesis
    allocation: Allocation
    first_level: np.ndarray  # per codebook
    levels: np.ndarray
    mean_energy: float
    signal_gain: float
    scratch: Scratch

    @kernel
    def decode(self, memory: StreamMemory, payload: np.ndarray, bits: int, out: np.ndarray) -> int:
        coefficients = self.scratch.coefficients
        energy = dequantise(self.allocation, self.first_level, self.levels, payload, bits, coefficients)
        gain = decoder_gain((energy + self.mean_energy) / out.size, self.signal_gain)
        self.basis.synthesise(self.scratch, _count(self.allocation, bits), gain, out[0])
        return OK
