"""Measurements that run in a process of their own. The imports must work in every release."""

import functools
import re
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import csifb_kernel
from bench.timing import Call, codec_calls, cycling, take_turn
from csifb_kernel import Decoder, Encoder, Model


def location() -> Path:
    return Path(csifb_kernel.__file__)


def has_ranks() -> bool:
    return hasattr(Model, "max_rank")


def _peak_resident_gb() -> float:
    """From Linux's own count. getrusage would include the parent's peak."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e9 if found else float("nan")


def training(channels: Path, array: tuple[int, int], codec: str, snr_db: float) -> tuple[float, float]:
    """Seconds on all cores, from a file and with imports and compiling done, and the peak in GB."""
    from csifb_trainer import read_channels, simulate, train

    train(simulate(100, array=(8, 8), num_subcarriers=40), (8, 8), 64, codec=codec)
    start = time.perf_counter()
    train(read_channels(channels, array=array), array, codec=codec, snr_db=snr_db)
    return time.perf_counter() - start, _peak_resident_gb()


def prepare(channels: Path, output: Path, array: tuple[int, int], settings: dict[str, Any]) -> None:
    """Train on one thread, which leaves a core to the other version, and compile both sides."""
    from csifb_trainer import train

    with threadpool_limits(1):
        model = train(np.load(channels, mmap_mode="r"), array, **settings)
    model.save(output)
    Encoder(model), Decoder(model)


def first_payload(path: Path, bits: int) -> float:
    """Seconds to load a model of whole channels, make its encoder, and encode once."""
    start = time.perf_counter()
    model = Model.load(path)
    Encoder(model).encode(np.ones(model.shape, np.complex64), bits)
    return time.perf_counter() - start


@functools.cache
def _calls(model: Path, channels: Path, bits: int, rank: int | None) -> dict[str, Call]:
    encode, decode = codec_calls(Model.load(model), np.load(channels), bits, rank)
    return {"encode": encode, "decode": decode}


def turn(model: Path, channels: Path, side: str, bits: int, rank: int | None) -> list[float]:
    return take_turn(_calls(model, channels, bits, rank)[side])


@functools.cache
def _update(model: Path, sequence: Path) -> Call:
    reports = np.load(sequence)
    predictor = csifb_kernel.Predictor(Model.load(model), reports.shape[1])
    return cycling(predictor.update_into, reports, np.empty_like(reports[0]))


def predictor_turn(model: Path, sequence: Path) -> list[float]:
    return take_turn(_update(model, sequence))
