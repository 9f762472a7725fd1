"""From an analysis to a coded report of some length. This changes neither the analysis nor the stream."""

import math
from typing import NamedTuple

import numpy as np

from ..._compute.jit import inline, keep_apart, kernel
from ..._compute.simd.vector import at
from ..._dsp.products import copy, energy_of
from ..._format.geometry import MAX_BITS
from ..memory import StreamMemory
from .analysis import Analysis
from .bitstream.coefficients import Body, Slots
from .bitstream.header import Header, Request, Weighting, budget_for_body, count_anchors, with_choices
from .inter.reference import PARITY, is_repeat_due
from .inter.weighting import factor_of, nearest_weighting, subtract_reference
from .quantise.anchors import anchor_entries, choose_anchors
from .quantise.rate_control import Job, Quantiser, fill_budget
from .reconstruction import Coded, Stages, scan_for
from .signal import Purity
from .transform.chain import count_coefficients
from .transform.side_info import SideInfo


class Candidate(NamedTuple):
    coded: Coded
    captured: float  # the energy that it takes out of the error
    loss: float  # the energy that it leaves
    inherited: float  # the share of the energy that the reference alone takes out
    purity: Purity  # of its analysis
    error: float  # in the source's measure, if a search has found that


@inline
def no_candidate() -> Candidate:
    """It is longer and worse than any other."""
    header = Header(False, 0, True, SideInfo(0, 0, (0, 0, 0)), Weighting(0, 0, 0), 0, 0)
    coded = Coded(Request(MAX_BITS + 1, 0, False), header, Body(0, -1, 0, 0), (0, 0, 0, 0))
    return Candidate(coded, -math.inf, math.inf, 0.0, Purity(0.0, 0.0, 0.0), math.nan)


@inline
def _start_header(
    stages: Stages, analysis: Analysis, request: Request, memory: StreamMemory | None
) -> Header:
    """All but the anchors and the step."""
    syntax, parity = stages.syntax, 0 if memory is None else at(memory.fields, PARITY)
    if memory is None or not analysis.is_inter:
        return Header(False, (1 - parity) * request.is_stream, True, analysis.side, Weighting(0, 0, 0), 0, 0)
    weighting = nearest_weighting(
        stages.weights, syntax, analysis.factor, analysis.drift, request.bits, memory
    )
    return Header(True, parity, is_repeat_due(syntax, memory), analysis.side, weighting, 0, 0)


@kernel
def code(
    stages: Stages,
    quantiser: Quantiser,
    analysis: Analysis,
    request: Request,
    memory: StreamMemory | None,
    slots: Slots,
) -> Candidate:
    """The body goes to one of the two slots. There is no candidate if the header does not fit."""
    keep_apart()
    coder, residual, size = (
        stages.coder,
        quantiser.residual,
        count_coefficients(stages.transform, request.rank),
    )
    header, energy = _start_header(stages, analysis, request, memory), analysis.energy
    if memory is not None and header.is_inter:
        factor = factor_of(stages.weights, header.weighting, memory)
        subtract_reference(analysis.coefficients, memory.coefficients, factor, size, residual)
    else:
        copy(analysis.coefficients, size, residual)
    left = energy_of(residual, size) if header.is_inter else energy

    scan, first = (
        scan_for(stages, header, request, memory),
        count_anchors(stages.syntax, header.is_inter, request.rank),
    )
    anchored = choose_anchors(stages.anchoring, scan, first, residual)
    budget = budget_for_body(coder.tape, stages.syntax, request, with_choices(header, anchored.anchors, 0))
    if budget < 0:
        return no_candidate()

    noise = 0.0 if header.is_inter else stages.noise_left_in
    scaled = energy_of(residual, size) if first else left  # by anchoring
    job = Job(request.bits, header.is_inter, budget, first, size, scaled, noise, slots)
    step_offset, body, removed = fill_budget(quantiser, coder, job, residual)
    coded = Coded(request, with_choices(header, anchored.anchors, step_offset), body, anchor_entries(scan))
    loss = left - (anchored.energy + removed) * (left / max(scaled, 1e-30))
    return Candidate(
        coded, energy - loss, loss, np.float64(1 - left / max(energy, 1e-30)), analysis.purity, math.nan
    )
