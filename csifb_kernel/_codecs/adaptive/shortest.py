"""Coding an analysis at the shortest length that meets an error target."""

import numpy as np

from ..._compute.jit import inline, kernel
from ..lengths import AIM, Goal, advance, is_acceptable, start_search
from ..memory import StreamMemory
from .analysis import Analysis
from .bitstream.coefficients import free_slots
from .bitstream.header import Request
from .coding import Candidate, code, no_candidate
from .inter.weighting import subtract_reference, with_leak
from .quantise.forecast import forecast_length
from .quantise.rate_control import Quantiser
from .reconstruction import Stages, reconstruct
from .signal import Decoded, Signal
from .transform.chain import count_coefficients

_INTRA_HEADER, _INTER_HEADER = 14, 8  # about, in bits


@kernel
def error_of(
    stages: Stages,
    signal: Signal,
    coefficients: np.ndarray,
    candidate: Candidate,
    memory: StreamMemory,
    work: np.ndarray,
) -> float:
    """What the base station will have lost of these coefficients, in the source's measure."""
    reconstruct(stages, candidate.coded, memory, work)
    decoded = Decoded(candidate.coded.header.side, work, candidate.coded.body.num_nonzeros)
    return stages.source.error(stages.transform, signal, coefficients, candidate.purity, decoded)


@inline
def _guess(
    stages: Stages, quantiser: Quantiser, analysis: Analysis, rank: int, memory: StreamMemory, error: float
) -> float:
    size, values, header = count_coefficients(stages.transform, rank), analysis.coefficients, _INTRA_HEADER
    loss = error * analysis.purity.energy - max(analysis.purity.energy - analysis.energy, 0.0)
    if analysis.is_inter:
        factor = with_leak(stages.weights, analysis.factor)
        subtract_reference(values, memory.coefficients, factor, size, quantiser.residual)
        values, header = quantiser.residual, _INTER_HEADER
    return header + forecast_length(quantiser.energies, values, size, loss + size * analysis.purity.noise)


@kernel
def code_shortest(
    stages: Stages,
    quantiser: Quantiser,
    signal: Signal,
    analysis: Analysis,
    goal: Goal,
    is_stream: bool,
    memory: StreamMemory,
    kept_slot: int,
) -> Candidate:
    best = no_candidate()
    search = start_search(
        goal, _guess(stages, quantiser, analysis, signal.rank, memory, AIM * goal.max_error)
    )
    while search.bits:
        request, slots = (
            Request(search.bits, signal.rank, is_stream),
            free_slots(kept_slot, best.coded.body.slot),
        )
        trial, error = code(stages, quantiser, analysis, request, memory, slots), 1.0
        if trial.loss < np.inf:
            error = error_of(stages, signal, analysis.coefficients, trial, memory, quantiser.residual)
        if is_acceptable(goal, search.bits, error):
            best = Candidate(trial.coded, trial.captured, trial.loss, trial.inherited, trial.purity, error)
        search = advance(goal, search, error)
    return best
