"""Training time and memory from a file of simulated channels, for sets of any size."""

import argparse
import tempfile
from pathlib import Path

from bench import probes
from bench.data import CODECS, SNR_DB, run, show
from bench.remote import process
from csifb_trainer._cli.main import app
from csifb_trainer._cli.options import parse_array


def simulate_file(path: Path, array: str, subcarriers: int, samples: int) -> None:
    """By the command, which never holds the whole set."""
    sizes = "--array", array, "--subcarriers", str(subcarriers), "--samples", str(samples)
    app(["simulate", "-o", str(path), *sizes], standalone_mode=False)


def measure_training(
    channels: Path, array: tuple[int, int], codec: str, output: Path, packages: Path | None = None
) -> tuple[float, float]:
    """Seconds and resident GB, in a new process so that its peak is its own."""
    with process(packages) as call:
        return call(probes.training, channels, array, codec, SNR_DB, output)


def main(options: argparse.Namespace) -> None:
    rows, array = [], parse_array(options.array)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"uplink.{options.format}")
        for samples in options.samples:
            simulate_file(path, options.array, options.subcarriers, samples)
            for codec in CODECS:
                seconds, peak = measure_training(path, array, codec, Path(folder, "model"))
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
