"""Training time and memory from a file of simulated channels, for sets of any size."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.shared.cells import SNR_DB
from bench.shared.output import Row, figure, show
from bench.shared.remote import process
from bench.speed import probes
from csifb_trainer._cli.main import app
from csifb_trainer._cli.options import parse_array

_MOST_SECONDS, _MOST_GB = {"pca": 15, "adaptive": 20}, 2.5


def _simulate_file(path: Path, array: str, subcarriers: int, samples: int) -> None:
    """By the command, which never holds the whole set."""
    sizes = "--array", array, "--subcarriers", str(subcarriers), "--samples", str(samples)
    app(["simulate", "-o", str(path), *sizes], standalone_mode=False)


def training_figures(
    channels: Path, array: tuple[int, int], count: int, has_floors: bool = False
) -> Iterator[Row]:
    """The floors are for 5000 channels of 64 x 160."""
    for codec, most in _MOST_SECONDS.items():
        with process() as call:  # so that the peak is its own
            seconds, peak = call(probes.training, channels, array, codec, SNR_DB)
        what = f"{codec} training on {count} channels"
        yield figure(what, seconds, " s", most=most if has_floors else None)
        yield figure(f"{what}, resident", peak, " GB", most=_MOST_GB if has_floors else None)


def main(options: argparse.Namespace) -> None:
    rows, array = [], parse_array(options.array)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"uplink.{options.format}")
        for samples in options.samples:
            _simulate_file(path, options.array, options.subcarriers, samples)
            rows += training_figures(path, array, samples)
    show(f"Simulated channels of {array[0] * array[1]} x {options.subcarriers}, on all cores", rows)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, nargs="+", default=[5000, 50_000], help="channels in each set")
    parser.add_argument("--array", default="8x8", help="the panel")
    parser.add_argument("--subcarriers", type=int, default=160)
    parser.add_argument("--format", choices=["npy", "h5"], default="npy")
