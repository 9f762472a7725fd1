"""Real and imaginary parts that were moved off zero, as a neural network wants them.

The offset is easy to code and holds nearly all the energy, so it flatters every score. A line of
sight is a mean too, but it has no reason to be equal in both parts or to keep within 0 and 1.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from csifb_kernel import CsifbError

OWN_MEAN = "mean"
Offset = complex | str
_ROUND_OFFSETS = (0.5, 1, 128, 127.5, 2048, 8192, 32768)
_MIN_MAX_RANGES = ((0, 1), (-1, 1), (0, 255))
_LEAST_ENTRIES = 64


class Finding(NamedTuple):
    is_certain: bool
    message: str


def parse_offset(value: Any) -> Offset:
    if isinstance(value, str) and value.strip().lower() == OWN_MEAN:
        return OWN_MEAN
    try:
        offset = complex(value)
    except (TypeError, ValueError):
        offset = cmath.nan
    if not cmath.isfinite(offset):
        raise CsifbError(f"{value!r} is not an offset: write --offset 0.5, 0.5+0.4j or {OWN_MEAN}")
    is_complex = "j" in value.lower() if isinstance(value, str) else np.iscomplexobj(value)
    return offset if is_complex else complex(offset.real, offset.real)


def remove_offset(block: np.ndarray, offset: Offset) -> np.ndarray:
    axes = tuple(range(block.ndim)[1:][-3:])  # of one report
    with np.errstate(invalid="ignore"):  # channels that are not finite are named later
        shift = block.mean(axes, keepdims=True) if offset == OWN_MEAN else block.dtype.type(offset)
        return np.where(block.any(axes, keepdims=True), block - shift, 0)  # padding stays a bad channel


def has_round_offset(values: np.ndarray) -> bool:
    """Whether real numbers centre on a usual offset. Not 1, which is also a normalised magnitude."""
    mean, spread = values.mean(dtype=float), values.std(dtype=float)
    return any(abs(mean - usual) < spread / 5 for usual in _ROUND_OFFSETS if usual != 1)


def _estimate(parts: np.ndarray) -> tuple[float, float, float]:
    """The offset of each part, and its standard error. Weak channels show it best."""
    weights = 1 / np.maximum(parts.var(axis=1).mean(axis=1), (1e-9 * np.abs(parts).max()) ** 2)
    means = parts.mean(axis=1)
    real, imag = np.average(means, axis=0, weights=weights)
    scatter = np.sum(weights[:, None] * (means - (real, imag)) ** 2) / (2 * len(means))
    return real, imag, math.sqrt(max(scatter, 0.01) / weights.sum())


def _spell(real: float, imag: float, error: float) -> str:
    """To the digits that the data give, or as a round number that they allow."""
    digits = max(0, 1 - math.floor(math.log10(error)))
    if abs(real - imag) > 5 * error:
        return f"{real:.{digits}f}{imag:+.{digits}f}j"
    mean = (real + imag) / 2
    round_offsets = (f"{usual:g}" for usual in _ROUND_OFFSETS if abs(mean - usual) < 3 * error)
    return next(round_offsets, f"{mean:.{digits}f}")


def _is_min_max(parts: np.ndarray, least: Any, most: Any) -> bool:
    """`least` and `most` are each channel's or the whole set's.

    Scaling puts one number of each part on each end of the range. Clipping, pure tones and
    channels that were divided by their own peaks put more there.
    """
    most_on_ends = 4 * len(parts) if np.ndim(least) else np.clip(len(parts) - 1, 2, 4)
    if np.min(least) < 0 and np.count_nonzero(np.abs(parts) > 1 - 1e-6) > most_on_ends:
        return False
    return any(
        np.allclose(least, low, 0, 1e-6)
        and np.allclose(most, high, 1e-6, 0)
        and np.mean(np.abs(2 * parts - low - high) > 0.98 * (high - low)) < 0.01 + 4 / parts[0].size
        for low, high in _MIN_MAX_RANGES
    )


def _stands_out(parts: np.ndarray, centre: np.ndarray, spread: float) -> tuple[bool, bool]:
    """Whether all channels share this mean in all their entries, and whether its parts are equal."""
    count = len(parts)
    scatter = 1.5 * np.median(np.abs(parts.mean(axis=1) - centre))
    error = max(1.25 * scatter, spread / 3) / math.sqrt(count)
    # A static channel keeps its pattern when channels are averaged.
    is_even = parts.mean(axis=0).var(axis=0).mean() <= min(0.6, 0.02 + 3 / count) * parts.var(axis=1).mean()
    is_shared = count >= 4 and is_even and np.abs(centre).max() > 4 * error
    return bool(is_shared), bool(np.ptp(centre) < 4 * error and np.abs(centre).min() > 3 * error)


def find_offset(name: str, probe: np.ndarray, extremes: Callable[[], tuple[float, float]]) -> Finding | None:
    """`extremes` walks the whole file for its least and greatest number."""
    parts = np.stack([probe.real, probe.imag], -1).reshape(len(probe), -1, 2).astype(np.float64)
    if probe.size < _LEAST_ENTRIES or not 1e-100 < np.abs(parts).max() < 1e100:
        return None
    remedy = "to remove it, or --offset 0 if it belongs to the channels"
    if len(parts) > 1 and _is_min_max(parts, parts.min(axis=(1, 2)), parts.max(axis=(1, 2))):
        return Finding(
            True,
            f"each channel of {name} has its own offset from min-max scaling: add --offset mean {remedy}",
        )
    centre, spread = np.median(parts.mean(axis=1), axis=0), float(np.median(parts.std(axis=1)))
    is_shared, is_equal = _stands_out(parts, centre, spread)
    is_positive = np.mean(parts < 0) < 1e-3 and np.ptp(centre) < 1.5 * spread
    is_in_unit_range = np.mean(parts > 1) < 1e-3 and 0.1 < centre.mean() < 0.9
    # It has unit power, or it turns in phase while its size stays.
    is_line_of_sight = (
        abs(math.hypot(*centre) - 1) < 0.06 or np.abs(probe).std() < 0.6 * (parts - centre).std()
    )
    real, imag, error = _estimate(parts)
    offset, may_be_scaled = _spell(real, imag, error), math.hypot(real, imag) > max(2 * error, 1e-3)
    is_certain = (
        (is_positive and (is_in_unit_range or not np.any(parts % 1)) and not is_line_of_sight)
        or (is_shared and is_equal and offset == "0.5" and not is_line_of_sight)
        or (may_be_scaled and _is_min_max(parts, *extremes()))
    )
    if not is_certain and (is_line_of_sight or not (is_shared and is_equal)):
        return None
    return Finding(
        bool(is_certain),
        f"the real and imaginary parts of {name} have an offset of about {offset}, which would flatter "
        f"every score: add --offset {offset} {remedy}",
    )
