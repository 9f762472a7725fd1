"""Closed-loop training: fitting the coder to what the encoder really does with the training set."""

import dataclasses

import numpy as np

from csifb_kernel._codecs.adaptive.learning import AdaptiveCodec, Tracer, step_spacing
from csifb_kernel._format.geometry import BITS_PER_LAYER

from .probabilities import refit


def _requests(
    codec: AdaptiveCodec, num_ue_antennas: int, count: int, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """Lengths and ranks. Short lengths and low ranks come more often, as each bit counts more there."""
    bits = np.geomspace(codec.min_bits, codec.max_bits, count).round().astype(int)[rng.permutation(count)]
    most = np.minimum(bits // BITS_PER_LAYER, min(codec.settings.max_rank, num_ue_antennas))
    return list(zip(bits.tolist(), np.minimum(rng.geometric(0.5, count), most).tolist(), strict=True))


def refit_coder(codec: AdaptiveCodec, reports: np.ndarray, rng: np.random.Generator) -> AdaptiveCodec:
    """The probability model and the expected step, from [report, ue_antenna, antenna, subcarrier]."""
    tracer, rule = Tracer(codec), codec.settings.rule
    requests = _requests(codec, reports.shape[1], len(reports), rng)
    traces = [tracer.trace(report, *request) for report, request in zip(reports, requests, strict=True)]
    shifts = [
        trace.header.step_offset * step_spacing(rule, bits)
        for trace, (bits, _) in zip(traces, requests, strict=True)
    ]
    over_water = min(max(rule.over_water - round(float(np.median(shifts))), 0), 32)
    settings = dataclasses.replace(codec.settings, rule=rule._replace(over_water=over_water))
    return dataclasses.replace(codec, settings=settings, probabilities=refit(codec.probabilities, traces))
