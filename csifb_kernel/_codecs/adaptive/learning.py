"""The trainer's one door into this codec: its parameters, its targets, and a view of its encoder."""

from typing import Any, NamedTuple

import numpy as np

from ..._compute.buffers import round_up, zeros
from ..._compute.jit import cached_kernel
from ..._compute.structs import Packed, pack, unpack
from ..._compute.vector import LANES
from .codec import MOST_DELAYS, MOST_NOISE_SHARE, AdaptiveCodec, count_columns
from .entropy.entries import position_of
from .entropy.law import (
    CONTEXT_ROUNDING,
    CONTEXT_SHIFTS,
    CONTEXT_VARIANCES,
    DIGITS,
    ESCAPE,
    NUDGE_PER_OCTAVE,
    NUM_CONTEXTS,
    NUM_SYMBOLS,
    Law,
)
from .entropy.range_coder import PROBABILITY_BITS
from .entropy.steps import StepRule, step_spacing
from .entropy.work import RECORD, Plan
from .estimate import window_of
from .settings import MOST_DROP, MOST_STEERING_BITS, MOST_TIMING_BITS, Settings
from .state import IDEAL_WEIGHT, WEIGHT
from .target.layers import find_layers, new_lanczos
from .target.phases import align_with_wideband
from .target.prediction import MOST_WEIGHT, Predictor
from .target.timing import SYMBOL, measure_timing
from .transform.classes import MOST_ATTENUATION, AxisClasses, precisions
from .transform.delay import DELAY_BLOCK

# fmt: off
__all__ = [
    "CONTEXT_ROUNDING", "CONTEXT_SHIFTS", "CONTEXT_VARIANCES", "DELAY_BLOCK", "DIGITS", "ESCAPE",
    "MOST_ATTENUATION", "MOST_DELAYS", "MOST_DROP", "MOST_NOISE_SHARE", "MOST_STEERING_BITS",
    "MOST_TIMING_BITS", "MOST_WEIGHT", "NUDGE_PER_OCTAVE", "NUM_CONTEXTS", "NUM_SYMBOLS",
    "PROBABILITY_BITS", "SYMBOL", "AdaptiveCodec", "AxisClasses", "Law", "Predictor", "Settings",
    "StepRule", "Trace", "count_columns", "last_trace", "layers_of", "precisions", "timings_of",
]
# fmt: on


@cached_kernel
def _find_all_layers(
    reports: np.ndarray, subband: int, work: Packed, line: np.ndarray, out: np.ndarray
) -> None:
    _, _, num_antennas, num_subcarriers = reports.shape
    for report in range(len(reports)):
        layers, rank = window_of(out[report]), out.shape[1]
        find_layers(reports[report], 1.0, subband, rank, unpack(work), layers)
        align_with_wideband(layers, num_antennas, rank, (num_subcarriers + subband - 1) // subband, line)


def layers_of(reports: np.ndarray, subband: int, rank: int) -> np.ndarray:
    """[report, layer, antenna, subband] at unit entry power, for reports of that power."""
    count, num_ue_antennas, num_antennas, num_subcarriers = reports.shape
    num_subbands = -(-num_subcarriers // subband)
    stride = round_up(num_subbands, LANES)
    work = new_lanczos(num_antennas, num_ue_antennas * subband, rank, stride)
    out = zeros((count, rank, num_antennas, stride))
    _find_all_layers(np.ascontiguousarray(reports), subband, pack(work), zeros(stride + num_antennas), out)
    return out[..., :num_subbands] * np.float32(np.sqrt(num_antennas * num_subbands))


@cached_kernel
def _measure_timings(channels: np.ndarray, lag: int, out: np.ndarray) -> None:
    for sample in range(len(channels)):
        out[sample] = measure_timing(window_of(channels[sample]), channels.shape[1], channels.shape[2], lag)


def timings_of(channels: np.ndarray, lag: int) -> np.ndarray:
    out = np.empty(len(channels), np.int64)
    _measure_timings(np.ascontiguousarray(channels), lag, out)
    return out


class Trace(NamedTuple):
    """What an encoder made of one report."""

    step_shift: int  # from the expected step, in levels
    weight: int  # of its prediction, or -1 if it stands alone
    ideal_weight: float
    contexts: np.ndarray  # of every coefficient that was coded
    sent_contexts: np.ndarray  # of those that are not zero
    magnitudes: np.ndarray  # of their two levels
    parts: np.ndarray  # what those levels stand for, in steps


def last_trace(encoder: Any, bits: int) -> Trace:
    """Of the last call to an `Encoder` or to one of its streams."""
    scratch = encoder._idle[-1].tree.scratch
    plan, work = Plan(*map(int, scratch.outcome[:WEIGHT])), scratch.common.work
    records = work.records[plan.slot, : RECORD * plan.num_records].reshape(-1, RECORD)
    values = scratch.common.coefficients[position_of(work.scan.entries[records[:, 0]])]
    return Trace(
        plan.offset * step_spacing(work.rule, bits),
        int(scratch.outcome[WEIGHT]),
        float(scratch.outcome[IDEAL_WEIGHT]),
        work.contexts[plan.slot, plan.start : records[:, 0].max(initial=0) + 1].copy(),
        records[:, 1].copy(),
        np.abs(records[:, 2:]),
        np.abs(values.view(np.float32).reshape(-1, 2)) * 2 ** (plan.step / 8),
    )
