"""The tables and the scratch that the kernels work with."""

from typing import NamedTuple

import numpy as np

from ..._compute.buffers import overlaid, round_up, zeros
from ..._compute.vector import LANES
from ..._format.geometry import MAX_UE_ANTENNAS
from .entropy.entries import new_scan
from .entropy.law import LawTables
from .entropy.steps import StepRule
from .entropy.work import Work, new_work
from .header import Fields
from .target.layers import Lanczos, new_lanczos
from .target.prediction import Predictor
from .target.steering import Panel
from .transform.delay import DelayBasis
from .transform.rotations import Axes, Tensors, new_tensors
from .transform.scan import Sorting, new_sorting

# The places in `EncoderScratch.outcome`: a `Plan`, and then these.
WEIGHT, IDEAL_WEIGHT = 5, 6


class Tables(NamedTuple):
    num_antennas: int
    num_columns: int
    subband: int  # 0 outside precoder mode
    max_rank: int
    fields: Fields
    timing_lag: int
    measures_noise: int
    least_noise: float  # a measured share below this does not count
    noise_share: float  # what the encoder leaves in, for the decoder to shrink
    panel: Panel
    predictor: Predictor
    basis: DelayBasis
    axes: Axes
    rule: StepRule
    choice_bits: tuple[int, ...]
    law: LawTables


class Scratch(NamedTuple):
    columns: np.ndarray  # [layer x antenna, column], in rows of whole vectors
    phasors: np.ndarray  # [antenna]
    ramp: np.ndarray
    band: np.ndarray
    tensors: Tensors
    coefficients: np.ndarray
    sorting: Sorting
    work: Work


class EncoderScratch(NamedTuple):
    common: Scratch
    input: np.ndarray
    lanczos: Lanczos
    layers: np.ndarray  # like `Scratch.columns`
    line: np.ndarray  # room for a row and a column
    outcome: np.ndarray  # of the last report, for the trainer


def _buffer_sizes(tables: Tables) -> list[int]:
    """Of the band, the two tensors and the coefficients."""
    num_rows = tables.max_rank * tables.num_antennas
    return [num_rows * tables.num_columns, *[num_rows * len(tables.basis.synthesis) + LANES] * 3]


def _new_scratch(
    tables: Tables, buffers: list[np.ndarray], num_rows: int, max_bits: int, *, encoding: bool
) -> Scratch:
    band, tensor, spare, coefficients = buffers
    num_beams, num_delays = tables.panel.num_x * tables.panel.num_y, len(tables.basis.synthesis)
    layer_size = tables.num_antennas * num_delays
    scan = new_scan(tables.max_rank * layer_size, num_beams + tables.max_rank * num_delays)
    return Scratch(
        zeros((num_rows, round_up(tables.num_columns, LANES))),
        zeros(tables.num_antennas),
        zeros(tables.num_columns // 2),
        band,
        new_tensors(tables.axes, tensor, spare),
        coefficients,
        new_sorting(tables.max_rank, num_beams),
        new_work(tables.rule, scan, layer_size, tables.choice_bits, max_bits, encoding=encoding),
    )


def new_decoder_scratch(tables: Tables, max_bits: int) -> Scratch:
    num_rows = tables.max_rank * tables.num_antennas if tables.subband else 0
    return _new_scratch(
        tables, [zeros(size) for size in _buffer_sizes(tables)], num_rows, max_bits, encoding=False
    )


def new_encoder_scratch(tables: Tables, max_bits: int, channel_size: int) -> EncoderScratch:
    num_rows, stride = tables.max_rank * tables.num_antennas, round_up(tables.num_columns, LANES)
    if tables.subband:  # once its layers are found, the channel's room is free
        channel, *buffers = overlaid(MAX_UE_ANTENNAS * channel_size, *_buffer_sizes(tables))
    else:
        channel, *buffers = (zeros(size) for size in (channel_size, *_buffer_sizes(tables)))
    return EncoderScratch(
        _new_scratch(tables, buffers, num_rows, max_bits, encoding=True),
        channel,
        new_lanczos(tables.num_antennas, MAX_UE_ANTENNAS * tables.subband, tables.max_rank, stride),
        zeros((num_rows if tables.subband else 0, stride)),
        zeros(stride + num_rows + LANES),
        zeros(IDEAL_WEIGHT + 1, np.float64),
    )
