"""The command that writes the manual's sets with Sionna."""

import numpy as np
import pytest

from bench.__main__ import run
from bench.shared.cells import mimo_cell, moving_cell, small_cell, stored_set
from tests.support import import_extra

import_extra("sionna")


def likeness(first, second):
    """For each user."""
    first, second = (h.reshape(len(h), -1) for h in (first, second))
    return np.abs(np.sum(first * second.conj(), axis=1)) / np.sum(np.abs(first) ** 2, axis=1)


def test_the_benchmarks_read_the_sets_and_each_has_a_seed_of_its_own(tmp_path):
    run("sets", str(tmp_path), "--scale", "0.005")
    mimo, moving, cdl = mimo_cell(tmp_path), moving_cell(tmp_path), small_cell(tmp_path)
    assert (mimo.uplink.shape, mimo.downlink.shape) == ((15, 4, 32, 52), (3, 4, 32, 52))
    assert (moving.uplink.shape, moving.downlink.shape) == ((2, 8, 2, 32, 52), (1, 20, 2, 32, 52))
    assert (cdl.uplink.shape, cdl.downlink.shape) == ((15, 2, 32, 8), (5, 2, 32, 8))
    driving = stored_set(tmp_path, "driving_downlink")
    assert likeness(driving[:, 0], driving[:, 1]).item() > 0.8 and driving.shape[1:] == (24, 2, 32, 52)
    assert likeness(cdl.uplink[:3], cdl.downlink[:3]).max() < 0.99
    run("sets", str(tmp_path / "again"), "--scale", "0.005", "--only", "cdl")
    np.testing.assert_array_equal(small_cell(tmp_path / "again").uplink, cdl.uplink)


@pytest.mark.parametrize("option", ["--scale=0", "--scale=nan", "--seed=-1"])
def test_a_bad_number_is_refused_first(tmp_path, option):
    with pytest.raises(SystemExit, match="must be"):
        run("sets", str(tmp_path / "new"), option)
    assert not (tmp_path / "new").exists()
