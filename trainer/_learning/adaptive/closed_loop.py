"""Closed-loop training: fitting the coder to what the encoder really does with the training set."""

import numpy as np

from csifb_kernel._codecs.adaptive.learning import MIN_BITS, Tracer, codes, step_rule, step_spacing
from csifb_kernel._format.geometry import BITS_PER_LAYER

from .header import refit_header_model
from .probabilities import refit
from .writer import Learnt, count_header_symbols


def _requests(
    learnt: Learnt, num_ue_antennas: int, count: int, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """Lengths and ranks. Short lengths and low ranks come more often, as each bit counts more there."""
    bits = np.geomspace(MIN_BITS, learnt.max_bits, count).round().astype(int)[rng.permutation(count)]
    most = np.minimum(bits // BITS_PER_LAYER, min(learnt.settings.max_rank, num_ue_antennas))
    return list(zip(bits.tolist(), np.minimum(rng.geometric(0.5, count), most).tolist(), strict=True))


def refit_coder(learnt: Learnt, reports: np.ndarray, rng: np.random.Generator) -> Learnt:
    """Both probability models and the expected step, from [report, ue_antenna, antenna, subcarrier]."""
    tracer, rule, cuts = Tracer(learnt.model()), step_rule(learnt.settings), learnt.settings.cuts
    requests = _requests(learnt, reports.shape[1], len(reports), rng)
    traces = [tracer.trace(report, *request) for report, request in zip(reports, requests, strict=True)]
    lengths = [bits for bits, _ in requests]
    offsets = np.array([trace.header.step_offset for trace in traces])
    shift = round(float(np.median(offsets * [step_spacing(rule, bits) for bits in lengths])))
    sizes, tiers = (
        count_header_symbols(learnt.settings, learnt.axes),
        [codes.tier_of(cuts, bits) for bits in lengths],
    )
    return learnt._replace(
        settings=learnt.settings._replace(over_water=min(max(rule.over_water - shift, 0), 32)),
        probabilities=refit(learnt.probabilities, traces),
        header_model=refit_header_model(sizes, tiers, traces),
    )
