"""Closed-loop training: fitting the coder to what the encoder really does with the training set."""

import dataclasses

import numpy as np

from csifb_kernel._codecs.adaptive.learning import (
    AdaptiveCodec,
    Tracer,
    codes,
    count_header_symbols,
    step_spacing,
)
from csifb_kernel._format.geometry import BITS_PER_LAYER

from .header import refit_header_model
from .probabilities import refit


def _requests(
    codec: AdaptiveCodec, num_ue_antennas: int, count: int, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """Lengths and ranks. Short lengths and low ranks come more often, as each bit counts more there."""
    bits = np.geomspace(codec.min_bits, codec.max_bits, count).round().astype(int)[rng.permutation(count)]
    most = np.minimum(bits // BITS_PER_LAYER, min(codec.settings.max_rank, num_ue_antennas))
    return list(zip(bits.tolist(), np.minimum(rng.geometric(0.5, count), most).tolist(), strict=True))


def refit_coder(codec: AdaptiveCodec, reports: np.ndarray, rng: np.random.Generator) -> AdaptiveCodec:
    """Both probability models and the expected step, from [report, ue_antenna, antenna, subcarrier]."""
    tracer, rule, cuts = Tracer(codec), codec.settings.rule, codec.settings.cuts
    requests = _requests(codec, reports.shape[1], len(reports), rng)
    traces = [tracer.trace(report, *request) for report, request in zip(reports, requests, strict=True)]
    lengths = [bits for bits, _ in requests]
    offsets = np.array([trace.header.step_offset for trace in traces])
    shift = round(float(np.median(offsets * [step_spacing(rule, bits) for bits in lengths])))
    rule = rule._replace(over_water=min(max(rule.over_water - shift, 0), 32))
    sizes, tiers = (
        count_header_symbols(codec.settings, codec.axes),
        [codes.tier_of(cuts, bits) for bits in lengths],
    )
    return dataclasses.replace(
        codec,
        settings=dataclasses.replace(codec.settings, rule=rule),
        probabilities=refit(codec.probabilities, traces),
        header_model=refit_header_model(sizes, tiers, traces),
    )
