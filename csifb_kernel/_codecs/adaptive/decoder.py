"""The base station's kernel. docs/development.md draws it."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._compute.simd.vector import at
from ..._statuses import NO_ESTIMATE, OK, OUT_OF_STEP
from ..memory import IN_STEP, RANK, StreamMemory, is_stream
from .bitstream.coefficients import take_body
from .bitstream.header import Header, Request, count_anchors, drifted, take_header
from .bitstream.range_coder import RangeReader, budget_after, start_reading, writer_at
from .concealment import conceal
from .inter.reference import DRIFT, has_missed_intra, side_info_of
from .quantise.anchors import anchor_entries, locate_anchors
from .quantise.steps import signalled_step
from .reconstruction import Coded, Stages, reconstruct, scan_for, update_reference
from .transform.chain import count_coefficients


@inline
def _take_rest(
    stages: Stages, reader: RangeReader, request: Request, header: Header, memory: StreamMemory
) -> Coded:
    scan, first = (
        scan_for(stages, header, request, memory),
        count_anchors(stages.syntax, header.is_inter, request.rank),
    )
    locate_anchors(stages.anchoring, scan, header.anchors, first)
    step = signalled_step(stages.rule, scan, request.bits, header.step_offset)
    size, budget = (
        count_coefficients(stages.transform, request.rank),
        budget_after(writer_at(reader), request.bits),
    )
    return Coded(
        request, header, take_body(reader, stages.coder, step, first, size, budget), anchor_entries(scan)
    )


class AdaptiveDecoder(NamedTuple):
    """An `interface.DecoderKernel`."""

    stages: Stages
    coefficients: np.ndarray

    @kernel
    def decode(self, memory: StreamMemory, payload: np.ndarray, bits: int, out: np.ndarray) -> int:
        stages, request, fields = self.stages, Request(bits, len(out), is_stream(memory)), memory.fields
        reader = start_reading(payload, bits, stages.coder.tape)
        reader, header = take_header(reader, stages.coder.tape, stages.syntax, request, side_info_of(memory))
        has_missed = header.is_inter and has_missed_intra(memory, stages.syntax, header)

        if header.sends_side or not has_missed:  # otherwise the body cannot be parsed
            coded = _take_rest(stages, reader, request, header, memory)
            if not request.is_stream:
                reconstruct(stages, coded, memory, self.coefficients)
                stages.source.present(stages.transform, header.side, self.coefficients, request.rank, out)
                return OK
            if has_missed:
                conceal(stages, coded, self.coefficients, memory)
            update_reference(stages, coded, memory)

        if not at(fields, RANK):
            return NO_ESTIMATE
        side = drifted(stages.syntax, side_info_of(memory), at(fields, DRIFT))
        stages.source.present(stages.transform, side, memory.coefficients, at(fields, RANK), out)
        return OK if at(fields, IN_STEP) else OUT_OF_STEP
