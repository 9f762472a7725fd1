"""Checks of what a set's numbers mean. Each finds a set that would train and score without an error.

They look at a sample of the set and yield warnings. Only the file reader refuses, where it guessed the axes.
"""

import math
from collections.abc import Iterator

import numpy as np

from .blocks import ChannelSet, as_sequences, first_rows, normalise, probe
from .eigenvectors import holds_layers
from .likeness import beam_likeness, count_distinct, direction_likeness, value_likeness
from .panel import antenna_delays, find_layout

NO_PHASE = "magnitudes only, linear or in dB, so the phase is missing: save the complex channels"
_REPORTS, _ENTRIES = 256, 1 << 21
_FEW = 10  # distinct channels
_LEAST_REPORTS = 16  # to tell what the panel does from what its users do
_LEAST_ANTENNAS = 4  # with fewer, different users look alike
_USUAL_UE_ANTENNAS = 4
_LEVEL = 0.025  # how far from 1 the power of an eigenvector of 8-bit numbers can be
_HARMFUL_DELAY = 0.25  # RMS over the antennas, in samples of 1 / bandwidth


def are_magnitudes(values: np.ndarray) -> bool:
    """Whether real [row, ...] fade as magnitudes do: skewed up from zero, or down in dB. I and Q are even."""
    rows = values.reshape(len(values), -1).astype(float)
    scale = np.abs(rows).max(initial=1e-300)
    rows /= scale
    within, overall = rows - rows.mean(axis=1, keepdims=True), rows - rows.mean()
    skews = [np.mean(part**3) / max(part.std(), 1e-30) ** 3 for part in (within, overall)]
    is_linear = rows.min() >= 0 and max(skews) > 0.15 and rows.std() > 0.35 * rows.mean()
    is_db = (
        skews[0] < -0.3
        and 1.5 < scale * within.std() < 15
        and np.abs(rows.mean(axis=1)).mean() > within.std() / 4
    )
    return bool(is_linear or is_db)


def lack_phase(values: np.ndarray) -> bool:
    """Whether finite [row, ...] are real, and keep one sign, lie below 0 dB on average, or fade."""
    if values.imag.any() or values.real.min() == values.real.max():
        return False
    real = values.real / (scale := float(np.abs(values.real).max()))
    is_low = real.mean() < -real.std() / 4 and scale * real.std() > 1
    return bool(real.min() >= 0 or real.max() <= 0 or is_low or are_magnitudes(values.real))


def _flatness(power: np.ndarray) -> np.ndarray:
    """The share of the last axis that the power fills."""
    return power.mean(axis=-1) ** 2 / np.mean(power**2, axis=-1).clip(1e-30)


def are_taps(reports: np.ndarray) -> bool:
    """Whether the power lies in few places along the last axis, and fills the band after a DFT."""
    reports = normalise(reports[..., reports.any(axis=(0, 1, 2))])  # zeros pad a band as well as taps
    power = np.mean(np.abs(reports) ** 2, axis=(1, 2))
    spectrum = np.mean(np.abs(np.fft.fft(reports)) ** 2, axis=(0, 1, 2))
    if np.median(_flatness(power)) > min(0.6 * _flatness(spectrum), 0.5) or _flatness(spectrum) < 0.5:
        return False
    # Loud guards hold the power too, but the rest is then an even, smooth band.
    profile = power.mean(axis=0)
    rest = profile <= np.quantile(profile, 0.75)
    band = reports[..., rest]
    is_smooth = abs(np.vdot(band[..., 1:], band[..., :-1])) > 0.5 * np.vdot(band, band).real
    return not (is_smooth and _flatness(profile[rest]) > 0.85)


