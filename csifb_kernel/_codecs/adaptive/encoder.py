"""The UE's kernel. docs/development.md draws it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compute.jit import inline, kernel
from ..._dsp.scaling import is_safe, mean_power
from ..interface import Needs, Outcome
from ..lengths import Goal, least_bits
from ..memory import COUNT, StreamMemory, is_stream
from .analysis import Analysis, analyse_inter, analyse_intra
from .bitstream.coefficients import free_slots, put_body
from .bitstream.header import MIN_BITS, Request, put_header, side_info_rates
from .bitstream.range_coder import finish
from .coding import Candidate, code, no_candidate
from .inter.backoff import note_try, takes_a_try
from .inter.reference import is_review_due
from .quantise.rate_control import Quantiser
from .reconstruction import Coded, Stages, update_reference
from .shortest import code_shortest, error_of
from .signal import Signal
from .transform.shrinkage import Shrinker

# Shares of a report's energy that the reference explains. Below the first, inter coding saves fewer bits
# than fresh side information would. Below the second, it seldom wins soon after it has lost. Above the third
# intra coding seldom wins, and it doubles a call's time. More layers, with fewer bits each, lower that bar.
_POOR_REFERENCE, _WEAK_REFERENCE, _GOOD_REFERENCE, _GOOD_FOR_LAYERS = 0.03, 0.25, 0.75, 0.35
# Old side information denoises worse, by about this share. That decides once the quantisation error is small.
_STALE_SHARE, _SATURATED = 0.2, 0.5
# The misfit that one bit of side information is worth, times the payload's length squared. A better
# class saves a share of the whole payload, so a long one can afford a rarer class. Tuned on uplink sets.
_SIDE_LAMBDA = 800.0
_CHEAPEST = 1e9  # a lambda that picks the cheapest side information, which is sure to fit


class AdaptiveEncoder(NamedTuple):
    """An `interface.EncoderKernel`."""

    input: np.ndarray
    stages: Stages
    shrinker: Shrinker
    inter_coefficients: np.ndarray
    intra_coefficients: np.ndarray
    quantiser: Quantiser

    @kernel
    def encode(
        self, memory: StreamMemory | None, channel: np.ndarray, bits: int, rank: int, out: np.ndarray
    ) -> bool:
        power = mean_power(channel)
        if not is_safe(power):
            return False
        signal = self.stages.source.extract(channel, power, rank)
        candidate = code_signal(self, signal, bits, None, memory)
        _send(self.stages, candidate.coded, memory, out)
        return True

    @kernel
    def report(
        self, memory: StreamMemory, channel: np.ndarray, needs: Needs, out: np.ndarray, sinr_db: np.ndarray
    ) -> Outcome:
        stages, power = self.stages, mean_power(channel)
        if not is_safe(power):
            return Outcome(0, 0, 0.0)
        signal = stages.source.extract(channel, power, needs.rank or len(channel))
        if not needs.rank:
            signal = stages.source.at_best_rank(signal, needs.bits, needs.snr, needs.most_rank)
        candidate = code_signal(self, signal, needs.bits, needs.max_error, memory)
        coded, error = candidate.coded, candidate.error
        if len(sinr_db) or not needs.max_error:  # the search has measured it, but may have tried others since
            coefficients = self.inter_coefficients if coded.header.is_inter else self.intra_coefficients
            error = error_of(stages, signal, coefficients, candidate, memory, self.quantiser.residual)
        if len(sinr_db):
            stages.source.write_sinr(signal, needs.snr, sinr_db)
        _send(stages, coded, memory, out)
        return Outcome(coded.request.bits, signal.rank, error)

    @kernel
    def choose_rank(self, channel: np.ndarray, bits: int, snr: float, most: int) -> int:
        """The rank with the most throughput, or 0 unless the power `is_safe`."""
        power = mean_power(channel)
        return self.stages.source.choose_rank(channel, power, bits, snr, most) if is_safe(power) else 0


@inline
def code_signal(
    encoder: AdaptiveEncoder, signal: Signal, bits: int, max_error: float | None, memory: StreamMemory | None
) -> Candidate:
    """Inter, intra, or the better of both."""
    stages, shrinker, inter = encoder.stages, encoder.shrinker, no_candidate()
    tries_inter = False if memory is None else takes_a_try(memory)
    if memory is not None and tries_inter:
        analysis = analyse_inter(stages, shrinker, signal, memory, encoder.inter_coefficients)
        if analysis.likeness > _POOR_REFERENCE:
            inter = _code(encoder, signal, analysis, bits, max_error, memory, -1)
        is_saturated = inter.loss < _SATURATED * inter.purity.uncertainty
        is_good = inter.inherited >= _GOOD_REFERENCE - _GOOD_FOR_LAYERS * (1 - 1 / signal.rank)
        falls_short = max_error is not None and inter.error > max_error
        if is_good and not is_saturated and not is_review_due(memory) and not falls_short:
            note_try(memory, False)
            return inter

    # A length by need is not known yet, so the side information suits one in the middle of the range.
    length = bits
    if max_error is not None and max_error > 0:
        length = int(math.sqrt(least_bits(MIN_BITS, signal.rank) * bits))
    for side_lambda in (_SIDE_LAMBDA / (length * length), _CHEAPEST):
        rates = side_info_rates(stages.syntax, length, side_lambda)
        analysis = analyse_intra(stages, shrinker, signal, rates, encoder.intra_coefficients)
        intra = _code(encoder, signal, analysis, bits, max_error, memory, inter.coded.body.slot)
        if intra.loss < math.inf:
            break

    saving = inter.coded.request.bits - intra.coded.request.bits
    is_better = intra.captured > inter.captured or intra.loss < _STALE_SHARE * inter.purity.uncertainty
    is_intra = saving > 0 or (saving == 0 and is_better)
    if memory is not None and tries_inter:
        note_try(memory, is_intra and inter.inherited < _WEAK_REFERENCE)
    return intra if is_intra else inter


@inline
def _code(
    encoder: AdaptiveEncoder,
    signal: Signal,
    analysis: Analysis,
    bits: int,
    max_error: float | None,
    memory: Any,
    kept_slot: int,
) -> Candidate:
    stages, quantiser = encoder.stages, encoder.quantiser
    if max_error is not None and max_error > 0:  # so a plain encoder does not compile the search
        goal = Goal(max_error, least_bits(MIN_BITS, signal.rank), bits)
        return code_shortest(stages, quantiser, signal, analysis, goal, is_stream(memory), memory, kept_slot)
    request = Request(bits, signal.rank, is_stream(memory))
    return code(stages, quantiser, analysis, request, memory, free_slots(kept_slot, -1))


@kernel
def _send(stages: Stages, coded: Coded, memory: StreamMemory | None, out: np.ndarray) -> None:
    tape = stages.coder.tape
    put_body(put_header(tape, stages.syntax, coded.request, coded.header), stages.coder, coded.body)
    finish(tape, coded.request.bits, out)
    if memory is not None and coded.request.is_stream:
        update_reference(stages, coded, memory)
        memory.fields[COUNT] += 1
