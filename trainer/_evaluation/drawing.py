"""Drawing a chart, and a channel. A chart is a table first, so that its CSV holds exactly what is drawn."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import metrics
from .description import PERFECT

_LEAST_BER = 1e-7
_IMAGE_FLOOR_DB = -40
_LONGEST_LABEL = 24
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (9, 3)))
_MARKERS = "os^Dv"
_PERFECT_LOOK: dict[str, Any] = {"color": "black", "linestyle": ":"}


class Series(NamedTuple):
    """The name sets the colour. Series that share a name differ by scheme, which sets the dashes."""

    name: str
    x: Any
    y: Any
    scheme: str = ""

    @property
    def label(self) -> str:
        return f"{self.scheme}, {self.name}" if self.scheme else self.name


def _as_text(label: str) -> str:
    """A file's name, cut to fit, and never read as a formula or as a label to hide."""
    label = "".join(letter if letter.isprintable() else "?" for letter in label)
    label = label if len(label) <= _LONGEST_LABEL else "\u2026" + label[1 - _LONGEST_LABEL :]
    return " " + label.replace("$", r"\$")


@dataclass(frozen=True)
class Chart:
    name: str  # of its CSV file
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    style: Literal["lines", "points", "steps", "log"] = "lines"
    schemes: Sequence[str] = ()  # all of a page's, so that each keeps its look from chart to chart

    def _looks(self) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, Any]]]:
        names: dict[str, dict[str, Any]] = {}
        shown = dict.fromkeys(series.name for series in self.series)
        order = [*self.schemes, *shown] if self.style == "points" else list(shown)
        for name in shown:
            index = order.index(name)
            marker = _MARKERS[index % len(_MARKERS)] if self.style == "points" else None
            names[name] = _PERFECT_LOOK if name == PERFECT else {"color": f"C{index}", "marker": marker}
        drawn = {series.scheme for series in self.series}
        dashes = {
            scheme: _DASHES[index % len(_DASHES)]
            for index, scheme in enumerate(self.schemes)
            if scheme in drawn
        }
        return names, {scheme: {"color": "grey", "linestyle": dash} for scheme, dash in dashes.items()}

    def draw(self) -> Figure:
        figure = Figure(figsize=(4.6, 3.8), layout="constrained")
        axes = figure.add_subplot(xlabel=self.x_label, ylabel=self.y_label)
        names, schemes = self._looks()
        for name, x, y, scheme in self.series:
            drawstyle = "steps-mid" if self.style == "steps" else "default"
            axes.plot(x, y, drawstyle=drawstyle, **schemes.get(scheme, {}) | names[name])
        if self.style == "log":
            axes.set(ylim=(_LEAST_BER, 1), yscale="log")
        if all(np.asarray(series.x).dtype.kind == "i" for series in self.series):
            axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)
        keys = [
            Line2D([], [], label=_as_text(label), **look)
            for label, look in [*names.items(), *schemes.items()]
        ]
        columns = 3 if max(len(str(key.get_label())) for key in keys) <= 17 else 2
        figure.legend(
            handles=keys, loc="outside lower center", ncols=columns, fontsize="small", frameon=False
        )
        return figure


def draw_channel(channel: np.ndarray, array: tuple[int, int]) -> Figure:
    """By antenna and subcarrier, and by beam and delay."""
    figure = Figure(figsize=(4.6, 4.6), layout="constrained")
    channel = channel / np.sqrt(np.mean(np.abs(channel) ** 2))
    sparse = np.fft.ifftn(channel.reshape(*array, -1), norm="ortho").reshape(channel.shape)
    views = (
        (channel, "subcarrier", "antenna", 10),
        (
            np.fft.fftshift(sparse, axes=1),
            "delay, centred",
            "beam",
            float(metrics.decibels(channel.size)) - 5,
        ),
    )
    for axes, (view, x_label, y_label, top) in zip(figure.subplots(2), views, strict=True):
        powers_db = metrics.decibels(np.abs(view) ** 2)
        image = axes.imshow(
            powers_db, aspect="auto", vmin=top + _IMAGE_FLOOR_DB, vmax=top, interpolation="nearest"
        )
        axes.set(xlabel=x_label, ylabel=y_label)
        figure.colorbar(image, ax=axes, label="power (dB)")
    return figure


def to_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, and the page's tables have the name in full.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support", UserWarning)
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return image.getvalue()
