"""Channels that were flattened, into rows or into one run of numbers."""

import math
from typing import NamedTuple

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._format.geometry import MAX_SUBCARRIERS

from ..._channels.blocks import probe
from ..._channels.meaning import are_magnitudes, lack_phase
from ..stored import Stored, Warn
from ..values.offset import has_round_offset
from ..values.parts import find_polar, no_phase
from .arranged import Arranged
from .roles import ANTENNA, COMPLEX, HOW, SAMPLE, SUBCARRIER, Expected, Roles
from .smoothness import SMOOTH, corner_of, corner_phases, correlation
from .split import Sizes, find_splits, split_axes

_CLEARLY_LESS = 0.6
_MOST_OFFERED = 3
_WIDE_CORNER = 512  # several antennas of a flat row
_PROBE_ENTRIES = 1 << 16


class _Reading(NamedTuple):
    roughness: float  # over subcarriers: 0 for a flat channel, and 2 for noise
    shaped: Stored
    roles: Roles
    is_plain: bool  # each channel lies whole along one axis

    @property
    def option(self) -> str:
        sized = zip(self.roles, self.shaped.shape, strict=True)
        words = (f"{role}={side}" if role in (ANTENNA, SUBCARRIER) else role for role, side in sized)
        return f"--axes {','.join(words)}"

    def __str__(self) -> str:
        return f"{self.option} ({' x '.join(map(str, self.shaped.shape))})"


def _orders(array: Stored) -> list[Roles]:
    channels: list[Roles] = [(ANTENNA, SUBCARRIER), (SUBCARRIER, ANTENNA)]
    if not array.is_complex:
        channels = [(*order[:at], COMPLEX, *order[at:]) for order in channels for at in (0, 2, 1)]
    is_run = len(array.long_axes) == 1
    return [(SAMPLE, *order) for order in channels] + [(*order, SAMPLE) for order in channels if not is_run]


def flat_splits(array: Stored, expected: Expected) -> list[tuple[Roles, Sizes]]:
    """The usual ways to flatten channels that would give this array."""
    splits = []
    for roles in _orders(array) if expected.num_antennas else []:
        if len(roles) > len(array.long_axes):
            splits += [
                (roles, split) for split in find_splits(array, [(role, None) for role in roles], expected)
            ]
    return splits


def _try(array: Stored, roles: Roles, split: Sizes) -> _Reading:
    shaped = split_axes(array, split)
    alike = correlation(corner_phases(shaped, roles), roles.index(SUBCARRIER))
    # The first term forgives a common delay. The second tells a beam's steady turn from frequency.
    roughness = (1 - abs(alike)) + (1 - alike.real)
    is_plain = len(split) == 1 or len(split[-(roles[-1] == SAMPLE)]) == 1
    return _Reading(math.inf if math.isnan(roughness) else roughness, shaped, roles, is_plain)


def _jumps_every(count: int, run: np.ndarray) -> bool:
    """Whether a run of entries jumps as it would from one antenna's last subcarrier to the next's first."""
    with np.errstate(all="ignore"):
        jumps = np.abs(np.diff(run / np.abs(run)))
    seams = jumps[count - 1 :: count]
    return len(seams) > 0 and bool(
        np.quantile(np.nan_to_num(seams, nan=2), 0.3) > 1.5 * np.median(np.nan_to_num(jumps))
    )


def _count_subcarriers(run: Stored, num_antennas: int | None) -> int | None:
    if not run.is_complex or not num_antennas:
        return None
    start = run.read((slice(_PROBE_ENTRIES),) * len(run.shape)).ravel()
    counts = (count for count in range(2, MAX_SUBCARRIERS + 1) if run.size % (num_antennas * count) == 0)
    return next((count for count in counts if _jumps_every(count, start)), None)


def _has_right_width(reading: _Reading, expected: Expected) -> bool:
    if expected.num_subcarriers is not None:
        return True
    channels = Arranged(reading.shaped, reading.roles)  # a wrong --array divides a smooth row too
    return _jumps_every(channels.shape[-1], channels[:8].ravel())


