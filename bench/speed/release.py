"""Speed beside any revision, which takes turns with today's code in the same run.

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

from bench.shared.cells import (
    CODECS,
    SMALL_TRAINING,
    SNR_DB,
    SPEEDS_KMH,
    SUBBAND,
    Cell,
    add_channel_options,
    estimates,
    load_cell,
    mimo_cell,
    run_estimates,
    small_cell,
)
from bench.shared.output import Row, percentiles, show
from bench.shared.remote import ROOT, Remote, process
from bench.shared.timing import in_turns
from bench.speed import probes
from csifb_kernel import CsifbError

BITS, _JOB_BITS = 2048, 319
_JOB_RUNS_A_SECOND = 12


class Case(NamedTuple):
    model: str
    side: str
    bits: int = BITS
    rank: int | None = None


_CASES = {
    **{f"rank {rank} encode": Case("precoder", "encode", 319, rank) for rank in (1, 2, 4)},
    "rank 2 decode": Case("precoder", "decode", 319, 2),
    "small rank 1 encode": Case("small", "encode", 98, 1),
    "predictor": Case("precoder", "predict"),
    **{f"{codec} {side}": Case(codec, side) for codec in CODECS for side in ("encode", "decode")},
}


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


def _unpack(revision: str, folder: Path) -> None:
    commit = _git(revision, "rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
    archive = _git(revision, "archive", "--format=zip", commit.decode().strip(), "csifb_kernel", "trainer")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    (folder / "trainer").rename(folder / "csifb_trainer")


def _job(model: str, cell: Cell, sets: Path | None) -> Job:
    """`cell` is for the models of whole channels."""
    if model == "small":
        cell = small_cell(sets)
        return Job(cell, SMALL_TRAINING, cell.downlink)
    if model == "precoder":
        cell, training = mimo_cell(sets), SMALL_TRAINING | {"subband": SUBBAND}
    else:
        training = {"codec": model}
    return Job(cell, training | {"snr_db": SNR_DB}, estimates(cell.downlink))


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


def _time(versions: dict[str, Remote], cases: dict[str, Case], folder: Path, seconds: float) -> Iterator[Row]:
    turns = {}
    for what, (model, side, bits, rank) in cases.items():
        inputs = folder / ("driving.npy" if side == "predict" else f"{model}.npy")
        for version, call in versions.items():
            turns[what, version] = functools.partial(
                call, probes.turn, folder / f"{model}.{version}", inputs, side, bits, rank
            )
    times = in_turns(turns, seconds)
    for what in cases:
        new, old = times[what, "today"], times[what, "old"]
        row = {"call": what, "as fast": f"{np.median(old) / np.median(new):.2f}x"}
        yield row | percentiles(new, 50, 99) | percentiles(old, 50, 99, prefix="the revision's ")


def _time_job(versions: dict[str, Remote], users: str, folder: Path, seconds: float) -> Row:
    """Each report's time is the least of several runs, so that the host's noise drops out."""
    runs = [
        [
            call(probes.job_times, folder / f"precoder.{version}", folder / f"{users}.npy", _JOB_BITS, SNR_DB)
            for version, call in versions.items()
        ]
        for _ in range(max(round(seconds * _JOB_RUNS_A_SECOND), 1))
    ]
    old, new = 1e6 * np.min(runs, axis=0)[:, 1:]  # the first call meets cold caches
    return {
        "users": users,
        "as fast": f"{np.median(old) / np.median(new):.2f}x",
        "median us": round(np.median(new)),
        "worst us": round(new.max()),
        "the revision's median us": round(np.median(old)),
        "the revision's worst us": round(old.max()),
    }


def _cold_row(model: str, folder: Path) -> Row:
    seconds = {}
    for version, packages in (("old", folder), ("today", None)):
        with tempfile.TemporaryDirectory() as cache, process(packages, NUMBA_CACHE_DIR=cache) as call:
            seconds[version] = call(probes.first_payload, folder / f"{model}.{version}", _JOB_BITS)
    row = {"model": model, "as long": f"{seconds['today'] / seconds['old']:.2f}x"}
    return row | {"seconds": f"{seconds['today']:.1f}", "the revision's": f"{seconds['old']:.1f}"}


def main(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        _unpack(options.revision, folder := Path(name))
        versions = {"old": stack.enter_context(process(folder)), "today": stack.enter_context(process())}
        if not versions["old"](probes.location).is_relative_to(folder):
            raise CsifbError("the installed csifb hides the revision: install it with pip, as ./run does")
        cases = {
            what: case
            for what, case in _CASES.items()
            if versions["old"](probes.can_do, case.side, case.rank)
        }
        cell = load_cell(options)
        jobs = {model: _job(model, cell, options.sets) for model in {case.model for case in cases.values()}}
        if "predictor" in cases:
            for users, speeds in SPEEDS_KMH.items():
                np.save(folder / f"{users}.npy", run_estimates(jobs["precoder"].cell, speeds))
        _train(versions, jobs, folder)
        show(
            f"Whole calls on one thread, today and at {options.revision}",
            _time(versions, cases, folder, options.seconds),
        )
        if "predictor" in cases:
            show(
                "A UE's whole job",
                [_time_job(versions, users, folder, options.seconds) for users in SPEEDS_KMH],
            )
        show(
            "The first payload, with no cache",
            [_cold_row(model, folder) for model in sorted(jobs.keys() - {"small"})],
        )


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("revision", nargs="?", default="HEAD", help="a commit (default: HEAD)")
    parser.add_argument("--seconds", type=float, default=1, help="for each call and version")
