"""The curves of the `precoder` benchmark: SGCS against bits, with one panel for each set of channels."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bench.data import Row
from bench.plots import save_png

_SCHEMES = {"csifb": ("sgcs", "-", "o"), "Type II": ("Type II's SGCS", "--", "x")}


def save_plot(tables: Mapping[str, Sequence[Row]], path: Path) -> None:
    figure = Figure(figsize=(8, 6.4), layout="constrained")
    for place, (title, rows) in enumerate(tables.items(), 1):
        axes = figure.add_subplot(2, 2, place, xlabel="feedback bits", ylabel="SGCS")
        axes.set_title(title, fontsize="medium")
        axes.grid(alpha=0.3)
        for rank, group in itertools.groupby(rows, lambda row: row["rank"]):
            points = list(group)
            for key, dashes, marker in _SCHEMES.values():
                bits, scores = [row["bits"] for row in points], [float(row[key]) for row in points]
                axes.plot(bits, scores, color=f"C{rank - 1}", linestyle=dashes, marker=marker, markersize=4)
    ranks = sorted({row["rank"] for rows in tables.values() for row in rows})
    keys = [Line2D([], [], color=f"C{rank - 1}", label=f"rank {rank}") for rank in ranks] + [
        Line2D([], [], color="grey", linestyle=dashes, marker=marker, label=name)
        for name, (_, dashes, marker) in _SCHEMES.items()
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    save_png(figure, path)
