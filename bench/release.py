"""Speed beside the first release, which takes turns with today's code in the same run.

Each version runs in a process of its own, with the models that it trained itself.
"""

import argparse
import contextlib
import functools
import io
import itertools
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench import probes
from bench.data import CODECS, Cell, Row, estimates, load_cell, parser_for, run, show
from bench.figures import figure
from bench.ranks import rank_figures, stream_figures
from bench.remote import ROOT, process
from bench.timing import in_turns
from bench.training import measure_training, simulate_file
from csifb_kernel import CsifbError

RELEASE, BITS = "e81363b", 2048
_MOST_TRAINING_SECONDS = {"pca": 15, "adaptive": 20}
# By codec, side, and whether the caches are evicted.
_LEAST_GAINS = {
    ("adaptive", "encode", False): 1.25,
    ("adaptive", "decode", False): 1,
    ("pca", "encode", False): 1.15,
    ("pca", "decode", False): 1.15,
    ("pca", "encode", True): 1.15,
}
Versions = dict[str, Path | None]  # where each one's packages are


def _unpack_release(folder: Path) -> Path:
    try:
        command = "git", "-C", ROOT, "archive", "--format=zip", RELEASE, "csifb_kernel", "trainer"
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise CsifbError(
            f"git cannot give commit {RELEASE}: run this in a clone with its whole history"
        ) from None
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    (folder / "trainer").rename(folder / "csifb_trainer")
    with process(folder) as call:
        if not call(probes.location).is_relative_to(folder):
            raise CsifbError("the installed csifb hides the release: install it with pip, as ./run does")
    return folder


def _training(versions: Versions, cell: Cell, folder: Path) -> Iterator[Row]:
    """Leaves each model in the folder."""
    np.save(uplink := folder / "uplink.npy", cell.uplink)
    for codec, most in _MOST_TRAINING_SECONDS.items():
        (old, _), (new, peak) = (
            measure_training(uplink, cell.array, codec, folder / f"{name}.{codec}", packages)
            for name, packages in versions.items()
        )
        what = f"{codec} training on {len(cell.uplink)} channels"
        yield figure(what, new, " s", most=most, detail=f"release {old:.1f} s")
        yield figure(f"{what}, resident", peak, " GB", most=2.5)


def _first_builds(versions: Versions, folder: Path) -> Iterator[Row]:
    for codec in CODECS:
        seconds = {}
        for name, packages in versions.items():
            with process(packages, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)) as call:
                seconds[name] = call(probes.building, folder / f"{name}.{codec}")
        yield figure(
            f"first {codec} encoder, cold cache",
            seconds["today"],
            " s",
            most=20,
            detail=f"release {seconds['release']:.1f} s",
        )


def _latencies(versions: Versions, cell: Cell, folder: Path, seconds: float) -> Iterator[Row]:
    np.save(channels := folder / "channels.npy", estimates(cell.downlink))
    cases = [
        (codec, side, evicted)
        for evicted in (False, True)
        for codec in CODECS
        for side in ("encode", "decode")
    ]
    with contextlib.ExitStack() as stack:
        calls = {name: stack.enter_context(process(packages)) for name, packages in versions.items()}
        turns = {
            (name, codec, *case): functools.partial(
                call, probes.turn, folder / f"{name}.{codec}", channels, BITS, *case
            )
            for (codec, *case), (name, call) in itertools.product(cases, calls.items())
        }
        times = in_turns(turns, seconds)
    for case in cases:
        codec, side, evicted = case
        old, new = (np.median(times[name, *case]) for name in versions)
        what = f"{codec} {side}" + ", evicted" * evicted
        yield figure(
            f"{what}, as fast as the release",
            old / new,
            "x",
            least=_LEAST_GAINS.get(case),
            detail=f"{new:.0f} and {old:.0f} us",
        )
        if not evicted:
            old_tail, new_tail = (np.quantile(times[name, *case], 0.99) for name in versions)
            yield figure(
                f"{what}, p99 over p50", new_tail / new, "", most=1.6, detail=f"release {old_tail / old:.2f}"
            )


def release_figures(cell: Cell, seconds: float) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        versions = {"release": _unpack_release(folder), "today": None}
        yield from _training(versions, cell, folder)
        yield from _first_builds(versions, folder)
        yield from _latencies(versions, cell, folder, seconds)


def _largest_training() -> Row:
    """Today's code alone, as the release would take 24 GB."""
    with tempfile.TemporaryDirectory() as folder:
        simulate_file(channels := Path(folder, "uplink.npy"), "16x16", 3300, 1000)
        seconds, peak = measure_training(channels, (16, 16), "pca", Path(folder, "model"))
    return figure(
        "pca training on 1000 of 256 x 3300, resident", peak, " GB", most=6, detail=f"{seconds:.0f} s"
    )


def main(options: argparse.Namespace) -> None:
    show(
        f"Beside commit {RELEASE}, at {BITS} bits", list(release_figures(load_cell(options), options.seconds))
    )
    show(
        "Ranks and streams",
        [*rank_figures(options.sets, options.seconds), *stream_figures(options.sets, options.seconds)],
    )
    if options.large:
        show("The largest channel", [_largest_training()])


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="for each call")
    parser.add_argument("--large", action="store_true", help="train at 256 x 3300 too, from a 7 GB file")
    run(main, parser)
