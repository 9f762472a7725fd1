"""The channels that a benchmark runs on: the user's files, or simulated ones."""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csifb_kernel import CsifbError, Model
from csifb_trainer import read_channels, simulate, train
from csifb_trainer._channels.blocks import TESTING, ChannelSet, as_reports, observe
from csifb_trainer._cli.options import parse_array
from csifb_trainer._cli.output import print_table

SNR_DB = 10
CODECS = ("pca", "adaptive")
RESOURCE_BLOCK_HZ = 180e3
Row = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    uplink: np.ndarray
    downlink: np.ndarray
    array: tuple[int, int]

    def train(self, **settings: Any) -> Model:
        return train(self.uplink, self.array, **{"snr_db": SNR_DB} | settings)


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


def simulated_cell(array: tuple[int, int], subcarriers: int, samples: int, **settings: Any) -> Cell:
    size = {"array": array, "num_subcarriers": subcarriers, **settings}
    return Cell(simulate(samples, **size), simulate(samples * 2 // 5, link="downlink", seed=1, **size), array)


def nr_users(
    count: int, array: tuple[int, int], subcarriers: int, ue_antennas: int, **settings: Any
) -> np.ndarray:
    """Downlink channels of a cell that is `like_nr`, but for any `settings`."""
    settings = like_nr(subcarriers, ue_antennas) | settings
    return simulate(count, link="downlink", seed=1, array=array, num_subcarriers=subcarriers, **settings)


def driving_estimates(cell: Cell) -> np.ndarray:
    """Runs at 30 km/h that are long enough for a predictor to settle in, one after another."""
    ue_antennas, _, subcarriers = cell.downlink.shape[-3:]
    return as_reports(estimates(nr_users(4, cell.array, subcarriers, ue_antennas, reports=50, speed_kmh=30)))


def _add_sets(add_option: Callable[..., Any]) -> None:
    add_option("--sets", type=Path, help="a folder of channel sets, named as in docs/evaluation.md")


def add_options(add_option: Callable[..., Any]) -> None:
    add_option("--uplink", help="clean training channels (default: simulated)")
    add_option("--downlink", help="clean test channels (default: simulated)")
    _add_sets(add_option)
    add_option("--array", default="8x8", help="the panel")
    add_option("--subcarriers", type=int, default=160, help="of simulated channels")
    add_option("--samples", type=int, default=5000, help="simulated training channels")


def stored_set(sets: Path, name: str) -> np.ndarray:
    path = sets / f"{name}.npy"
    if not path.is_file():
        raise CsifbError(f"there is no {path}: name the sets as in docs/evaluation.md, or leave out --sets")
    return np.load(path)


def load_cell(options: Any, name: str = "umi", **simulation: Any) -> Cell:
    """From the two files, or else from the folder's sets of this name, or else from the simulator."""
    array = parse_array(options.array)
    if (options.uplink is None) != (options.downlink is None):
        raise CsifbError("give both --uplink and --downlink, or neither")
    if options.uplink is None and options.sets:
        return Cell(
            stored_set(options.sets, f"{name}_uplink"), stored_set(options.sets, f"{name}_downlink"), array
        )
    if options.uplink is None:
        return simulated_cell(array, options.subcarriers, options.samples, **simulation)
    uplink = read_channels(options.uplink, array=array)[:]
    return Cell(uplink, read_channels(options.downlink, shape=uplink.shape[-2:])[:], array)


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    add_options(parser.add_argument)
    return parser


def sets_parser(description: str | None) -> argparse.ArgumentParser:
    """For a benchmark whose channels have one fixed size."""
    parser = argparse.ArgumentParser(description=description)
    _add_sets(parser.add_argument)
    return parser


def run(main: Callable[[argparse.Namespace], None], parser: argparse.ArgumentParser) -> None:
    try:
        main(parser.parse_args())
    except CsifbError as error:
        sys.exit(f"error: {error}")


def show(title: str, rows: Sequence[Row]) -> None:
    print(f"\n{title}\n")
    print_table(rows)
    sys.stdout.flush()
