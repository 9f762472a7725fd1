"""The channels that a benchmark runs on: the user's files, or simulated ones."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csifb_kernel import CsifbError, Model
from csifb_trainer import read_channels, simulate, train
from csifb_trainer._channels.blocks import TESTING, ChannelSet, as_reports, normalise, observe
from csifb_trainer._cli.options import parse_array

SNR_DB = 10
CODECS = ("pca", "adaptive")
RESOURCE_BLOCK_HZ = 180e3
SMALL_TRAINING = {"codec": "adaptive", "subband": 1, "max_bits": 600, "snr_db": None}  # for `small_cell`
SPEEDS_KMH = {"driving": (10, 30, 60) * 3, "moving": (3, 3, 3, 3, 30) * 2}  # as in the sets of those names
SUBBAND, MAX_BITS = 4, 600  # of the models for NR
DRIVING_KMH = (10, 30, 60)  # the driving set's users take turns at these


@dataclass(frozen=True)
class Cell:
    uplink: np.ndarray
    downlink: np.ndarray
    array: tuple[int, int]

    def train(self, **settings: Any) -> Model:
        return train(self.uplink, self.array, **{"snr_db": SNR_DB} | settings)

    def train_precoder(self, **settings: Any) -> Model:
        return self.train(**{"codec": "adaptive", "subband": SUBBAND, "max_bits": MAX_BITS} | settings)


def estimates(channels: ChannelSet, purpose: int = TESTING, snr_db: float | None = SNR_DB) -> np.ndarray:
    """Unit-power channels with the protocol's noise: the very numbers that a codec is given."""
    return np.concatenate([noisy for _, noisy in observe(channels, snr_db, 0, purpose)])


def like_nr(subcarriers: int, ue_antennas: int) -> dict[str, Any]:
    """Settings of `simulate` for a cross-polarised macro cell, with one sample per resource block."""
    return {
        "scenario": "uma",
        "line_of_sight": True,
        "cross_polarised": True,
        "ue_antennas": ue_antennas,
        "bandwidth_hz": subcarriers * RESOURCE_BLOCK_HZ,
    }


def simulated_cell(
    array: tuple[int, int], subcarriers: int, samples: int, most_tested: int | None = None, **settings: Any
) -> Cell:
    tested = min(samples * 2 // 5, most_tested or samples)
    size = {"array": array, "num_subcarriers": subcarriers, **settings}
    return Cell(simulate(samples, **size), simulate(tested, link="downlink", seed=1, **size), array)


def nr_users(
    count: int, array: tuple[int, int], subcarriers: int, ue_antennas: int, **settings: Any
) -> np.ndarray:
    """Downlink channels of a cell that is `like_nr`, but for any `settings`."""
    settings = like_nr(subcarriers, ue_antennas) | settings
    return simulate(count, link="downlink", seed=1, array=array, num_subcarriers=subcarriers, **settings)


def run_estimates(cell: Cell, speeds_kmh: Sequence[float]) -> np.ndarray:
    """A run at each of these speeds, one after another. Each is long enough for a predictor to settle in."""
    ue_antennas, _, subcarriers = cell.downlink.shape[-3:]
    size = cell.array, subcarriers, ue_antennas
    runs = [
        nr_users(seed + 1, *size, reports=48, speed_kmh=speed)[seed:] for seed, speed in enumerate(speeds_kmh)
    ]
    return as_reports(estimates(np.concatenate(runs)))


def add_sets_option(add_option: Callable[..., Any]) -> None:
    add_option("--sets", type=Path, help="a folder of channel sets, named as in docs/evaluation.md")


def add_channel_options(add_option: Callable[..., Any]) -> None:
    add_option("--uplink", help="clean training channels (default: simulated)")
    add_option("--downlink", help="clean test channels (default: simulated)")
    add_sets_option(add_option)
    add_option("--array", default="8x8", help="the panel")
    add_option("--subcarriers", type=int, default=160, help="of simulated channels")
    add_option("--samples", type=int, default=5000, help="simulated training channels")


def stored_set(sets: Path, name: str) -> np.ndarray:
    path = sets / f"{name}.npy"
    if not path.is_file():
        raise CsifbError(f"there is no {path}: name the sets as in docs/evaluation.md, or leave out --sets")
    return np.load(path)


def _stored_cell(sets: Path, name: str, array: tuple[int, int]) -> Cell:
    return Cell(stored_set(sets, f"{name}_uplink"), stored_set(sets, f"{name}_downlink"), array)


def load_cell(options: Any, name: str = "umi", **simulation: Any) -> Cell:
    """From the two files, or else from the folder's sets of this name, or else from the simulator."""
    array = parse_array(options.array)
    if (options.uplink is None) != (options.downlink is None):
        raise CsifbError("give both --uplink and --downlink, or neither")
    if options.uplink is None and options.sets:
        return _stored_cell(options.sets, name, array)
    if options.uplink is None:
        return simulated_cell(array, options.subcarriers, options.samples, **simulation)
    uplink = read_channels(options.uplink, array=array)[:]
    return Cell(uplink, read_channels(options.downlink, shape=uplink.shape[-2:])[:], array)


def rural_users(options: argparse.Namespace, cell: Cell) -> np.ndarray:
    """Test channels of another scenario than the cell's."""
    count, *shape = cell.downlink.shape
    if options.rural:
        return read_channels(options.rural, shape=tuple(shape))[:]
    if options.sets and not options.uplink:
        return stored_set(options.sets, "rma_downlink")
    size = {"array": cell.array, "num_subcarriers": shape[1]}
    return simulate(-(-count // 4), scenario="rma", link="downlink", seed=1, **size)


def mimo_cell(sets: Path | None) -> Cell:
    """4 x 32 x 52"""
    if sets:
        return _stored_cell(sets, "mimo", (16, 2))
    return simulated_cell((16, 2), 52, 1500, **like_nr(52, 4))


def moving_cell(sets: Path | None, reports: int = 10) -> Cell:
    """Sequences of 2 x 32 x 52."""
    if sets:
        return _stored_cell(sets, "moving", (16, 2))
    return simulated_cell((16, 2), 52, 300, reports=reports, **like_nr(52, 2))


def small_cell(sets: Path | None) -> Cell:
    """2 x 32 x 8, with one sample for each subband, and test channels at unit power."""
    if sets:
        return Cell(stored_set(sets, "cdl_train"), normalise(stored_set(sets, "cdl_test")), (8, 4))
    return simulated_cell((8, 4), 8, 3000, **like_nr(8 * SUBBAND, 2))
