"""The quality benchmarks' tables, on small simulated cells."""

import argparse

import numpy as np
import pytest

from bench.__main__ import run
from bench.peers import precoder
from bench.quality import quality, streams
from bench.shared.cells import Cell, like_nr, load_cell, simulated_cell
from csifb_kernel import CsifbError, Encoder
from tests.support import ARRAY, KINDS, downlink, trained, uplink


def test_sets_come_from_a_folder(tmp_path):
    options = argparse.Namespace(array="4x2", uplink=None, downlink=None, sets=tmp_path)
    np.save(tmp_path / "umi_uplink.npy", uplink())
    with pytest.raises(CsifbError, match="umi_downlink"):
        load_cell(options)
    np.save(tmp_path / "umi_downlink.npy", downlink())
    np.testing.assert_array_equal(load_cell(options).downlink, downlink())


def test_less_noise_is_better_in_the_table_of_impairments():
    cell = Cell(uplink(), downlink(), ARRAY)
    rows = [
        row
        for row in quality._impairments(cell, cell.train(codec="adaptive"))
        if row["in training"] == "10 dB"
    ]
    clean, *by_snr = (float(row["512 bits"]) for row in rows)
    assert [*by_snr, clean] == sorted([*by_snr, clean], reverse=True)


def test_every_rank_meets_type2_at_its_own_sizes():
    channels = simulated_cell(ARRAY, 24, 20, **like_nr(24, 2)).downlink
    rows = list(precoder._against_type2(trained(**KINDS["precoder"]), channels))
    # Combinations 1, 3, 4 and 6 take 29, 49, 78 and 116 bits, and 53, 96, 152 and 226 at rank 2.
    assert [row["bits"] for row in rows] == [49, 78, 116, 53, 96, 152]
    assert all(0 < float(row["Type II's"]) < float(row["perfect"]) > row["throughput"] for row in rows)


def test_a_chain_ends_at_each_report_that_stands_alone():
    model = trained(**KINDS["adaptive"])
    ue = Encoder(model).stream(refresh=5)
    assert streams._longest_chain(model, [ue.encode(downlink()[0], 40) for _ in range(12)], 40, None) == 5


def test_cost2100_scores_both_codecs_on_stored_sets_and_never_on_simulated_ones(tmp_path, capsys):
    np.save(tmp_path / "cost_train.npy", uplink((32, 1), 4, 100))
    np.save(tmp_path / "cost_test.npy", downlink((32, 1), 4, 10))
    run("cost2100", "--sets", str(tmp_path))
    rows = {
        name: list(map(float, cells))
        for name, *cells in map(str.split, capsys.readouterr().out.splitlines()[-2:])
    }
    assert list(rows) == ["pca", "adaptive"]
    assert all(errors[-1] < errors[0] < 0 for errors in rows.values())
    with pytest.raises(SystemExit, match="give --sets"):
        run("cost2100")
