"""The link benchmark's settings, tables and plots, which need no Sionna."""

from argparse import Namespace

import numpy as np
import pytest

from bench.link import intervals, plot, tables
from bench.link import link as command
from bench.link.points import LENGTHS, SWEEP, Case
from csifb_kernel import CsifbError
from csifb_trainer._evaluation import type2

DROPS = np.random.default_rng(0).normal(10, 2, 400)
WORTH = {"type2": 1, "csifb": 0.5, "stream": 3, "type2_predicted": 2, "predicted": 4}  # of each bit
RESULTS = {
    point: DROPS
    + np.log2(WORTH.get(point.scheme, 1) * point.bits or 4096)
    - 9 * (point.case.cell == "driving")
    for point in SWEEP
}


def test_the_lengths_are_type2s_from_its_shortest():
    legal = [codebook.bits for codebook in type2.legal_codebooks((16, 2), 52, 4, 1)]
    assert set(LENGTHS) <= set(legal)
    assert LENGTHS[:3] == tuple(legal[:3])


def test_a_mean_has_the_normal_interval():
    value, low, high = intervals.mean(DROPS)
    assert value == pytest.approx(DROPS.mean())
    assert [value - low, high - value] == pytest.approx([1.96 * DROPS.std() / 20] * 2, rel=0.1)


def test_gains_are_paired():
    assert intervals.gain_percent(1.05 * DROPS, DROPS) == pytest.approx((5, 5, 5))
    row, type2_mean = tables.gains(RESULTS, Case(), 62), DROPS.mean() + np.log2(62)
    assert row["predictor"] == f"{100 / type2_mean:+.1f} ± 0.1"
    assert row["codec"] == f"{100 / (type2_mean + 1):+.1f} ± 0.1"
    assert row["both"] == f"{200 / type2_mean:+.1f} ± 0.2"


def test_equal_lengths_are_interpolated_and_never_extrapolated():
    row = tables.equal_lengths(RESULTS, Case(), 168)
    assert [row[name] for name in tables.COMPARISONS] == ["≥279", "56 ± 0", "84 ± 0", "84 ± 0", "42 ± 0"]
    assert tables.equal_lengths(RESULTS, Case(), 62)["stream"] == "≤35"


def test_the_plot_draws_each_scheme_in_each_cell():
    panels = plot.draw(RESULTS).axes
    assert [len(axes.lines) for axes in panels] == [7, 7]
    curves = {line.get_label(): line.get_ydata() for line in panels[1].lines}
    assert curves["5G Type II with the predictor"] == pytest.approx(DROPS.mean() + np.log2(LENGTHS) + 1 - 9)


def test_without_sionna_the_remedy_is_named(monkeypatch):
    monkeypatch.setattr(command, "find_spec", lambda name: None)
    with pytest.raises(CsifbError, match=r"pip install '\.\[link\]'"):
        command.main(Namespace())
