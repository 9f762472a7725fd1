"""Speed beside an older revision, which takes turns with today's code in the same run.

Each version runs in a process of its own, with the models that it trained itself.
"""

import argparse
import contextlib
import functools
import io
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench import probes, ranks, small_reports
from bench.data import (
    CODECS,
    SNR_DB,
    Cell,
    Row,
    driving_estimates,
    estimates,
    load_cell,
    parser_for,
    run,
    show,
)
from bench.figures import figure
from bench.remote import ROOT, Remote, process
from bench.timing import in_turns
from csifb_kernel import CsifbError

RELEASE, BITS = "2d70a86", 2048


class Case(NamedTuple):
    model: str
    side: str
    bits: int
    rank: int | None
    least_gain: float  # over RELEASE


_CASES = {
    "rank 1 encode": Case("precoder", "encode", ranks.BITS, 1, 1.25),
    "rank 2 encode": Case("precoder", "encode", ranks.BITS, 2, 1),
    "rank 4 encode": Case("precoder", "encode", ranks.BITS, 4, 1),
    "small rank 1 encode": Case("small", "encode", small_reports.BITS, 1, 1.5),
} | {f"{codec} {side}": Case(codec, side, BITS, None, 1) for codec in CODECS for side in ("encode", "decode")}
_MOST_FOR_PREDICTOR, _LEAST_COLD_GAIN, _MOST_TAIL = 1.5, 1.25, 1.6


class Job(NamedTuple):
    """A model to train, and the input to time it on."""

    cell: Cell
    training: dict[str, Any]
    inputs: np.ndarray


def _git(revision: str, *arguments: str) -> bytes:
    try:
        return subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise CsifbError(
            f"git cannot give csifb at {revision}: name a commit, in a clone with its whole history"
        ) from None


def _unpack(revision: str, folder: Path) -> str:
    """Returns the commit's full name."""
    commit = _git(revision, "rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
    name = commit.decode().strip()
    archive = _git(revision, "archive", "--format=zip", name, "csifb_kernel", "trainer")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    (folder / "trainer").rename(folder / "csifb_trainer")
    return name


def _jobs(cell: Cell, sets: Path | None, with_ranks: bool) -> dict[str, Job]:
    noisy = estimates(cell.downlink)
    jobs = {codec: Job(cell, {"codec": codec, "snr_db": SNR_DB}, noisy) for codec in CODECS}
    if with_ranks:
        mimo, small = ranks.mimo_cell(sets), small_reports.small_cell(sets)
        training = small_reports.TRAINING | {"subband": 4, "snr_db": SNR_DB}
        jobs["precoder"] = Job(mimo, training, estimates(mimo.downlink))
        jobs["small"] = Job(small, small_reports.TRAINING, small.downlink)
    return jobs


def _train(versions: dict[str, Remote], jobs: dict[str, Job], folder: Path) -> None:
    """Both versions at once, as nothing is timed yet. Models and inputs are left in the folder."""
    for name, job in jobs.items():
        np.save(folder / f"{name}.uplink.npy", job.cell.uplink)
        np.save(folder / f"{name}.npy", job.inputs)

    def train_all(version: str) -> None:
        for name, (cell, training, _) in jobs.items():
            files = folder / f"{name}.uplink.npy", folder / f"{name}.{version}"
            versions[version](probes.prepare, *files, cell.array, training)

    with ThreadPoolExecutor() as pool:
        list(pool.map(train_all, versions))


def _time(
    versions: dict[str, Remote], jobs: dict[str, Job], folder: Path, seconds: float
) -> dict[tuple[str, str], np.ndarray]:
    turns = {
        (what, version): functools.partial(
            call, probes.turn, folder / f"{model}.{version}", folder / f"{model}.npy", side, bits, rank
        )
        for what, (model, side, bits, rank, _) in _CASES.items()
        if model in jobs
        for version, call in versions.items()
    }
    if "precoder" in jobs:
        np.save(drives := folder / "drives.npy", driving_estimates(jobs["precoder"].cell))
        turns["predictor", "today"] = functools.partial(
            versions["today"], probes.predictor_turn, folder / "precoder.today", drives
        )
    return in_turns(turns, seconds)


def _latency_figures(times: dict[tuple[str, str], np.ndarray], has_floors: bool) -> Iterator[Row]:
    medians = {key: np.median(values) for key, values in times.items()}
    for what, case in _CASES.items():
        if (what, "old") in medians:
            new, old = medians[what, "today"], medians[what, "old"]
            least, detail = case.least_gain if has_floors else None, f"{new:.1f} and {old:.1f} us"
            yield figure(f"{what}, as fast as the revision", old / new, "x", least=least, detail=detail)
    if ("predictor", "today") in medians:
        new, old = medians["predictor", "today"], medians["rank 2 encode", "old"]
        most, detail = _MOST_FOR_PREDICTOR if has_floors else None, f"{new:.1f} and {old:.1f} us"
        yield figure("predictor over the revision's rank 2 encode", new / old, "", most=most, detail=detail)
    for what in (what for what, case in _CASES.items() if case.model in CODECS):
        new, old = (np.quantile(times[what, side], 0.99) / medians[what, side] for side in ("today", "old"))
        most = _MOST_TAIL if has_floors else None
        yield figure(f"{what}, p99 over p50", new, "", most=most, detail=f"the revision's is {old:.2f}")


def _cold_start(packages: Path | None, model: Path) -> float:
    with tempfile.TemporaryDirectory() as cache, process(packages, NUMBA_CACHE_DIR=cache) as call:
        return call(probes.first_payload, model, BITS)


def release_figures(cell: Cell, sets: Path | None, seconds: float, revision: str = RELEASE) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder = Path(name)
        has_floors = _unpack(revision, folder).startswith(RELEASE)
        versions = {"old": stack.enter_context(process(folder)), "today": stack.enter_context(process())}
        if not versions["old"](probes.location).is_relative_to(folder):
            raise CsifbError("the installed csifb hides the revision: install it with pip, as ./run does")
        jobs = _jobs(cell, sets, versions["old"](probes.has_ranks))
        _train(versions, jobs, folder)
        yield from _latency_figures(_time(versions, jobs, folder, seconds), has_floors)
        old, new = _cold_start(folder, folder / "adaptive.old"), _cold_start(None, folder / "adaptive.today")
        least, detail = _LEAST_COLD_GAIN if has_floors else None, f"{new:.1f} and {old:.1f} s"
        yield figure(
            "cold adaptive encoder, as fast as the revision", old / new, "x", least=least, detail=detail
        )


def main(options: argparse.Namespace) -> None:
    rows = release_figures(load_cell(options), options.sets, options.seconds, options.revision)
    show(f"Whole calls on one thread, today and at {options.revision}", list(rows))


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument(
        "revision",
        nargs="?",
        default=RELEASE,
        help=f"a commit (default: {RELEASE}, which the floors are for)",
    )
    parser.add_argument("--seconds", type=float, default=1, help="for each call and version")
    run(main, parser)
