"""The stages that the encoder and the decoder share, and the steps in which they must agree."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.products import clear
from ..memory import Memory
from .bitstream.coefficients import Body, Coder
from .bitstream.header import Header, Syntax
from .bitstream.scan import Residual, build_scan
from .inter.prediction import Weights, factor_of, predict_in_place
from .inter.reference import remember
from .quantise.reconstruct import add_dequantised
from .source.anchors import restore_gains
from .source.interface import Source
from .transform.chain import Transform, count_coefficients, noise_left_in
from .transform.klt import Classes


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


@kernel
def reconstruct_intra(stages: Stages, header: Header, body: Body, out: np.ndarray) -> None:
    """The scan must still be this report's, since that holds the places of its anchors."""
    clear(out, 0, len(out))
    add_dequantised(stages.coder, body, noise_left_in(stages.transform), out)
    restore_gains(stages.source.anchoring, stages.coder.scan, header.anchors, body.first, out)


@inline
def update_reference(stages: Stages, header: Header, body: Body, rank: int, memory: Memory) -> None:
    """Make a stream's reference this report's estimate. Both sides do so by this same code."""
    if header.is_inter:
        factor = factor_of(stages.weights, header.prediction, memory)
        predict_in_place(memory.coefficients, factor, count_coefficients(stages.transform, rank))
        add_dequantised(stages.coder, body, 0.0, memory.coefficients)
    else:
        reconstruct_intra(stages, header, body, memory.coefficients)
    remember(memory, stages.syntax, header, rank, body.step)
