"""What the report's charts show. Each has every way of feeding back that the evaluation has."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import metrics
from .description import COLUMNS, PERFECT, describe
from .drawing import Chart, Series
from .outcomes import Outcome
from .scores import Evaluation
from .tally import LINK_SNRS_DB, Scores

_CDF_POINTS = 200
Named = dict[str, Outcome]
# From one way at one length to x and y, or to None if it has no such curve.
Curve = Callable[[Outcome, int, Scores], tuple[Any, Any] | None]


def _thinned_cdf(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ordered, shares = metrics.cdf(values)
    picks = np.unique(np.linspace(0, len(ordered) - 1, _CDF_POINTS).astype(int))
    return ordered[picks], shares[picks]


def _by_length(named: Named, curve: Curve) -> list[Series]:
    return [
        Series(f"{bits} bits", *points, name if len(named) > 1 else "")
        for name, outcome in named.items()
        for bits, scores in outcome.results.items()
        if scores and (points := curve(outcome, bits, scores))
    ]


def _against_bits(named: Named, perfect: Scores) -> Iterator[Chart]:
    """Each point lies at the bits that were really sent, which for Type II may be fewer than allowed."""
    lengths = sorted(next(iter(named.values())).results)
    for key in ("nmse_db", "sgcs", "throughput", "sum_rate"):
        series = []
        for name, outcome in named.items():
            rows = [scores.summary() for scores in outcome.results.values() if scores]
            if points := sorted({(row["bits"], row[key]) for row in rows if key in row}):
                series.append(Series(name, [x for x, _ in points], [y for _, y in points]))
        if series:
            best, heading = perfect.summary().get(key), COLUMNS[key][0]
            series += [] if best is None else [Series(PERFECT, lengths, [best] * len(lengths))]
            title = f"{heading[0].upper()}{heading[1:]} against bits"
            yield Chart(f"{key}_by_bits", title, "feedback bits", heading, series, "points")


def _stream_gain(named: Named, own: Outcome, separate: Outcome) -> Chart:
    measure = own.measure_with(separate)

    def gain(outcome: Outcome, bits: int, scores: Scores) -> tuple[Any, Any] | None:
        if outcome is separate or (measure == "nmse_db" and not outcome.way.whole_channels):
            return None
        gains = scores.quality.by_report(measure) - separate.curve[bits].by_report(measure)
        return np.arange(1, len(gains) + 1), gains

    label = "SGCS gained" if measure == "sgcs" else "NMSE gained (dB)"
    return Chart("gain_by_report", "Gain over separate reports", "report", label, _by_length(named, gain))


def _allocation(outcome: Outcome, bits: int, _: Scores) -> tuple[Any, Any] | None:
    if outcome.way.model is None:
        return None
    allocation = describe(outcome.way.model, [bits])["lengths"][0]["allocation"]
    return np.arange(1, len(allocation) + 1), allocation


def _distributions(named: Named) -> Iterator[Chart]:
    samples: dict[str, tuple[str, Callable[[Scores], np.ndarray | None]]] = {
        "nmse": (
            "NMSE (dB)",
            lambda s: metrics.decibels(s.quality.nmse) if s.quality.whole_channels else None,
        ),
        "rho": ("cosine similarity", lambda s: s.rho),
        "sgcs": ("SGCS", lambda s: s.quality.sgcs),
    }
    for name, (heading, values_of) in samples.items():

        def curve(_: Outcome, __: int, scores: Scores, values_of: Any = values_of) -> tuple[Any, Any] | None:
            return None if (values := values_of(scores)) is None else _thinned_cdf(values)

        if series := _by_length(named, curve):
            yield Chart(f"{name}_cdf", f"Distribution of {heading}", heading, "share of channels", series)


def build_charts(evaluation: Evaluation, named: Named) -> list[Chart]:
    perfect = evaluation.perfect
    errors = _by_length(named, lambda _, __, scores: (LINK_SNRS_DB, scores.ber))
    errors.append(Series(PERFECT, LINK_SNRS_DB, perfect.ber))
    rates = _by_length(named, lambda _, __, scores: (LINK_SNRS_DB, scores.sum_rate))
    rates.append(Series(PERFECT, LINK_SNRS_DB, perfect.sum_rate))
    charts = [
        *_against_bits(named, perfect),
        *([_stream_gain(named, evaluation.own, evaluation.separate)] if evaluation.separate else []),
        Chart("allocation", "Bit allocation", "component", "bits", _by_length(named, _allocation), "steps"),
        *_distributions(named),
        Chart("ber_by_snr", "BPSK error rate against SNR", "SNR (dB)", "bit error rate", errors, "log"),
        Chart("sum_rate_by_snr", "Sum rate against SNR", "total power over noise (dB)", "bit/s/Hz", rates),
    ]
    return [dataclasses.replace(chart, ways=list(named)) for chart in charts]


def examples(evaluation: Evaluation, named: Named) -> Iterator[tuple[str, np.ndarray]]:
    """One true channel, and what each way makes of it at its longest length."""
    truth = evaluation.perfect.example
    yield "The truth", truth
    for name, outcome in named.items():
        if fitting := [scores for scores in outcome.results.values() if scores]:
            longest = max(fitting, key=lambda scores: scores.bits or 0)
            channel = longest.example
            if not outcome.way.whole_channels:  # a direction has no phase, and the delays depend on one
                channel = channel * np.exp(1j * np.angle((channel.conj() * truth).sum(axis=0)))
            yield f"{name}, from {longest.bits} bits", channel
