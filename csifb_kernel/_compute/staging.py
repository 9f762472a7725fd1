"""Moving a caller's channel into and out of the padded rows that the kernels work on."""

import numpy as np

from .jit import cached_kernel, inline, kernel
from .vector import LANES, load, store, times_parts, total, zero

# Between these, no square or sum that a codec forms leaves the range of float32.
_LEAST_POWER = 2.0**-40
_MOST_POWER = 2.0**40
_HALFWAY = 2.0**512  # to the end of the range of float64


@inline
def row_stride(num_subcarriers: int) -> int:
    return (num_subcarriers + LANES - 1) // LANES * LANES


@kernel
def _copy_and_measure(channel: np.ndarray, work: np.ndarray) -> float:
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
def _copy_scaled(channel: np.ndarray, target: np.ndarray, stride: int, first: float, second: float) -> float:
    """Copy times two powers of two, which rounds nothing, and return the copy's mean power."""
    num_antennas, num_subcarriers = channel.shape
    energy = 0.0
    for antenna in range(num_antennas):
        for column in range(num_subcarriers):
            entry = channel[antenna, column]
            real, imag = float(entry.real) * first * second, float(entry.imag) * first * second
            target[np.uint64(antenna * stride + column)] = complex(real, imag)
            energy += real * real + imag * imag
    return energy / channel.size


@kernel
def _rescale(channel: np.ndarray, target: np.ndarray, stride: int) -> float:
    """`_copy_scaled`, so that the largest part comes just under 1."""
    peak = 0.0
    for entry in channel.flat:
        peak = max(peak, abs(float(entry.real)), abs(float(entry.imag)))
    # Two factors, as the one that lifts a subnormal double would overflow.
    first = _HALFWAY if peak < 1 else 1 / _HALFWAY
    exponent = int(np.float64(peak * first).view(np.int64)) >> 52
    second = float(np.int64((2045 - exponent) << 52).view(np.float64))
    return _copy_scaled(channel, target, stride, first, second)


@kernel
def stage(channel: np.ndarray, work: np.ndarray) -> float:
    """Copy a channel to the start of `work`, and return the mean entry power of that copy.

    The power is zero or not finite only if the channel is.
    """
    power = _copy_and_measure(channel, work)
    if _LEAST_POWER < power < _MOST_POWER:
        return power
    return _rescale(channel, work, row_stride(channel.shape[1]))


@cached_kernel
def narrow(channels: np.ndarray, target: np.ndarray) -> None:
    """Copy channels of any layout, precision and scale into the rows of complex64 `target`."""
    for sample in range(len(channels)):
        channel, row, stride = channels[sample], target[sample], channels.shape[2]
        if not _LEAST_POWER < _copy_scaled(channel, row, stride, 1.0, 1.0) < _MOST_POWER:
            _rescale(channel, row, stride)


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
