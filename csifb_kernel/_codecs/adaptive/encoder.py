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
from .inter.reference import last_side_info, remember
from .quantise.rate_control import Quantiser
from .stages import Stages, reconstruct

# An intra candidate doubles the time of a call. It seldom wins once prediction has this share of the
# energy, unless the user has moved, so it then gets a try only every so many reports.
_GOOD_PREDICTION, _INTRA_TRIAL_PERIOD = 0.75, 8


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
        if best.predicted < _GOOD_PREDICTION or memory.fields[COUNT] % _INTRA_TRIAL_PERIOD == 0:
            intra = intra_candidate(stages, self.quantiser, request, signal)
            best = intra if intra.captured > best.captured else best

        writer = put_header(stages.coder.tape, stages.syntax, request, best.header, last_side_info(memory))
        put_body(writer, stages.coder, best.body)
        finish(stages.coder.tape, bits, out)
        if request.is_stream:
            reconstruct(stages, request, best.header, best.body, memory.coefficients)
            remember(memory, best.header.side, rank, best.body.step)
            memory.fields[COUNT] += 1
        return True

    @kernel
    def choose_rank(self, channel: np.ndarray, bits: int, snr: float, most: int) -> int:
        """The rank with the most throughput, or 0 unless the power `is_safe`."""
        power = mean_power(channel)
        return self.stages.source.choose_rank(channel, power, bits, snr, most) if is_safe(power) else 0
