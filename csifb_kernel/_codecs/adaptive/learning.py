"""The trainer's one door into this codec: its parameters, its sources, and a trace of its encoder."""

from typing import NamedTuple

import numpy as np

from ..._compute.buffers import zeros
from ..._compute.jit import cached_kernel
from ..._compute.products import window_of
from ..._compute.scaling import mean_power
from ..._compute.structs import Packed, pack, unpack
from ..._format.geometry import Geometry
from .bitstream import codes
from .bitstream.coefficients import Nonzero
from .bitstream.contexts import (
    CONTEXT_SHIFTS,
    CONTEXT_VARIANCES,
    DIGITS,
    ESCAPE,
    NUM_CONTEXTS,
    NUM_SYMBOLS,
    OFFSET_PER_OCTAVE,
    ProbabilityModel,
)
from .bitstream.header import Header, Request, anchor_symbol, step_symbol
from .bitstream.range_coder import PROBABILITY_BITS
from .build import KernelBuilder
from .candidates import Candidate, intra_candidate
from .codec import MOST_DELAYS, AdaptiveCodec, count_header_symbols
from .inter.prediction import Weights
from .quantise.rdoq import CONTEXT_ROUNDING
from .quantise.steps import StepRule, step_spacing
from .settings import MOST_PREDICTION_GAIN, MOST_STEERING_BITS, MOST_TIMING_BITS, Settings
from .source.finder import find_denoised_layers, new_finder, new_grids
from .source.phases import align_with_wideband, alignment_scratch_size
from .transform.classes import MOST_ATTENUATION, AxisClasses, precisions
from .transform.delay import DELAY_BLOCK, folded
from .transform.rates import STEERING, X_CLASS
from .transform.timing import SYMBOL, measure_timing, new_timing_search

# fmt: off
__all__ = [
    "CONTEXT_ROUNDING",
    "CONTEXT_SHIFTS",
    "CONTEXT_VARIANCES",
    "DELAY_BLOCK",
    "DIGITS",
    "ESCAPE",
    "MOST_ATTENUATION",
    "MOST_DELAYS",
    "MOST_PREDICTION_GAIN",
    "MOST_STEERING_BITS",
    "MOST_TIMING_BITS",
    "NUM_CONTEXTS",
    "NUM_SYMBOLS",
    "OFFSET_PER_OCTAVE",
    "PROBABILITY_BITS",
    "SYMBOL",
    "AdaptiveCodec",
    "AxisClasses",
    "ProbabilityModel",
    "Settings",
    "StepRule",
    "Trace",
    "Tracer",
    "Weights",
    "codes",
    "count_header_symbols",
    "folded",
    "layers_of",
    "precisions",
    "step_spacing",
    "timings_of",
]
# fmt: on


@cached_kernel
def _find_all_layers(packed: Packed, reports: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    finder, (_, rank, num_antennas, num_subbands) = unpack(packed), out.shape
    for report in range(len(reports)):
        find_denoised_layers(finder, reports[report], mean_power(reports[report]), rank)
        align_with_wideband(window_of(finder.layers), num_antennas, rank, num_subbands, line)
        for layer, antenna, subband in np.ndindex(out.shape[1:]):
            out[report, layer, antenna, subband] = finder.layers[layer * num_antennas + antenna, subband]


def layers_of(reports: np.ndarray, array: tuple[int, int], subband: int, rank: int) -> np.ndarray:
    """[report, layer, antenna, subband] at unit entry power, for reports of about that power."""
    count, num_ue_antennas, num_antennas, num_subcarriers = reports.shape
    grids, num_subbands = new_grids(Geometry(array, num_subcarriers), subband), -(-num_subcarriers // subband)
    finder = new_finder(grids, subband, rank, num_ue_antennas)
    out, line = (
        zeros((count, rank, num_antennas, num_subbands)),
        zeros(alignment_scratch_size(num_antennas, finder.layers.shape[1])),
    )
    _find_all_layers(pack(finder), np.ascontiguousarray(reports, np.complex64), line, out)
    return out * np.float32(np.sqrt(num_antennas * num_subbands))


@cached_kernel
def _measure_timings(channels: np.ndarray, search: Packed, out: np.ndarray) -> None:
    for sample in range(len(channels)):
        out[sample] = measure_timing(
            unpack(search), window_of(channels[sample]), channels.shape[1], channels.shape[2]
        )


def timings_of(channels: np.ndarray, lag: int) -> np.ndarray:
    out = np.empty(len(channels), np.int64)
    _measure_timings(np.ascontiguousarray(channels), pack(new_timing_search(0, 0, lag)), out)
    return out


class Trace(NamedTuple):
    """What the encoder makes of one intra report."""

    header: Header
    symbols: dict[int, int]  # of the header, by field
    contexts: np.ndarray  # of every coefficient up to the last nonzero
    nonzeros: Nonzero  # with an array in each field
    values: np.ndarray  # of those coefficients before quantisation, in steps


@cached_kernel
def _code_intra(packed: Packed, report: np.ndarray, bits: int, rank: int) -> Candidate:
    encoder = unpack(packed)
    signal = encoder.stages.source.extract(report, mean_power(report), rank)
    return intra_candidate(encoder.stages, encoder.quantiser, Request(bits, rank, False), signal, 0)


class Tracer:
    def __init__(self, codec: AdaptiveCodec) -> None:
        self._encoder = KernelBuilder(codec, encoding=True).encoder()
        self._packed = pack(self._encoder)

    def trace(self, report: np.ndarray, bits: int, rank: int) -> Trace:
        """For [ue_antenna, antenna, subcarrier] at about unit power."""
        header, body, *_ = _code_intra(self._packed, np.ascontiguousarray(report, np.complex64), bits, rank)
        stages = self._encoder.stages
        fields = stages.coder.nonzeros[body.slot, : body.num_nonzeros].T.copy()
        places, positions = fields[:2]
        contexts = stages.coder.scanned_contexts[body.slot, body.first : places.max(initial=-1) + 1]
        values = stages.transform.coefficients[positions] * 2 ** (body.step / 8)
        symbols = {
            STEERING: header.side.steering,
            **dict(enumerate(header.side.classes, X_CLASS)),
            codes.INTRA_STEP: step_symbol(stages.syntax, header.step_offset),
            **{codes.ANCHOR + layer: anchor_symbol(header.anchors, layer) for layer in range(body.first)},
        }
        return Trace(header, symbols, contexts.copy(), Nonzero(*fields), values)
