"""What the encoder and the decoder share: their stages, and the steps in which they must agree."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._dsp.products import clear
from ..memory import StreamMemory
from .bitstream.coefficients import Body, Coder
from .bitstream.header import Header, Request, Syntax
from .bitstream.scan import Residual, Scan, build_scan
from .inter.reference import remember
from .inter.weighting import Weights, expected_residual, factor_of, weigh_reference
from .quantise.anchors import AnchorEntries, Anchoring, restore_gains
from .quantise.dequantise import add_dequantised
from .quantise.steps import StepRule
from .source.channel import ChannelSource
from .source.precoder import PrecoderSource
from .transform.chain import Transform, count_coefficients


class Stages(NamedTuple):
    source: ChannelSource | PrecoderSource
    transform: Transform
    weights: Weights
    anchoring: Anchoring
    rule: StepRule
    noise_left_in: (
        float  # in a coefficient of an intra report, for the decoder to shrink. Only older models do
    )
    syntax: Syntax
    coder: Coder


class Coded(NamedTuple):
    """All that a payload says."""

    request: Request
    header: Header
    body: Body
    anchors: AnchorEntries


@inline
def scan_for(stages: Stages, header: Header, request: Request, memory: StreamMemory | None) -> Scan:
    transform, scan, residual = stages.transform, stages.coder.scan, Residual(0, 0, 0)
    if memory is not None and header.is_inter:
        residual = expected_residual(
            stages.weights, stages.syntax, header.weighting.weight, request.bits, memory
        )
    build_scan(scan, transform.axes, header.side.classes, request.rank, transform.num_antennas, residual)
    return scan


@kernel
def reconstruct(stages: Stages, coded: Coded, memory: StreamMemory, out: np.ndarray) -> None:
    """The coefficients that a report stands for. `out` may be the reference."""
    header, size = coded.header, count_coefficients(stages.transform, coded.request.rank)
    if header.is_inter:
        weigh_reference(memory.coefficients, factor_of(stages.weights, header.weighting, memory), size, out)
    else:
        clear(out, 0, size)
    add_dequantised(stages.coder, coded.body, 0.0 if header.is_inter else stages.noise_left_in, out)
    restore_gains(stages.anchoring, coded.anchors, header.anchors, coded.body.first, out)


@inline
def update_reference(stages: Stages, coded: Coded, memory: StreamMemory) -> None:
    """Make a stream's reference this report's coefficients, and drop any layers beyond them."""
    reference, rank = memory.coefficients, coded.request.rank
    reconstruct(stages, coded, memory, reference)
    clear(reference, count_coefficients(stages.transform, rank), len(reference))
    remember(memory, stages.syntax, coded.header, rank, coded.body.step)