def _are_eigenvectors(reports: np.ndarray) -> bool:
    if reports.shape[1] > 1:
        return bool(holds_layers(reports).mean() > 0.9)
    # A channel whose direction turns over the band also fades, but little in line of sight.
    tolerance = _LEVEL if len(reports) >= _LEAST_REPORTS else _LEVEL / 25
    is_level = np.abs(np.mean(np.abs(reports) ** 2, axis=2) - 1).max(axis=(1, 2)) < tolerance
    turns = reports.shape[2] > 1 and direction_likeness(reports, -1, reports.shape[3] // 2) < 0.98
    return bool(is_level.mean() > 0.9 and turns)


def _ue_antennas_are_time(block: np.ndarray) -> bool:
    num_users, num_reports, num_ue_antennas, _, num_subcarriers = block.shape
    if num_ue_antennas <= _USUAL_UE_ANTENNAS:
        return False
    ceiling = max(direction_likeness(block, -1), 0.2) if num_subcarriers > 1 else 1  # what noise allows
    equality = value_likeness(block, 2)
    # Reports that jump in phase or timing still point one way. In multipath, antennas do not.
    multipath = ceiling - direction_likeness(block, -1, max(num_subcarriers // 2, 1))
    is_steady = multipath > 0.1 * ceiling and abs(ceiling - direction_likeness(block, 2)) < 0.1 * multipath
    if num_reports > 1:
        return equality > max(0.95 * math.sqrt(ceiling), value_likeness(block, 1))
    return equality > 0.95 * math.sqrt(ceiling) or (is_steady and num_users > 2)


def _users_are_time(block: np.ndarray) -> bool:
    num_users, num_reports, num_ue_antennas, num_antennas, _ = block.shape
    if num_users < 3 or num_reports * num_ue_antennas < 2 or num_antennas < _LEAST_ANTENNAS:
        return False
    drift = 1 - beam_likeness(block, 0)
    if num_reports > 1:
        return 1 - beam_likeness(block, 1) > max(0.1, 4 * drift)
    # One user's beams differ more between its antennas than between its reports.
    return 1 - beam_likeness(block, 2) > max(0.4, 4 * drift) and value_likeness(block, 0) > 0.5


def doubts_about_numbers(channels: ChannelSet) -> Iterator[str]:
    """Signs that a set holds something else than frequency responses on the axes that it claims."""
    reports = probe(channels)
    if len(reports) and lack_phase(reports):
        yield f"the channels look like {NO_PHASE}"
    elif len(reports) and are_taps(reports):
        yield (
            "the last axis looks like the delay taps of an impulse response, not subcarriers. Transform it "
            "first, in training and in use: np.fft.fft(h, axis=-1), or fft along that axis in MATLAB"
        )
    if len(channels.shape) == 3 or len(block := first_rows(channels)) == 0:
        return
    block, order = block.reshape(as_sequences(block.shape)), "[user, report, ue_antenna, antenna, subcarrier]"
    if _ue_antennas_are_time(block):
        yield (
            "the axis of UE antennas looks like time, as its neighbours are nearly equal. If so, name it "
            f"'report' in --axes, or pass {order}"
        )
    if _users_are_time(block):
        yield (
            "the first axis looks like time, and the second like users. If so, start --axes with "
            f"report,user, or pass {order}"
        )


def _wiring(reports: np.ndarray, array: tuple[int, int]) -> Iterator[str]:
    _, _, count, num_subcarriers = reports.shape
    stated = "{}x{}".format(*array)
    delays, error = antenna_delays(reports)
    if delays.std() > max(_HARMFUL_DELAY, 5 * error):
        yield (
            "each antenna has its own fixed delay, as from an uncalibrated radio chain, and the codecs lose "
            "much of their quality to that. Remove it, in training and in use: h * np.exp(2j * np.pi * "
            f"np.outer({np.round(delays, 2).tolist()}, np.arange({num_subcarriers}) / {num_subcarriers}))"
        )
        reports = reports * np.exp(
            2j * np.pi * np.outer(delays, np.arange(num_subcarriers) / num_subcarriers)
        )
    gains = np.mean(np.abs(reports) ** 2, axis=(0, 1, 3))
    # The codecs assume no order along y, and a dead antenna fits no grid.
    if array[0] == 1 or count < 2 * _LEAST_ANTENNAS or gains.min() < 0.1 * np.median(gains):
        return
    layout = find_layout(reports, array)
    if layout is None:
        yield (
            "the antennas fit no grid in this order, which costs quality. Sort them by position, so that the "
            f"index is x * ny + y on the {stated} panel. If their positions are unknown or on no grid, train "
            f"with --array 1x{count}, which assumes no order"
        )
    elif not layout.is_in_order:
        yield (
            f"the antennas fit {stated} clearly better in another order. Put the polarisation slowest, "
            f"then x and y, in training and in use: h[..., np.arange({count}).reshape{layout.sides}"
            f".transpose{layout.order}.ravel(), :]"
        )
    elif layout.array != array:
        found = "{}x{}".format(*layout.array)
        yield (
            f"the channels fit a {found} array clearly better than {stated}. The antenna index is "
            f"x * ny + y, so train with {found} or reorder the antennas"
        )


def doubts_about_use(
    channels: ChannelSet, array: tuple[int, int], subband: int | None, *, for_training: bool
) -> Iterator[str]:
    """Signs that a set does not suit a panel, a subband size or training."""
    reports = probe(channels, _REPORTS, _ENTRIES)
    if len(reports) == 0 or lack_phase(reports) or are_taps(reports):
        return
    reports = normalise(reports)
    if subband != 1 and reports.shape[3] > 1 and _are_eigenvectors(reports):
        yield (
            "the channels look like eigenvectors, one for each subband, as every column has the same norm. "
            "Train on them with --codec adaptive --subband 1"
        )
    distinct = count_distinct(reports, _FEW) if reports.shape[2] >= _LEAST_ANTENNAS else _FEW
    if distinct < _FEW and for_training and len(reports) >= 5 * max(distinct, 4):
        yield (
            f"the set holds only about {distinct} distinct channel{'s' * (distinct > 1)}, and the rest are "
            "near copies. The model will fail on other channels: train on hundreds of users or positions"
        )
    if distinct == _FEW and min(len(reports), channels.shape[0]) >= _LEAST_REPORTS:
        yield from _wiring(reports, array)
