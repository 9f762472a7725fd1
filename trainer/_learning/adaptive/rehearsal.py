"""Fitting the coder to what the encoder really does with the training set."""

import dataclasses

import numpy as np

from csifb_kernel import Encoder
from csifb_kernel._api.model import export
from csifb_kernel._codecs.adaptive.learning import (
    MOST_DROP,
    MOST_WEIGHT,
    AdaptiveCodec,
    Predictor,
    Trace,
    last_trace,
)
from csifb_kernel._format.geometry import BITS_PER_LAYER

from .law import refit_law

_WEIGHTS = np.array([0.995, 0.96, 0.85, 0.6, 0.999, 0.985, 0.92, 0.3])  # a short payload has the first four
_PRIOR_COUNT = 10  # how many reports the starting weights are worth


def predictor_for(weights: np.ndarray = _WEIGHTS) -> Predictor:
    return Predictor(weights, np.clip(np.rint(-4 * np.log2(1 - weights**2)), 0, MOST_DROP))


def _requests(
    codec: AdaptiveCodec, num_ue_antennas: int, count: int, rng: np.random.Generator
) -> list[tuple[int, int | None]]:
    """Lengths and ranks. Short lengths and low ranks come more often, as each bit counts more there."""
    bits = np.geomspace(codec.min_bits, codec.max_bits, count).round().astype(int)[rng.permutation(count)]
    if not codec.subband:
        return [(int(length), None) for length in bits]
    ranks = np.minimum(rng.geometric(0.5, count), min(codec.max_rank, num_ue_antennas))
    return [
        (int(length), int(min(rank, length // BITS_PER_LAYER)))
        for length, rank in zip(bits, ranks, strict=True)
    ]


def _rehearse(codec: AdaptiveCodec, sequences: np.ndarray, rng: np.random.Generator) -> list[Trace]:
    """Encode [user, report, ue_antenna, antenna, subcarrier], as streams if there are several reports."""
    encoder, traces = Encoder(export(codec)), []
    for reports, (bits, rank) in zip(
        sequences, _requests(codec, sequences.shape[2], len(sequences), rng), strict=True
    ):
        sender = encoder.stream() if len(reports) > 1 else encoder
        for report in reports:
            sender.encode(report if rank else report[0], bits, rank=rank)
            traces.append(last_trace(encoder, bits))
    return traces


def refit_coder(codec: AdaptiveCodec, reports: np.ndarray, rng: np.random.Generator) -> AdaptiveCodec:
    """The law, and the step that payloads expect."""
    traces, rule = _rehearse(codec, reports[:, None], rng), codec.settings.rule
    shift = round(float(np.median([trace.step_shift for trace in traces])))
    settings = dataclasses.replace(
        codec.settings, rule=rule._replace(over_water=min(max(rule.over_water - shift, 0), 32))
    )
    return dataclasses.replace(codec, settings=settings, law=refit_law(codec.law, traces))


def refit_predictor(codec: AdaptiveCodec, sequences: np.ndarray, rng: np.random.Generator) -> AdaptiveCodec:
    """Move each weight to the middle of the reports that chose it."""
    traces = [trace for trace in _rehearse(codec, sequences, rng) if trace.weight >= 0]
    weights, chosen = codec.settings.predictor.weights, np.array([trace.weight for trace in traces], int)
    sums = (
        np.bincount(chosen, [min(trace.ideal_weight, 1) for trace in traces], len(weights))
        + _PRIOR_COUNT * weights
    )
    weights = np.minimum(
        sums / (np.bincount(chosen, minlength=len(weights)) + _PRIOR_COUNT), MOST_WEIGHT - 1e-6
    )
    return dataclasses.replace(
        codec, settings=dataclasses.replace(codec.settings, predictor=predictor_for(weights))
    )
