"""Delivered bits against feedback bits, in each cell."""

from matplotlib.figure import Figure

from bench.shared.cells import SNR_DB

from .intervals import mean
from .points import LENGTHS, Case, Results, at

_TITLES = {"mixed": "80% indoors at 3 km/h, 20% at 30 km/h", "driving": "everyone at 30 km/h"}
# A colour for each codec. Solid lines know the slot's own instant, and dashed ones are 5 ms late.
_LOOKS = {
    "on_time": ("perfect knowledge, on time", "k-"),
    "perfect": ("perfect knowledge, late", "k--"),
    "predicted": ("csifb stream with the predictor", "C0s-"),
    "stream": ("csifb stream", "C0s--"),
    "type2_predicted": ("5G Type II with the predictor", "C1^-"),
    "type2": ("5G Type II", "C1^--"),
    "csifb": ("csifb, separate reports", "C2o--"),
}


def draw(results: Results) -> Figure:
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    figure.suptitle(
        f"Throughput in Sionna: UMa, {SNR_DB} dB, 5 ms of delay, {Case().loss_percent}% of reports lost"
    )
    panels = figure.subplots(1, len(_TITLES), sharey=True)
    for axes, (cell, title) in zip(panels, _TITLES.items(), strict=True):
        for scheme, (label, style) in _LOOKS.items():
            means = (mean(results[at(Case(cell), scheme, bits)]) for bits in LENGTHS)
            values, lows, highs = zip(*means, strict=True)
            (line,) = axes.plot(LENGTHS, values, style, label=label, markersize=4)
            axes.fill_between(LENGTHS, lows, highs, color=line.get_color(), alpha=0.07, linewidth=0)
        axes.set(title=title, xlabel="feedback bits in each report", xscale="log")
        axes.set_xticks(LENGTHS, map(str, LENGTHS))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("delivered bits per resource element\n(bands: 95% confidence)")
    figure.legend(
        handles=panels[0].lines,
        loc="outside lower center",
        ncols=4,
        fontsize=9,
        handlelength=2.6,
        frameon=False,
    )
    return figure
