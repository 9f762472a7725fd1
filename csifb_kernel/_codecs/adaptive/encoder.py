"""The UE's kernel."""

from typing import NamedTuple

import numpy as np

from ..._compute.jit import kernel
from ..._compute.scaling import is_safe, mean_power
from ..memory import COUNT, Memory, is_stream, may_predict
from .bitstream.coefficients import put_body
from .bitstream.header import Request, put_header
from .bitstream.range_coder import finish
from .candidates import inter_candidate, intra_candidate, no_candidate
from .inter.reference import PARITY, is_review_due
from .quantise.rate_control import Quantiser
from .stages import Stages, update_reference

# An intra candidate doubles the time of a call. It seldom wins once prediction has this share of the
# energy, unless the user has moved, so it then gets a try only when side information is due anyway.
_GOOD_PREDICTION = 0.75


class AdaptiveEncoder(NamedTuple):
    """An `interface.EncoderKernel`."""

    input: np.ndarray
    stages: Stages
    quantiser: Quantiser

    @kernel
    def encode(self, memory: Memory, channel: np.ndarray, bits: int, rank: int, out: np.ndarray) -> bool:
        stages, request, power = self.stages, Request(bits, rank, is_stream(memory)), mean_power(channel)
        if not is_safe(power):
            return False
        signal = stages.source.extract(channel, power, rank)

        best = no_candidate()
        if may_predict(memory):
            best = inter_candidate(stages, self.quantiser, request, signal, memory)
        if best.predicted < _GOOD_PREDICTION or is_review_due(memory):
            parity = 1 - memory.fields[PARITY] if request.is_stream else 0
            intra = intra_candidate(stages, self.quantiser, request, signal, parity)
            best = intra if intra.captured > best.captured else best

        writer = put_header(stages.coder.tape, stages.syntax, request, best.header)
        put_body(writer, stages.coder, best.body)
        finish(stages.coder.tape, bits, out)
        if request.is_stream:
            update_reference(stages, best.header, best.body, rank, memory)
            memory.fields[COUNT] += 1
        return True

    @kernel
    def choose_rank(self, channel: np.ndarray, bits: int, snr: float, most: int) -> int:
        """The rank with the most throughput, or 0 unless the power `is_safe`."""
        power = mean_power(channel)
        return self.stages.source.choose_rank(channel, power, bits, snr, most) if is_safe(power) else 0
