"""The trainer's one door into this codec: its parameters, its sources, and a trace of its encoder."""

import math
from typing import NamedTuple

import numpy as np

from ..._api.model import Model
from ..._compute.jit import cached_kernel
from ..._compute.structs.arena import HEAP, in_one_arena
from ..._compute.structs.buffers import zeros
from ..._compute.structs.packing import Packed, pack, unpack
from ..._dsp.cells import new_grid
from ..._dsp.products import window_of
from ..._dsp.scaling import mean_power
from ..._format.container import MODEL, open_bytes, seal
from ..._format.geometry import Sides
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
)
from .bitstream.header import MIN_BITS, Header, anchor_symbol, step_symbol
from .bitstream.range_coder import PROBABILITY_BITS
from .encoder import code_signal
from .inter.weighting import Weights
from .load.bases import MOST_EXPONENT, parse_bases, read_bases
from .load.build import new_finder
from .load.codes import (
    CENTROID_UNITS,
    MOST_LEVEL,
    NUM_STORED,
    STORED_CONTEXT,
    STORED_SYMBOL,
    UPDATE_UNITS,
    field_widths,
)
from .load.parameters import MOST_DELAYS, TURN
from .load.settings import MOST_STEERING_BITS, MOST_TIMING_BITS, Settings, step_rule
from .quantise.rdoq import CONTEXT_ROUNDING
from .quantise.steps import step_spacing
from .reconstruction import Coded
from .source.estimate import new_grids
from .source.mean_delay import measure_timing, new_timing_search
from .source.phases import align_with_wideband, alignment_scratch_size
from .source.precoder import find_layers
from .transform.classes import MOST_ATTENUATION
from .transform.delay import DELAY_BLOCK
from .transform.ramp import SYMBOL
from .transform.side_info import STEERING, X_CLASS

# fmt: off
__all__ = [
    "CENTROID_UNITS", "CONTEXT_ROUNDING", "CONTEXT_SHIFTS", "CONTEXT_VARIANCES", "DELAY_BLOCK", "DIGITS",
    "ESCAPE", "MIN_BITS", "MOST_ATTENUATION", "MOST_DELAYS", "MOST_EXPONENT", "MOST_LEVEL",
    "MOST_STEERING_BITS", "MOST_TIMING_BITS", "NUM_CONTEXTS", "NUM_STORED", "NUM_SYMBOLS",
    "OFFSET_PER_OCTAVE", "PROBABILITY_BITS", "STORED_CONTEXT", "STORED_SYMBOL", "SYMBOL", "TURN",
    "UPDATE_UNITS", "Settings", "Trace", "Tracer", "Weights", "codes", "field_widths", "layers_of",
    "rebuilt_bases", "step_rule", "step_spacing", "timings_of",
]
# fmt: on


def rebuilt_bases(stored: bytes, shape: tuple[int, int, int]) -> np.ndarray:
    """[basis, row, column], as the loader makes them of those bytes of a file."""
    reader = open_bytes(MODEL, seal(MODEL, MODEL.version, stored))
    return read_bases(reader.data, parse_bases(reader, "bases", shape), HEAP)


@cached_kernel
def _find_all_layers(packed: Packed, reports: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    finder, (_, rank, num_antennas, num_subbands) = unpack(packed), out.shape
    for report in range(len(reports)):
        layers = find_layers(finder, reports[report], mean_power(reports[report]), rank).columns
        align_with_wideband(layers, num_antennas, rank, num_subbands, line, layers.values)
        for layer, antenna, subband in np.ndindex(out.shape[1:]):
            out[report, layer, antenna, subband] = layers.values[
                (layer * num_antennas + antenna) * layers.stride + subband
            ]


def layers_of(
    reports: np.ndarray, array: tuple[int, int], subband: int, rank: int, noise: float
) -> np.ndarray:
    """[report, layer, antenna, subband] at unit entry power, for reports of that power and share of noise."""
    count, _, num_antennas, num_subcarriers = reports.shape
    sides, num_subbands = Sides(*array, num_subcarriers), -(-num_subcarriers // subband)
    grids = new_grids(new_grid(sides, HEAP), sides, subband, HEAP)
    finder = in_one_arena(lambda arena: new_finder(grids, arena, subband, rank, math.inf, noise))
    out, line = (
        zeros((count, rank, num_antennas, num_subbands)),
        zeros(alignment_scratch_size(num_antennas, finder.modes.layers.shape[1])),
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
    _measure_timings(np.ascontiguousarray(channels), pack(new_timing_search(HEAP, 0, 0, lag)), out)
    return out


class Trace(NamedTuple):
    """What the encoder makes of one intra report."""

    header: Header
    symbols: dict[int, int]  # of the header, by field
    contexts: np.ndarray  # of every coefficient up to the last nonzero
    nonzeros: Nonzero  # with an array in each field
    values: np.ndarray  # of those coefficients before quantisation, in steps


@cached_kernel
def _code_intra(packed: Packed, report: np.ndarray, bits: int, rank: int) -> Coded:
    encoder = unpack(packed)
    signal = encoder.stages.source.extract(report, mean_power(report), rank)
    return code_signal(encoder, signal, bits, None, None).coded


class Tracer:
    def __init__(self, model: Model) -> None:
        self._packed = pack(model._codec.encoder("auto").new_kernel())

    def trace(self, report: np.ndarray, bits: int, rank: int) -> Trace:
        """For [ue_antenna, antenna, subcarrier] at about unit power."""
        report, stages = np.ascontiguousarray(report, np.complex64), self._packed.tree.stages
        _, header, body, _ = _code_intra(self._packed, report, bits, rank)
        fields = stages.coder.nonzeros[body.slot, : body.num_nonzeros].T.copy()
        places, positions = fields[:2]
        contexts = stages.coder.scanned_contexts[body.slot, body.first : places.max(initial=-1) + 1]
        values = self._packed.tree.quantiser.residual[positions] * 2 ** (body.step / 8)
        symbols = {
            STEERING: header.side.steering,
            **dict(enumerate(header.side.classes, X_CLASS)),
            codes.INTRA_STEP: step_symbol(stages.syntax, header.step_offset),
            **{codes.ANCHOR + layer: anchor_symbol(header.anchors, layer) for layer in range(body.first)},
        }
        return Trace(header, symbols, contexts.copy(), Nonzero(*fields), values)
