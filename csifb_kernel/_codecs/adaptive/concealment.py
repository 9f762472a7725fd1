"""Error concealment: a reference for a decoder that has missed an intra report.

Its old estimate stands in for the lost one. For a user who moves slowly that is much the same
channel, but in another basis, and with another phase on each layer.
"""

import numpy as np

from ..._compute.jit import kernel
from ..._compute.simd.vector import at
from ..._dsp.products import clear, inner, scale
from ..memory import RANK, StreamMemory
from .inter.reference import side_info_of
from .inter.weighting import factor_of
from .quantise.dequantise import add_dequantised
from .reconstruction import Coded, Stages
from .transform.chain import count_coefficients


@kernel
def conceal(stages: Stages, coded: Coded, residual: np.ndarray, memory: StreamMemory) -> None:
    """Turn the reference into the one that this inter report expects. `residual` is scratch.

    The residual holds a part of the channel that the intra report left out, so it shows the phase.
    """
    reference, rank, size = (
        memory.coefficients,
        at(memory.fields, RANK),
        count_coefficients(stages.transform, 1),
    )
    if rank:
        stages.source.carry_over(stages.transform, side_info_of(memory), coded.header.side, rank, reference)
    clear(residual, 0, len(residual))
    add_dequantised(stages.coder, coded.body, 0.0, residual)
    factor = factor_of(stages.weights, coded.header.weighting, memory)
    for start in range(0, rank * size, size):
        overlap = inner(reference, start, residual, start, size) * np.conj(factor) + 1e-20
        scale(reference, start, size, overlap * (1 / abs(overlap)))
