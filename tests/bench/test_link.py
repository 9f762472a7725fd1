"""The link benchmark's parts that need Sionna, and the example for its users."""

# ruff: noqa: E402 - the imports that need Sionna follow the check for it
import json
import re
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support import import_extra

import_extra("sionna")

import torch
from sionna.phy import config

from bench.link import cell, feedback
from bench.link import link as command
from bench.link.downlink import NUM_USERS, Downlink
from bench.link.points import INDOOR_SHARES
from csifb_trainer._evaluation import type2
from csifb_trainer._evaluation.layers import leading_layers


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 0


def test_both_links_have_the_panel_on_the_antenna_axis():
    for link in ("uplink", "downlink"):
        channels = cell.draw_channels(link, 20, 2)
        assert channels.shape == (20, 2, 2, 32, 52)
        ports = channels.reshape(-1, 2, 8, 2, 52)
        slants, columns = (
            np.abs(np.mean(ports.take(0, axis) * ports.take(1, axis).conj(), axis=(1, 2, 3))).mean()
            for axis in (1, 2)
        )
        assert columns > slants


def test_the_ports_are_in_type2s_best_order():
    layers = leading_layers(cell.draw_channels("downlink", 32, 1)[:, 0], feedback.SUBBAND, 1)
    order = type2.best_order(cell.ARRAY, layers)
    assert order.panel == (8, 2)
    assert_array_equal(order.ports, np.arange(32))


def test_most_channels_change_fast_in_the_driving_cell_only():
    def changes(name):
        channels = cell.draw_channels("downlink", 16, 2, INDOOR_SHARES[name])
        return np.mean(np.abs(channels[:, 1] - channels[:, 0]) ** 2, axis=(1, 2, 3))

    # In 5 ms a path turns by up to 0.18 rad at 3 km/h, and ten times that at 30 km/h.
    assert np.median(changes("mixed")) < 0.18**2
    assert np.median(changes("driving")) > 0.5


def test_estimates_have_the_stated_noise():
    channels = np.ones((4, 2, 2, 32, 52), np.complex64)
    assert np.mean(np.abs(cell.estimate(channels, 7) - channels) ** 2) == pytest.approx(10**-0.7, rel=0.03)


def test_the_link_delivers_less_than_capacity_and_needs_the_right_layers():
    # Orthogonal users on flat channels, so capacity is known: each has 2 x 32 in gain and 1/4 of the power.
    beams = np.exp(2j * np.pi * np.outer(np.arange(NUM_USERS) + 1, np.arange(32)) / 32).astype(np.complex64)
    channels = np.tile(beams[:, None, None, :, None], (2, 1, 2, 1, 52))
    layers, downlink = feedback.exact(channels[:, 0]), Downlink()
    capacity = NUM_USERS * np.log2(1 + 2 * 32 / NUM_USERS)

    def delivered(known):
        config.seed = 0
        return downlink.deliver(channels[:, 0], known, 0)

    assert 0.5 * capacity < delivered(layers).mean() < capacity
    assert_array_equal(delivered(layers), delivered(layers))
    assert not delivered(layers.conj()).any()


def test_json_is_all_that_is_printed(monkeypatch, capsys):
    monkeypatch.setattr(command, "_QUICK", (64, 4))
    command.main(Namespace(quick=True, json=True))
    means = json.loads(capsys.readouterr().out)
    assert list(means) == ["perfect", "csifb", "stream", "predicted", "type2", "type2_predicted"]
    assert min(means.values()) > 0.6 * means["perfect"] > 5


def test_the_example_steers_each_layer_at_its_user():
    page = (Path(__file__).parents[2] / "docs/link.md").read_text(encoding="utf-8")
    (source,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    example = {}
    exec(source, example)
    assert example["x"].shape == (10, 1, 16, 1, 256)

    def gain_and_leak_db(known):
        first_user_only = torch.zeros(10, 1, 4, 1, 256, dtype=torch.complex64)
        first_user_only[:, :, 0] = 1
        x = example["precoder"](first_user_only, known, alpha=0.01)
        powers = (example["h"] * x[:, None, None]).sum(dim=4).abs().square().mean(dim=(0, 2, 3, 4, 5))
        return (10 * powers.log10()).tolist()

    gain, leak = gain_and_leak_db(example["known"])
    assert gain > 6 and gain - leak > 12
    assert gain_and_leak_db(example["known"].conj())[0] < gain - 6
