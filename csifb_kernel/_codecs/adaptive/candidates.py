"""The two ways to code a report. Each makes a candidate, and changes nothing that outlasts the call."""

import math
from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline
from ..._compute.products import energy_of
from ..._compute.vector import at
from ..memory import Memory
from .bitstream.coefficients import Body
from .bitstream.header import (
    Header,
    Prediction,
    Request,
    count_anchors,
    drifted,
    nearest_drift,
    put_header,
    side_info_rates,
)
from .bitstream.range_coder import budget_after
from .bitstream.scan import Residual
from .inter.prediction import (
    expected_residual,
    factor_of,
    ideal_factor,
    nearest_prediction,
    subtract_prediction,
)
from .inter.reference import PARITY, is_repeat_due, side_info_of
from .quantise.rate_control import Job, Quantiser, fill_budget
from .source.anchors import choose_anchors
from .stages import Stages, start_scan
from .transform.chain import SideInfo, Signal, analyse, analyse_like, count_coefficients, noise_left_in

NUM_SLOTS = 4  # each candidate keeps its best body so far, and the one that it is trying
_INTRA_SLOT, _INTER_SLOT = 0, 2
# Of a report's energy. Below this a prediction saves fewer bits than fresh side information would.
_POOR_PREDICTION = 0.03
# The misfit that one bit of side information is worth, times the payload's length squared. A better
# class saves a share of the whole payload, so a long one can afford a rarer class. Tuned on uplink sets.
_SIDE_LAMBDA = 800.0
_CHEAPEST = 1e9  # a lambda that picks the cheapest side information, which is sure to fit


class Candidate(NamedTuple):
    header: Header
    body: Body
    captured: float  # the energy that it takes out of the error
    predicted: float  # the share of the signal's energy that prediction alone takes out


@inline
def _intra_header(parity: int, side: SideInfo, anchors: int, step_offset: int) -> Header:
    return Header(False, parity, True, side, Prediction(0, 0, 0), anchors, step_offset)


@inline
def no_candidate() -> Candidate:
    return Candidate(_intra_header(0, SideInfo(0, 0, (0, 0, 0)), 0, 0), Body(0, 0, 0, 0), -math.inf, 0.0)


@inline
def _budget_of(stages: Stages, request: Request, header: Header) -> int:
    return budget_after(put_header(stages.coder.tape, stages.syntax, request, header), request.bits)


@inline
def intra_candidate(
    stages: Stages, quantiser: Quantiser, request: Request, signal: Signal, parity: int
) -> Candidate:
    source, transform, coder, (bits, rank, _) = stages.source, stages.transform, stages.coder, request
    coefficients, size = transform.coefficients, count_coefficients(transform, rank)
    first, side_lambda = count_anchors(stages.syntax, False, rank), _SIDE_LAMBDA / (bits * bits)
    source.prepare_intra(transform, signal)
    while True:
        side = analyse(transform, signal, side_info_rates(stages.syntax, bits, side_lambda))
        start_scan(stages, side.classes, rank, Residual(0, 0, 0))
        anchored = choose_anchors(source.anchoring, coder.scan, rank, coefficients)
        budget = _budget_of(stages, request, _intra_header(parity, side, anchored.anchors, 0))
        if budget >= 0 or side_lambda == _CHEAPEST:
            break
        side_lambda = _CHEAPEST
    job = Job(bits, False, budget, first, size, noise_left_in(transform), _INTRA_SLOT)
    step_offset, body, captured = fill_budget(quantiser, coder, job, coefficients)
    header = _intra_header(parity, side, anchored.anchors, step_offset)
    return Candidate(header, body, (anchored.energy + captured) * anchored.shrinkage, 0.0)


@inline
def inter_candidate(
    stages: Stages, quantiser: Quantiser, request: Request, signal: Signal, memory: Memory
) -> Candidate:
    transform, weights, syntax, (bits, rank, _) = stages.transform, stages.weights, stages.syntax, request
    coefficients, size = transform.coefficients, count_coefficients(transform, rank)
    reference, side = memory.coefficients, side_info_of(memory)
    drift = nearest_drift(syntax, side, stages.source.match(transform, signal, side, reference))
    analyse_like(transform, signal, drifted(syntax, side, drift), reference)

    ideal, energy = ideal_factor(reference, coefficients, size), energy_of(coefficients, size)
    prediction = nearest_prediction(weights, syntax, ideal, drift, bits, memory)
    parity, repeats = at(memory.fields, PARITY), is_repeat_due(syntax, memory)
    budget = _budget_of(stages, request, Header(True, parity, repeats, side, prediction, 0, 0))
    if (
        budget < 0
        or (ideal * ideal.conjugate()).real * energy_of(reference, size) <= _POOR_PREDICTION * energy
    ):
        return no_candidate()
    subtract_prediction(reference, factor_of(weights, prediction, memory), size, coefficients)
    predicted = energy - energy_of(coefficients, size)

    start_scan(
        stages, side.classes, rank, expected_residual(weights, syntax, prediction.weight, bits, memory)
    )
    job = Job(bits, True, budget, 0, size, 0.0, _INTER_SLOT)
    step_offset, body, captured = fill_budget(quantiser, stages.coder, job, coefficients)
    header = Header(True, parity, repeats, side, prediction, 0, step_offset)
    return Candidate(header, body, predicted + captured, np.float64(predicted / energy))