def _is_evident(reading: _Reading, expected: Expected) -> bool:
    is_smooth = reading.roughness < 2 * SMOOTH
    return (
        reading.shaped.is_complex and reading.is_plain and is_smooth and _has_right_width(reading, expected)
    )


def _likeliest(readings: list[_Reading], expected: Expected) -> list[_Reading]:
    """Smoothest first. Samples share an axis only if the data speak against one of their own."""
    readings = sorted(readings, key=lambda reading: reading.roughness)
    close = [reading for reading in readings if _CLEARLY_LESS * reading.roughness <= readings[0].roughness]
    plain = [reading for reading in close if reading.is_plain]
    if plain and (plain[0].roughness > 2 * SMOOTH or _has_right_width(plain[0], expected)):
        return plain
    return sorted(close, key=lambda reading: reading.is_plain)


def _holds_magnitudes(array: Stored, readings: list[_Reading]) -> bool:
    """Whether a real array is neither I and Q, perhaps with an offset, nor amplitudes with their phases."""
    if array.is_complex or len(array.long_axes) < 2:
        return False
    corner = corner_of(array, _WIDE_CORNER).squeeze()
    if not (is_finite := np.isfinite(corner)).any():
        return False
    values = np.where(is_finite, corner, np.median(corner[is_finite])).astype(float)
    values = values.T if array.from_matlab else values
    pairs = (probe(Arranged(reading.shaped, reading.roles)) for reading in readings if reading.is_plain)
    is_moved = has_round_offset(values) and not are_magnitudes(values)
    return lack_phase(values) and not is_moved and not any(map(find_polar, pairs))


def _no_reading(array: Stored, expected: Expected, offers: list[_Reading]) -> CsifbError:
    if _holds_magnitudes(array, offers):
        return no_phase(array)
    flattened = f"If its channels are flattened, add {' or '.join(map(str, offers))}. " if offers else ""
    if len(array.long_axes) == 2 and not offers:
        flattened = "If its channels are flattened, delete any other columns, such as a time. "
    if len(array.long_axes) == 1 and not offers and expected.num_subcarriers is None:
        count = _count_subcarriers(array, expected.num_antennas)
        return CsifbError(
            f"{array} is one run of numbers{f', which jumps every {count}' if count else ''}. To state its "
            f"sizes, slowest first, add --axes sample,antenna={expected.num_antennas or 'COUNT'},"
            f"subcarrier={count or 'COUNT'}{'' if array.is_complex else ',complex'}"
        )
    if not array.is_complex and 2 not in array.shape:
        return CsifbError(
            f"{array} has no imaginary part of its own. If it holds magnitudes, the phase is missing. "
            f"{flattened}Name two arrays as --var REAL,IMAG or, if the channels really are real, use {HOW}"
        )
    if mismatch := expected.mismatch(array):
        return CsifbError(f"{mismatch}. {flattened}".strip(". "))
    if len(array.long_axes) > 4 - array.is_complex and expected.divides(array):
        return CsifbError(
            f"{array} has extra axes. Use {HOW}, as in --axes sample,ue_antenna,antenna,subcarrier or, over "
            "time, user,report,antenna,subcarrier. Repeat a word to fold axes together: a panel's two sides "
            "are each 'antenna'"
        )
    return CsifbError(
        f"no axes of {array} hold {expected}. {flattened}Check the model or --array, or use {HOW}"
    )


def guess_flat(array: Stored, expected: Expected, warn: Warn) -> tuple[Stored, Roles]:
    """Read flat complex numbers if the data show their order. Otherwise offer the likeliest orders."""
    close = _likeliest([_try(array, *found) for found in flat_splits(array, expected)], expected)
    if len(close) == 1 and _is_evident(close[0], expected):
        warn(f"{array} is flat, and smoothest when read as {close[0]}. Use --axes to confirm or change that")
        return close[0].shaped, close[0].roles
    raise _no_reading(array, expected, close[:_MOST_OFFERED])
