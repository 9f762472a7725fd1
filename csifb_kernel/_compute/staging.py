"""Moving a caller's channel into and out of the padded rows that the kernels work on."""

import numpy as np

from .jit import inline, kernel
from .vector import LANES, load, store, times_parts, total, zero


@inline
def row_stride(num_subcarriers: int) -> int:
    return (num_subcarriers + LANES - 1) // LANES * LANES


@kernel
def stage(channel: np.ndarray, work: np.ndarray) -> float:
    """Copy a channel to the start of `work`, and return its mean entry power."""
    num_antennas, num_subcarriers = channel.shape
    stride = row_stride(num_subcarriers)
    whole = num_subcarriers // LANES * LANES
    energy = 0.0
    for antenna in range(num_antennas):
        source, target = antenna * num_subcarriers, antenna * stride
        squares = zero()
        for column in range(0, whole, LANES):
            entries = load(channel, source + column)
            store(work, target + column, entries)
            squares += times_parts(entries, entries)
        if whole < stride:
            store(work, target + whole, zero())
            for column in range(whole, num_subcarriers):
                work[target + column] = channel[antenna, column]
            entries = load(work, target + whole)
            squares += times_parts(entries, entries)
        row = total(squares)
        energy += float(row.real) + float(row.imag)
    return energy / channel.size


@kernel
def unstage(work: np.ndarray, start: int, mean: np.ndarray, gain: float, out: np.ndarray) -> None:
    """out = gain * (padded rows of `work` from `start` + mean)."""
    num_antennas, num_subcarriers = out.shape
    stride = row_stride(num_subcarriers)
    whole = num_subcarriers // LANES * LANES
    for antenna in range(num_antennas):
        source, target = start + antenna * stride, antenna * num_subcarriers
        for column in range(0, whole, LANES):
            entries = load(work, source + column) + load(mean, target + column)
            store(out, target + column, entries * gain)
        for column in range(whole, num_subcarriers):
            out[antenna, column] = (work[source + column] + mean[antenna, column]) * gain
