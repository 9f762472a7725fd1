"""Drawing a chart, and a channel. A chart is a table first, so that its CSV holds exactly what is drawn."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import metrics
from .description import PERFECT

_LEAST_BER = 1e-7
_IMAGE_FLOOR_DB = -40
_LONGEST_LABEL = 24
_MARKERS = "os^Dv"
_PERFECT_LOOK: dict[str, Any] = {"color": "black", "linestyle": ":"}
_PAIRED = [matplotlib.colors.to_hex(matplotlib.colormaps["tab20"](index)) for index in range(20)]
_COLOURS = _PAIRED[::2] + _PAIRED[1::2]  # the ten dark ones first


class Series(NamedTuple):
    """The scheme sets the colour. One scheme's series differ in a case, such as a length, shown by dashes."""

    scheme: str
    x: Any
    y: Any
    case: str = ""


def _dashes(index: int) -> Any:
    """Solid, dashed, and then a dash with more and more dots."""
    return "-" if index == 0 else (0, (4, 1.5, *(1, 1.5) * (index - 1)))


def _as_text(label: str) -> str:
    """A file's name, cut to fit, and never read as a formula or as a label to hide."""
    label = "".join(letter if letter.isprintable() else "?" for letter in label)
    label = label if len(label) <= _LONGEST_LABEL else "\u2026" + label[1 - _LONGEST_LABEL :]
    return " " + label.replace("$", r"\$")


@dataclass(frozen=True)
class Chart:
    name: str  # of its files
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    style: Literal["lines", "points", "steps", "cdf", "log"] = "lines"
    # All of a page's, so that each keeps its look from chart to chart.
    schemes: Sequence[str] = ()
    cases: Sequence[str] = ()
    case_prefix: str = ""  # in the legend

    def label_of(self, series: Series) -> str:
        if series.case and len(self.schemes) == 1:
            return series.case
        return f"{series.scheme}, {series.case}" if series.case else series.scheme

    def _looks(self) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, Any]]]:
        """Of the schemes and of the cases that are drawn."""
        schemes: dict[str, dict[str, Any]] = {}
        drawn = dict.fromkeys(series.scheme for series in self.series)
        for scheme in drawn:
            index = [*self.schemes, *drawn].index(scheme)
            marker = _MARKERS[index % len(_MARKERS)] if self.style == "points" else None
            look = {"color": _COLOURS[index % len(_COLOURS)], "marker": marker}
            schemes[scheme] = _PERFECT_LOOK if scheme == PERFECT else look
        cases = {
            case: {"color": "grey", "linestyle": _dashes(index)}
            for index, case in enumerate(self.cases)
            if any(series.case == case for series in self.series)
        }
        return schemes, cases

    def draw(self) -> Figure:
        figure = Figure(figsize=(4.6, 3.8), layout="constrained")
        axes = figure.add_subplot(xlabel=self.x_label, ylabel=self.y_label)
        schemes, cases = self._looks()
        for scheme, x, y, case in self.series:
            drawstyle = {"steps": "steps-mid", "cdf": "steps-post"}.get(self.style, "default")
            if self.style == "cdf":  # from zero, so that a single value shows too
                x, y = np.r_[x[0], x], np.r_[0, y]
            axes.plot(x, y, drawstyle=drawstyle, **cases.get(case, {}) | schemes[scheme])
        if self.style == "log":
            axes.set(ylim=(_LEAST_BER, 1), yscale="log")
        if all(np.asarray(series.x).dtype.kind == "i" for series in self.series):
            axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)
        keys = [
            Line2D([], [], label=_as_text(label), **look)
            for label, look in [*schemes.items(), *((self.case_prefix + key, cases[key]) for key in cases)]
        ]
        columns = 3 if max(len(str(key.get_label())) for key in keys) <= 16 else 2
        figure.legend(
            handles=keys,
            loc="outside lower center",
            ncols=columns,
            fontsize="small",
            frameon=False,
            handlelength=2.6,
            columnspacing=1,
        )
        return figure


def draw_channel(channel: np.ndarray, array: tuple[int, int]) -> Figure:
    """By antenna and subcarrier, and by beam and delay."""
    figure = Figure(figsize=(4.6, 4.6), layout="constrained")
    channel = channel / (np.sqrt(np.mean(np.abs(channel.astype(complex)) ** 2)) or 1)
    sparse = np.fft.ifftn(channel.reshape(*array, -1), norm="ortho").reshape(channel.shape)
    num_antennas, num_subcarriers = channel.shape
    peak_db = float(metrics.decibels(channel.size)) - 5
    views = (
        (channel, "subcarrier", "antenna", 0, 10),
        (np.fft.fftshift(sparse, axes=1), "delay (samples)", "beam", -(num_subcarriers // 2), peak_db),
    )
    for axes, (view, x_label, y_label, first, top) in zip(figure.subplots(2), views, strict=True):
        extent = (first - 0.5, first + num_subcarriers - 0.5, num_antennas - 0.5, -0.5)
        powers_db = metrics.decibels(np.abs(view) ** 2)
        image = axes.imshow(
            powers_db,
            aspect="auto",
            extent=extent,
            vmin=top + _IMAGE_FLOOR_DB,
            vmax=top,
            interpolation="nearest",
        )
        axes.set(xlabel=x_label, ylabel=y_label)
        figure.colorbar(image, ax=axes, label="power (dB)")
    return figure


def _saved(figure: Figure, **settings: Any) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, and the page's tables have the name in full.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support", UserWarning)
        figure.savefig(image, **settings)
    return image.getvalue()


def to_png(figure: Figure) -> bytes:
    return _saved(figure, format="png", dpi=150, metadata={"Software": None})


def to_svg(figure: Figure) -> bytes:
    """With a fixed salt and no date, the same figure gives the same file."""
    with matplotlib.rc_context({"svg.hashsalt": "csifb"}):
        return _saved(figure, format="svg", metadata={"Date": None})
