"""Training time and memory from a file of simulated channels, for sets of any size."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench import probes
from bench.data import CODECS, SNR_DB, Cell, Row, run, show
from bench.figures import figure
from bench.remote import process
from csifb_trainer._cli.main import app
from csifb_trainer._cli.options import parse_array

_MOST_SECONDS, _MOST_GB = {"pca": 15, "adaptive": 20}, 2.5


def _simulate_file(path: Path, array: str, subcarriers: int, samples: int) -> None:
    """By the command, which never holds the whole set."""
    sizes = "--array", array, "--subcarriers", str(subcarriers), "--samples", str(samples)
    app(["simulate", "-o", str(path), *sizes], standalone_mode=False)


def _measure(channels: Path, array: tuple[int, int], codec: str) -> tuple[float, float]:
    """Seconds and resident GB, in a new process so that its peak is its own."""
    with process() as call:
        return call(probes.training, channels, array, codec, SNR_DB)


def training_figures(cell: Cell) -> Iterator[Row]:
    """Beside the floors, which are for 5000 channels of 64 x 160."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(uplink := Path(folder, "uplink.npy"), cell.uplink)
        for codec, most in _MOST_SECONDS.items():
            seconds, peak = _measure(uplink, cell.array, codec)
            what = f"{codec} training on {len(cell.uplink)} channels"
            yield figure(what, seconds, " s", most=most)
            yield figure(f"{what}, resident", peak, " GB", most=_MOST_GB)


def main(options: argparse.Namespace) -> None:
    rows, array = [], parse_array(options.array)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"uplink.{options.format}")
        for samples in options.samples:
            _simulate_file(path, options.array, options.subcarriers, samples)
            for codec in CODECS:
                seconds, peak = _measure(path, array, codec)
                rows.append(
                    {
                        "codec": codec,
                        "channels": samples,
                        "seconds": f"{seconds:.1f}",
                        "resident GB": f"{peak:.2f}",
                    }
                )
    show(
        f"Training on simulated channels of {array[0] * array[1]} x {options.subcarriers}, on all cores", rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, nargs="+", default=[5000, 50_000], help="channels in each set")
    parser.add_argument("--array", default="8x8", help="the panel")
    parser.add_argument("--subcarriers", type=int, default=160)
    parser.add_argument("--format", choices=["npy", "h5"], default="npy")
    run(main, parser)
