"""The stages that the encoder and the decoder share, and the steps in which they must agree."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.products import clear
from .bitstream.coefficients import Body, Coder
from .bitstream.header import Header, Request, Syntax, phase_bits
from .bitstream.scan import Residual, build_scan
from .inter.reference import Weights, factor_of, predict_in_place
from .quantise.reconstruct import add_dequantised
from .source.anchors import restore_gains
from .source.channel import ChannelSource
from .source.precoder import PrecoderSource
from .transform.chain import Transform, count_coefficients, noise_left_in
from .transform.klt import Classes

Source = ChannelSource | PrecoderSource


class Stages(NamedTuple):
    source: Source
    transform: Transform
    weights: Weights
    syntax: Syntax
    coder: Coder


@inline
def start_scan(stages: Stages, classes: Classes, rank: int, residual: Residual) -> None:
    transform = stages.transform
    build_scan(stages.coder.scan, transform.axes, classes, rank, transform.num_antennas, residual)


@inline
def prediction_factor(stages: Stages, header: Header, bits: int) -> complex:
    return factor_of(stages.weights, header.weight, header.phase, phase_bits(stages.syntax, bits))


@kernel
def reconstruct(stages: Stages, request: Request, header: Header, body: Body, estimate: np.ndarray) -> None:
    """Turn an estimate into a report's. An inter report finds its reference there.

    The scan must still be an intra report's own, since that holds the places of its anchors.
    """
    transform, coder = stages.transform, stages.coder
    if header.is_inter:
        factor = prediction_factor(stages, header, request.bits)
        predict_in_place(estimate, factor, count_coefficients(transform, request.rank))
    else:
        clear(estimate, 0, len(estimate))
    add_dequantised(coder, body, 0.0 if header.is_inter else noise_left_in(transform), estimate)
    restore_gains(stages.source.anchoring, coder.scan, header.anchors, body.first, estimate)
