"""The two ways to code a report. Each makes a candidate, and changes nothing that outlasts the call."""

import math
from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline
from ..._compute.products import energy_of
from ..memory import Memory
from .bitstream.coefficients import Body
from .bitstream.header import (
    Header,
    Request,
    class_bits,
    count_anchors,
    nearest_inter_timing,
    phase_bits,
    put_header,
    weight_bits,
)
from .bitstream.range_coder import budget_after
from .bitstream.scan import Residual
from .inter.reference import (
    expected_residual,
    ideal_factor,
    last_side_info,
    nearest_factor,
    subtract_prediction,
)
from .quantise.rate_control import Job, Quantiser, fill_budget
from .source.anchors import choose_anchors
from .stages import Stages, prediction_factor, reconstruct, start_scan
from .transform.chain import SideInfo, Signal, analyse, analyse_like, count_coefficients, noise_left_in

NUM_SLOTS = 4  # each candidate keeps its best body so far, and the one that it is trying
_INTRA_SLOT, _INTER_SLOT = 0, 2
# Of a report's energy. Below this a prediction saves fewer bits than fresh side information would.
_POOR_PREDICTION = 0.03


class Candidate(NamedTuple):
    header: Header
    body: Body
    captured: float  # the energy that it takes out of the error
    predicted: float  # the share of the signal's energy that prediction alone takes out


@inline
def no_candidate() -> Candidate:
    return Candidate(Header(False, SideInfo(0, 0, (0, 0, 0)), 0, 0, 0, 0), Body(0, 0, 0, 0), -math.inf, 0.0)


@inline
def _budget_of(stages: Stages, request: Request, header: Header, last: SideInfo) -> int:
    return budget_after(put_header(stages.coder.tape, stages.syntax, request, header, last), request.bits)


@inline
def intra_candidate(stages: Stages, quantiser: Quantiser, request: Request, signal: Signal) -> Candidate:
    source, transform, coder, (bits, rank, _) = stages.source, stages.transform, stages.coder, request
    coefficients, size = transform.coefficients, count_coefficients(transform, rank)
    source.prepare_intra(transform, signal)
    rounds_left = source.count_rounds(rank)
    while True:
        side = analyse(transform, signal, class_bits(stages.syntax, bits))
        start_scan(stages, side.classes, rank, Residual(0, 0))
        anchored = choose_anchors(source.anchoring, coder.scan, rank, coefficients)
        budget = _budget_of(stages, request, Header(False, side, 0, 0, anchored.anchors, 0), side)
        first = count_anchors(stages.syntax, False, rank)
        job = Job(bits, budget, first, size, noise_left_in(transform), _INTRA_SLOT)
        step_offset, body, captured = fill_budget(quantiser, coder, job, coefficients)
        header, rounds_left = Header(False, side, 0, 0, anchored.anchors, step_offset), rounds_left - 1
        if not rounds_left:
            return Candidate(header, body, (anchored.energy + captured) * anchored.shrinkage, 0.0)
        reconstruct(stages, request, header, body, coefficients[:size])
        source.match(transform, signal, side, coefficients)


@inline
def inter_candidate(
    stages: Stages, quantiser: Quantiser, request: Request, signal: Signal, memory: Memory
) -> Candidate:
    transform, syntax, (bits, rank, _) = stages.transform, stages.syntax, request
    coefficients, size = transform.coefficients, count_coefficients(transform, rank)
    reference, last = memory.coefficients, last_side_info(memory)
    timing = nearest_inter_timing(
        syntax, stages.source.match(transform, signal, last, reference), last.timing
    )
    side = SideInfo(timing, last.steering, last.classes)
    analyse_like(transform, signal, side, reference)

    ideal, energy = ideal_factor(reference, coefficients, size), energy_of(coefficients, size)
    weight, phase = nearest_factor(stages.weights, ideal, weight_bits(bits), phase_bits(syntax, bits))
    header = Header(True, side, weight, phase, 0, 0)
    budget = _budget_of(stages, request, header, last)
    if budget < -1 or abs(ideal) ** 2 * energy_of(reference, size) <= _POOR_PREDICTION * energy:
        return no_candidate()
    subtract_prediction(reference, prediction_factor(stages, header, bits), size, coefficients)
    predicted = energy - energy_of(coefficients, size)

    start_scan(stages, side.classes, rank, expected_residual(stages.weights, weight, memory))
    job = Job(bits, budget, 0, size, 0.0, _INTER_SLOT)
    step_offset, body, captured = fill_budget(quantiser, stages.coder, job, coefficients)
    header = Header(True, side, weight, phase, 0, step_offset)
    return Candidate(header, body, predicted + captured, np.float64(predicted / energy))
