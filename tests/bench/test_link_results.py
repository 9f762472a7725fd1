"""The link benchmark's parts that need no Sionna."""

from argparse import Namespace

import numpy as np
import pytest

from bench.link import __main__ as command
from bench.link import intervals, plot, tables
from bench.link.points import SWEEP, TYPE2_LENGTHS
from csifb_kernel import CsifbError
from csifb_trainer._evaluation import type2

DROPS = np.random.default_rng(0).normal(10, 2, 400)
WORTH = {"type2": 1, "csifb": 1.5, "stream": 3}  # of each bit
RESULTS = {point: DROPS + np.log2(WORTH.get(point.scheme, 1) * point.bits or 4096) for point in SWEEP}


def test_the_lengths_are_type2s():
    legal = type2.legal_codebooks((16, 2), 52, 4, 1)
    sizes = {one.combination: one.bits for one in legal if one.precoders_per_subband == 1}
    assert tuple(sizes[number] for number in (1, 3, 4, 6)) == TYPE2_LENGTHS


def test_a_mean_has_the_normal_interval():
    value, low, high = intervals.mean(DROPS)
    assert value == pytest.approx(DROPS.mean())
    assert [value - low, high - value] == pytest.approx([1.96 * DROPS.std() / 20] * 2, rel=0.1)


def test_gains_are_paired():
    assert intervals.gain_percent(1.05 * DROPS, DROPS) == pytest.approx((5, 5, 5))
    row = tables.throughputs(RESULTS, 62, 10)
    assert row["stream gain (%)"] == f"{100 * np.log2(3) / (DROPS.mean() + np.log2(62)):+.1f} ± 0.1"
    assert tables.throughputs(RESULTS, 32, 10)["stream gain (%)"] == ""


def test_equal_lengths_are_interpolated_and_never_extrapolated():
    assert tables.equal_lengths(RESULTS, 168) == {
        "type2": "168",
        "csifb": "112 (112 to 112)",
        "stream": "56 (56 to 56)",
    }
    assert tables.equal_lengths(RESULTS, 62)["stream"] == "≤32 (≤32 to ≤32)"


def test_the_plot_marks_the_equal_lengths():
    (axes,) = plot.draw(RESULTS).axes
    assert [text.get_text() for text in axes.texts] == ["186 bits", "93 bits", "279 bits"]


def test_without_sionna_the_remedy_is_named(monkeypatch):
    monkeypatch.setattr(command, "find_spec", lambda name: None)
    with pytest.raises(CsifbError, match=r"pip install '\.\[link\]'"):
        command.main(Namespace())
