"""The unnormalised 3-D DFT between a channel and some of its bins, for any panel and band.

Both ways, the band is transformed for one line of antennas or beams at a time, and then the panel
for one line of delays or subcarriers. Each such block stays in the first cache, so the whole tensor
goes to memory once: in the transposition between the two. A bin is beam * subcarriers + delay.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.simd.lanes import leading
from ..._compute.simd.vector import (
    LANES,
    LINE,
    at,
    gather,
    load,
    load_strided,
    prefetch,
    scatter,
    store,
    times_parts,
    total,
    transpose,
    zero,
)
from ..._compute.structs.buffers import round_up
from ..._compute.structs.packing import part
from ..._dsp.dft import Passes, run_passes


class DftPlan(NamedTuple):
    band: Passes
    panel: Passes
    middle: int  # where the half-transformed tensor starts in the work buffer
    starts: np.ndarray  # [block + 1], into the places
    places: np.ndarray  # of each bin in its block; a block's last one repeats, to fill a vector


@inline
def padded_size(num_antennas: int, num_subcarriers: int) -> int:
    return round_up(num_antennas, LINE) * round_up(num_subcarriers, LINE)


@inline
def work_size(num_antennas: int, num_subcarriers: int) -> int:
    """Two blocks for each transform, then the middle."""
    blocks = padded_size(num_antennas, 1) + padded_size(1, num_subcarriers)
    return 2 * blocks + padded_size(num_antennas, num_subcarriers)


@kernel
def _transform_band(plan: DftPlan, work: np.ndarray, line: int) -> None:
    """From the band's first buffer to its squares of the middle, which is [block, antenna, LINE]."""
    source, rows = run_passes(plan.band, work, 0), plan.band.rows
    for first in range(0, len(rows), LINE):
        target = plan.middle + first * len(plan.panel.rows) + line * LINE * LINE
        for row in range(0, LINE, LANES):
            for lane in range(0, LINE, LANES):
                transpose(work, source + lane, rows, first + row, work, target + lane * LINE + row, LINE)


@inline
def _read_antennas(channel: np.ndarray, line: int, block: np.ndarray) -> float:
    """Fill a block [subcarrier, LINE], with zeros past the last antenna, and return its energy."""
    num_antennas, stride = channel.shape
    squares = zero()
    for subcarrier in range(stride):
        prefetch(channel, ((line + 1) * stride + subcarrier) * LINE)
        row = zero()
        for lane in range(0, LINE, LANES):
            first = min(line * LINE + lane, num_antennas - 1)
            count = min(max(num_antennas - line * LINE - lane, 0), LANES)
            entries = times_parts(
                load_strided(channel, first * stride + subcarrier, stride, max(count, 1)), leading(count)
            )
            store(block, subcarrier * LINE + lane, entries)
            row += times_parts(entries, entries)
        squares += row
    return float(total(squares).real) + float(total(squares).imag)


@inline
def _write_subcarriers(
    block: np.ndarray, rows: np.ndarray, mean: np.ndarray, gain: float, out: np.ndarray, first: int
) -> None:
    num_antennas, num_subcarriers = out.shape
    for antenna in range(num_antennas):
        source, fixed = at(rows, antenna), first * num_antennas + antenna * LINE
        if first + LINE <= num_subcarriers:
            target = antenna * num_subcarriers + first
            prefetch(mean, fixed + num_antennas * LINE)
            for lane in range(0, LINE, LANES):
                store(out, target + lane, (load(block, source + lane) + load(mean, fixed + lane)) * gain)
        else:
            for lane in range(num_subcarriers - first):
                entry = at(block, source + lane) + at(mean, fixed + lane)
                out[antenna, first + lane] = complex(entry.real * gain, entry.imag * gain)


@kernel
def to_bins(plan: DftPlan, channel: np.ndarray, work: np.ndarray, out: np.ndarray) -> float:
    """Write the planned bins, and return the channel's energy. Gives up if that overflows."""
    energy, size = 0.0, len(plan.panel.rows) * LINE
    for line in range(len(plan.panel.rows) // LINE):
        energy += _read_antennas(channel, line, work)
        if not energy < math.inf:
            return energy
        _transform_band(plan, work, line)
    for line in range(len(plan.starts) - 1):
        block = part(work, run_passes(plan.panel, work, plan.middle + line * size), (size,))
        for index in range(at(plan.starts, line), at(plan.starts, line + 1), LANES):
            store(out, index, gather(block, plan.places, index))
    return energy


@kernel
def from_bins(
    plan: DftPlan, values: np.ndarray, mean: np.ndarray, gain: float, work: np.ndarray, out: np.ndarray
) -> None:
    """out = gain * (the inverse DFT of the planned bins + a mean that is laid out [line, antenna, LINE])."""
    size = len(plan.panel.rows) * LINE
    for line in range(len(plan.starts) - 1):
        for index in range(0, out.shape[1] * LINE, LINE):
            # In order, as the second half will want these by columns.
            prefetch(out, line * out.shape[1] * LINE + index)
            for lane in range(0, LINE, LANES):
                store(work, index + lane, zero())
        for index in range(at(plan.starts, line), at(plan.starts, line + 1), LANES):
            scatter(work, plan.places, index, load(values, index))
        _transform_band(plan, work, line)
    for line in range(len(plan.band.rows) // LINE):
        block = part(work, run_passes(plan.panel, work, plan.middle + line * size), (size,))
        _write_subcarriers(block, plan.panel.rows, mean, gain, out, line * LINE)
