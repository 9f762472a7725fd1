"""The base station's kernel."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import kernel
from ..._compute.vector import at
from ..interface import NO_ESTIMATE, OK, OUT_OF_STEP
from ..memory import IN_STEP, RANK, Memory, is_stream
from .bitstream.coefficients import take_body
from .bitstream.header import Request, count_anchors, take_header
from .bitstream.range_coder import budget_after, start_reading, writer_at
from .bitstream.scan import Residual
from .inter.reference import expected_residual, last_side_info, remember
from .quantise.steps import StepRule, signalled_step
from .source.anchors import locate_anchors
from .stages import Stages, reconstruct, start_scan
from .transform.chain import count_coefficients


class AdaptiveDecoder(NamedTuple):
    """An `interface.DecoderKernel`."""

    stages: Stages
    rule: StepRule

    @kernel
    def decode(self, memory: Memory, payload: np.ndarray, bits: int, out: np.ndarray) -> int:
        stages, rank, last = self.stages, len(out), last_side_info(memory)
        transform, coder, request = stages.transform, stages.coder, Request(bits, rank, is_stream(memory))
        reader = start_reading(payload, bits, coder.tape)
        reader, header = take_header(reader, coder.tape, stages.syntax, request, last)
        if header.is_inter and not at(memory.fields, IN_STEP):
            if not at(memory.fields, RANK):
                return NO_ESTIMATE
            stages.source.present(transform, last, memory.coefficients, at(memory.fields, RANK), out)
            return OUT_OF_STEP

        residual = (
            expected_residual(stages.weights, header.weight, memory) if header.is_inter else Residual(0, 0)
        )
        start_scan(stages, header.side.classes, rank, residual)
        first, size = count_anchors(stages.syntax, header.is_inter, rank), count_coefficients(transform, rank)
        locate_anchors(stages.source.anchoring, coder.scan, header.anchors, first)
        step = signalled_step(self.rule, coder.scan, bits, header.step_offset)
        body = take_body(reader, coder, step, first, size, budget_after(writer_at(reader), bits))

        estimate = memory.coefficients if request.is_stream else transform.coefficients[:size]
        reconstruct(stages, request, header, body, estimate)
        if request.is_stream:
            remember(memory, header.side, rank, step)
        stages.source.present(transform, header.side, estimate, rank, out)
        return OK
