"""What the report's charts show. Each has every scheme that the evaluation has."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import metrics
from .curves import LINK_SNRS_DB, Curve, Point
from .description import COLUMNS, PERFECT, describe
from .drawing import Chart, Series
from .scores import Evaluation

_CDF_POINTS = 200
Named = dict[str, Curve]
XY = tuple[Any, Any] | None  # None where a scheme has no such line


def _by_length(named: Named, line: Callable[[Curve, int, Point], XY]) -> list[Series]:
    return [
        Series(f"{bits} bits", *xy, name if len(named) > 1 else "")
        for name, curve in named.items()
        for bits, point in curve.best.items()
        if (xy := line(curve, bits, point))
    ]


def _against_bits(named: Named, lengths: list[int], perfect: Point) -> Iterator[Chart]:
    """Each point lies at the bits that were really sent, which for Type II may be fewer than allowed."""
    for key in ("nmse_db", "sgcs", "throughput", "sum_rate"):
        series = []
        for name, curve in named.items():
            rows = [(point.bits, point.summary()) for point in curve.best.values()]
            if points := sorted({(bits, row[key]) for bits, row in rows if key in row}):
                series.append(Series(name, [x for x, _ in points], [y for _, y in points]))
        if series:
            best, heading = perfect.summary().get(key), COLUMNS[key][0]
            series += [] if best is None else [Series(PERFECT, lengths, [best] * len(lengths))]
            title = f"{heading[0].upper()}{heading[1:]} against bits"
            yield Chart(f"{key}_by_bits", title, "feedback bits", heading, series, "points")


def _gain_by_report(name: str, title: str, named: Named, shown: list[Curve], reference: Curve) -> Chart:
    by_nmse = reference.whole_channels

    def quality(point: Point) -> np.ndarray:
        return -metrics.decibels(point["nmse"].mean(axis=0)) if by_nmse else point["sgcs"].mean(axis=0)

    def gain(curve: Curve, bits: int, point: Point) -> XY:
        if not any(curve is one for one in shown) or (by_nmse and "nmse" not in point):
            return None
        gains = quality(point) - quality(reference.best[bits])
        return np.arange(1, len(gains) + 1), gains

    label = "NMSE gained (dB)" if by_nmse else "SGCS gained"
    return Chart(name, title, "report", label, _by_length(named, gain))


def _gains(evaluation: Evaluation, named: Named) -> Iterator[Chart]:
    own, variants = evaluation.own, evaluation.variants
    if separate := variants.get("separate"):
        shown = [own, *evaluation.against.values()]
        yield _gain_by_report("gain_by_report", "Gain over separate reports", named, shown, separate)
    if held := variants.get("held"):
        yield _gain_by_report("prediction_by_report", "Gain from prediction", named, [own], held)


def _allocation(curve: Curve, bits: int, _: Point) -> XY:
    if curve.model is None:
        return None
    allocation = describe(curve.model, [bits])["lengths"][0]["allocation"]
    return np.arange(1, len(allocation) + 1), allocation


def _distribution(named: Named, name: str, heading: str) -> Chart:
    def thinned_cdf(_: Curve, __: int, point: Point) -> XY:
        if name not in point:
            return None
        ordered, shares = metrics.cdf(metrics.decibels(point[name]) if name == "nmse" else point[name])
        picks = np.unique(np.linspace(0, len(ordered) - 1, _CDF_POINTS).astype(int))
        return ordered[picks], shares[picks]

    series = _by_length(named, thinned_cdf)
    return Chart(f"{name}_cdf", f"Distribution of {heading}", heading, "share of channels", series)


def build_charts(evaluation: Evaluation, named: Named) -> list[Chart]:
    perfect = evaluation.perfect

    def against_snr(values: Callable[[Point], np.ndarray]) -> list[Series]:
        series = _by_length(named, lambda _, __, point: (LINK_SNRS_DB, values(point)))
        return [*series, Series(PERFECT, LINK_SNRS_DB, values(perfect))]

    errors = against_snr(lambda point: point["ber"].mean(axis=0))
    rates = against_snr(lambda point: point.sum_rates)
    charts = [
        *_against_bits(named, sorted(evaluation.own.best), perfect),
        *_gains(evaluation, named),
        Chart("allocation", "Bit allocation", "component", "bits", _by_length(named, _allocation), "steps"),
        _distribution(named, "nmse", "NMSE (dB)"),
        _distribution(named, "rho", "cosine similarity"),
        _distribution(named, "sgcs", "SGCS"),
        Chart("ber_by_snr", "BPSK error rate against SNR", "SNR (dB)", "bit error rate", errors, "log"),
        Chart("sum_rate_by_snr", "Sum rate against SNR", "total power over noise (dB)", "bit/s/Hz", rates),
    ]
    return [dataclasses.replace(chart, schemes=list(named)) for chart in charts if chart.series]


def examples(evaluation: Evaluation, named: Named) -> Iterator[tuple[str, np.ndarray]]:
    """One true channel, and what each scheme makes of it at its longest length."""
    truth = evaluation.perfect["pool"][0]
    yield "The truth", truth
    for name, curve in named.items():
        if longest := max(curve.best.values(), key=lambda point: point.bits, default=None):
            channel = longest["pool"][0]
            if not curve.whole_channels:  # a direction has no phase, and the delays depend on one
                channel = channel * np.exp(1j * np.angle((channel.conj() * truth).sum(axis=0)))
            yield f"{name}, from {longest.bits} bits", channel
