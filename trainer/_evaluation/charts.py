"""What the report's charts show. Each has every scheme that the evaluation has."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import metrics
from .curves import LINK_SNRS_DB, Curve, Point, Row
from .description import COLUMNS, PERFECT, describe
from .drawing import Chart, Series
from .scores import Evaluation

_CDF_POINTS = 200
_UNITS = {"throughput": " (bit/s/Hz)", "sum_rate": " (bit/s/Hz)"}
Named = dict[str, Curve]
XY = tuple[Any, Any] | None  # None where a scheme has no such line


def _by_length(named: Named, line: Callable[[Curve, int, Point], XY]) -> list[Series]:
    return [
        Series(name, *xy, f"{bits} bits")
        for name, curve in named.items()
        for bits, point in curve.best.items()
        if (xy := line(curve, bits, point))
    ]


def _against_bits(named: Named, perfect: Point) -> Iterator[Chart]:
    """Each point lies at the bits that were really sent, which for Type II may be fewer than allowed."""
    for key in ("nmse_db", "sgcs", "throughput", "sum_rate"):
        series = []
        for name, curve in named.items():
            rows = [(point.mean_bits, point.summary()) for point in curve.best.values()]
            if points := sorted({(bits, row[key]) for bits, row in rows if key in row}):
                series.append(Series(name, [x for x, _ in points], [y for _, y in points]))
        if series:
            best, heading = perfect.summary().get(key), COLUMNS[key][0]
            lengths = sorted({bits for one in series for bits in one.x})
            series += [] if best is None else [Series(PERFECT, lengths, [best] * len(lengths))]
            title, label = f"{heading[0].upper()}{heading[1:]} against bits", heading + _UNITS.get(key, "")
            yield Chart(f"{key}_by_bits", title, "feedback bits", label, series, "points")


def _gain_by_report(name: str, title: str, named: Named, shown: list[Curve], reference: Curve) -> Chart:
    by_nmse, nmse = reference.whole_channels, "aligned_nmse" if shown[0].needs_aligning else "nmse"

    def quality(point: Point) -> np.ndarray:
        return -metrics.decibels(point.by_report(nmse)) if by_nmse else point.by_report("sgcs")

    def gain(curve: Curve, bits: int, point: Point) -> XY:
        if not any(curve is one for one in shown) or (by_nmse and "nmse" not in point):
            return None
        gains = quality(point) - quality(reference.best[bits])
        return np.flatnonzero(~np.isnan(gains)) + 1, gains[~np.isnan(gains)]

    labels = {"nmse": "NMSE gained (dB)", "aligned_nmse": "aligned NMSE gained (dB)"}
    label = labels[nmse] if by_nmse else "SGCS gained"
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


def _distribution(named: Named, name: str, heading: str, items: str = "channels") -> Chart:
    def thinned_cdf(_: Curve, __: int, point: Point) -> XY:
        if name not in point:
            return None
        scores = point.scores(name)
        ordered, shares = metrics.cdf(metrics.decibels(scores) if name == "nmse" else scores)
        picks = np.unique(np.linspace(0, len(ordered) - 1, _CDF_POINTS).astype(int))
        return ordered[picks], shares[picks]

    series = _by_length(named, thinned_cdf)
    return Chart(
        f"{name}_cdf",
        f"Distribution of {heading.split(' (')[0]}",
        heading,
        f"share of {items}",
        series,
        "cdf",
    )


def build_charts(evaluation: Evaluation, named: Named) -> list[Chart]:
    perfect = evaluation.perfect

    def against_snr(values: Callable[[Point], np.ndarray]) -> list[Series]:
        series = _by_length(named, lambda _, __, point: (LINK_SNRS_DB, values(point)))
        return [*series, Series(PERFECT, LINK_SNRS_DB, values(perfect))]

    # A variant has the model's own allocation, and would hide it.
    variants = evaluation.variants.values()
    models = {name: curve for name, curve in named.items() if not any(curve is one for one in variants)}
    errors = against_snr(lambda point: point["ber"].mean(axis=0))
    rates = against_snr(lambda point: point.sum_rates)
    charts = [
        *_against_bits(named, perfect),
        *_gains(evaluation, named),
        _distribution(named, "length", "report length (bits)", "reports"),
        Chart(
            "allocation",
            "Bit allocation",
            "component",
            "bits per component",
            _by_length(models, _allocation),
            "steps",
        ),
        _distribution(named, "nmse", "NMSE (dB)"),
        _distribution(named, "rho", "cosine similarity"),
        _distribution(named, "sgcs", "SGCS"),
        Chart("ber_by_snr", "BPSK error rate against SNR", "SNR (dB)", "bit error rate", errors, "log"),
        Chart(
            "sum_rate_by_snr",
            "Sum rate against SNR",
            "total power over noise (dB)",
            "sum rate (bit/s/Hz)",
            rates,
        ),
    ]
    cases = [f"{bits} bits" for bits in sorted(evaluation.own.best, reverse=True)]
    sends_less = any(point.mean_bits < bits for curve in named.values() for bits, point in curve.best.items())
    page: Row = {"schemes": list(named), "cases": cases, "case_prefix": "at most " * sends_less}
    return [dataclasses.replace(chart, **page) for chart in charts if chart.series]


def examples(evaluation: Evaluation, named: Named) -> Iterator[tuple[str, np.ndarray]]:
    """One true channel, and what each scheme makes of it at its longest length."""
    truth = evaluation.perfect["pool"][0]
    yield "The truth", truth
    for name, curve in named.items():
        if longest := max(curve.best.values(), key=lambda point: point.bits, default=None):
            channel = longest["pool"][0]
            if not curve.whole_channels:  # a direction has no phase, and the delays depend on one
                channel = channel * np.exp(1j * np.angle((channel.conj() * truth).sum(axis=0)))
            yield f"{name}, from {'at most ' * ('length' in longest)}{longest.bits} bits", channel
