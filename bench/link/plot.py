"""Delivered bits against feedback bits."""

from matplotlib.figure import Figure

from bench.data import SNR_DB

from .intervals import mean
from .points import LENGTHS, OURS, PERFECT, TYPE2, TYPE2_LENGTHS, Results, at, lengths_of
from .tables import equal_length

_LOOKS = {
    "stream": {"label": "csifb as a stream", "color": "tab:green", "marker": "s"},
    "csifb": {"label": "csifb", "color": "tab:blue", "marker": "o"},
    TYPE2: {"label": "5G Type II", "color": "tab:orange", "marker": "^"},
    PERFECT: {"label": "perfect feedback", "color": "black", "linestyle": "--"},
}


def draw(results: Results) -> Figure:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.add_subplot(
        title=f"Multi-user throughput in Sionna: UMa, {SNR_DB} dB, 5 ms of delay",
        xlabel="feedback bits in each report",
        ylabel="delivered bits per resource element",
        xscale="log",
    )
    for scheme, look in _LOOKS.items():
        lengths = lengths_of(scheme)
        values, lows, highs = zip(*(mean(results[at(scheme, bits)]) for bits in lengths), strict=True)
        axes.plot(lengths, values, **look)
        axes.fill_between(lengths, lows, highs, color=look["color"], alpha=0.08, linewidth=0)

    longest = TYPE2_LENGTHS[-1]
    level = results[at(TYPE2, longest)].mean()
    equal = {scheme: equal_length(results, scheme, longest).value for scheme in OURS}
    axes.hlines(level, min(equal.values()), longest, color="grey", linestyle=":")
    for scheme, bits in (equal | {TYPE2: longest}).items():
        style = {"color": _LOOKS[scheme]["color"], "weight": "bold", "ha": "right"}
        axes.annotate(f"{bits:.0f} bits", (bits, level), (-2, 6), textcoords="offset points", **style)

    axes.set_xticks(LENGTHS, map(str, LENGTHS))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", title="bands: 95% confidence", title_fontsize="small")
    return figure
