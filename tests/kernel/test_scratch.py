"""Stages share their scratch, so none may read what it has not written, or write outside its own part."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from csifb_kernel import Encoder
from csifb_kernel._codecs.adaptive import learning
from csifb_kernel._codecs.adaptive.source.finder import new_finder, new_grids
from csifb_kernel._compute.buffers import zeros
from csifb_kernel._compute.structs import pack
from csifb_kernel._format.geometry import Geometry
from tests.support import gaussian, moving, panel_model


@pytest.mark.parametrize("noise", [0, 0.4])
@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("subband", [1, 4])
def test_what_an_earlier_call_left_in_the_scratch_changes_no_payload(subband, rank, noise):
    model, users = panel_model(subband), moving()
    reports = np.concatenate([users[0, :3], users[1, :2], users[2, :1]])
    plain, poisoned = Encoder(model), Encoder(model)
    streams = plain.stream(), poisoned.stream()
    for h in reports + gaussian(*reports.shape) * np.float32(noise):
        for call in (
            lambda side, h=h: streams[side].encode(h, 200, rank=rank),
            lambda side, h=h: (plain, poisoned)[side].choose_rank(h, 200, 5),
        ):
            poisoned._idle[0].tree.kernel.input.view(np.uint8)[:] = 0xFF  # NaN, or -1
            assert call(0) == call(1)


@pytest.mark.parametrize("subcarriers", [16, 18, 21, 26, 35, 71])
@pytest.mark.parametrize(("array", "subband"), [((16, 2), 1), ((3, 5), 1), ((8, 2), 3)])
def test_a_finder_whose_parts_lie_apart_gives_the_same_layers(array, subband, subcarriers):
    """A copy gives each part memory of its own, which CI's bounds checks then guard."""
    num_antennas = array[0] * array[1]
    reports = gaussian(1, 2, num_antennas, 1) + 0.4 * gaussian(1, 2, num_antennas, subcarriers, seed=1)
    finder = new_finder(new_grids(Geometry(array, subcarriers), subband), subband, 2, 2)
    panel = finder.grids.layers.panel
    assert panel.second + finder.grids.layers.num_beams * len(finder.grids.layers.window) <= len(
        finder.scratch.work
    )
    results = zeros((2, 1, 2, num_antennas, -(-subcarriers // subband)))
    for packed, out in zip((pack(finder), copy.deepcopy(pack(finder))), results, strict=True):
        learning._find_all_layers(packed, reports, zeros(999), out)
    assert_allclose(*results)
