"""Error concealment: a reference for a decoder that has missed an intra report.

Its old estimate stands in for the lost one. For a user who moves slowly that is much the same
channel, but in another basis, and with another phase on each layer.
"""

import numpy as np

from ...._compute.jit import kernel
from ...._compute.products import clear, inner, scale
from ...._compute.vector import at
from ...memory import RANK, Memory
from ..bitstream.coefficients import Body, Coder
from ..quantise.reconstruct import add_dequantised
from ..source.interface import Source
from ..transform.chain import SideInfo, Transform, count_coefficients
from .reference import side_info_of


@kernel
def conceal(
    source: Source,
    transform: Transform,
    coder: Coder,
    side: SideInfo,
    body: Body,
    factor: complex,
    memory: Memory,
) -> None:
    """Turn the reference into the one that an inter report with this body and this factor expects.

    The residual holds a part of the channel that the intra report left out, so it shows the phase.
    """
    reference, residual, rank = memory.coefficients, transform.coefficients, at(memory.fields, RANK)
    if rank:
        source.carry_over(transform, side_info_of(memory), side, rank, reference)
    size = count_coefficients(transform, 1)
    clear(residual, 0, len(residual))
    add_dequantised(coder, body, 0.0, residual)
    for start in range(0, rank * size, size):
        overlap = inner(reference, start, residual, start, size) * np.conj(factor) + 1e-20
        scale(reference, start, size, overlap * (1 / abs(overlap)))
