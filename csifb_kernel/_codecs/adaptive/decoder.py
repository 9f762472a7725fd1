"""The base station's kernel."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import kernel
from ..._compute.vector import at
from ..._statuses import NO_ESTIMATE, OK, OUT_OF_STEP
from ..memory import IN_STEP, RANK, Memory, is_stream
from .bitstream.coefficients import Body, take_body
from .bitstream.header import Header, Request, count_anchors, drifted, take_header
from .bitstream.range_coder import Reader, budget_after, start_reading, writer_at
from .bitstream.scan import Residual
from .inter.concealment import conceal
from .inter.prediction import expected_residual, factor_of
from .inter.reference import DRIFT, has_missed_intra, side_info_of
from .quantise.steps import StepRule, signalled_step
from .source.anchors import locate_anchors
from .stages import Stages, reconstruct_intra, start_scan, update_reference
from .transform.chain import count_coefficients


class AdaptiveDecoder(NamedTuple):
    """An `interface.DecoderKernel`."""

    stages: Stages
    rule: StepRule

    @kernel
    def decode(self, memory: Memory, payload: np.ndarray, bits: int, out: np.ndarray) -> int:
        stages, request = self.stages, Request(bits, len(out), is_stream(memory))
        transform, syntax, coder, fields = stages.transform, stages.syntax, stages.coder, memory.fields
        reader = start_reading(payload, bits, coder.tape)
        reader, header = take_header(reader, coder.tape, syntax, request, side_info_of(memory))
        if not request.is_stream:
            estimate = transform.coefficients[: count_coefficients(transform, request.rank)]
            reconstruct_intra(stages, header, self.read_body(reader, request, header, memory), estimate)
            stages.source.present(transform, header.side, estimate, request.rank, out)
            return OK

        has_missed = header.is_inter and has_missed_intra(memory, syntax, header)
        if header.sends_side or not has_missed:  # otherwise the body cannot be parsed
            body = self.read_body(reader, request, header, memory)
            if has_missed:
                factor = factor_of(stages.weights, header.prediction, memory)
                conceal(stages.source, transform, coder, header.side, body, factor, memory)
            update_reference(stages, header, body, request.rank, memory)
        if not at(fields, RANK):
            return NO_ESTIMATE
        side = drifted(syntax, side_info_of(memory), at(fields, DRIFT))
        stages.source.present(transform, side, memory.coefficients, at(fields, RANK), out)
        return OK if at(fields, IN_STEP) else OUT_OF_STEP

    @kernel
    def read_body(self, reader: Reader, request: Request, header: Header, memory: Memory) -> Body:
        stages, (bits, rank, _), residual = self.stages, request, Residual(0, 0, 0)
        if header.is_inter:
            residual = expected_residual(
                stages.weights, stages.syntax, header.prediction.weight, bits, memory
            )
        start_scan(stages, header.side.classes, rank, residual)
        first, scan = count_anchors(stages.syntax, header.is_inter, rank), stages.coder.scan
        locate_anchors(stages.source.anchoring, scan, header.anchors, first)
        step, size = (
            signalled_step(self.rule, scan, bits, header.step_offset),
            count_coefficients(stages.transform, rank),
        )
        return take_body(reader, stages.coder, step, first, size, budget_after(writer_at(reader), bits))
