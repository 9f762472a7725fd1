"""Measurements that run in a process of their own. The imports must work in every release."""

import functools
import re
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import csifb_kernel
from bench.shared.timing import Call, codec_calls, cycling, take_turn, time_each, whole_job
from csifb_kernel import Decoder, Encoder, Model


def location() -> Path:
    return Path(csifb_kernel.__file__)


def can_do(side: str, rank: int | None) -> bool:
    if side in ("predict", "whole job"):
        return hasattr(csifb_kernel, "Predictor")
    return rank is None or hasattr(Model, "max_rank")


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
    """Seconds to load a model, make its encoder, and encode once."""
    start = time.perf_counter()
    model = Model.load(path)
    Encoder(model).encode(np.ones(model.shape, np.complex64), bits)
    return time.perf_counter() - start


@functools.cache
def _call(model_file: Path, inputs_file: Path, side: str, bits: int, rank: int | None) -> Call:
    model, inputs = Model.load(model_file), np.load(inputs_file)
    if side == "predict":
        predictor = csifb_kernel.Predictor(model, inputs.shape[1])
        return cycling(predictor.update_into, inputs, np.empty_like(inputs[0]))
    return codec_calls(model, inputs, bits, rank)[side]


def turn(*what: Any) -> list[float]:
    return take_turn(_call(*what))


def job_times(model_file: Path, inputs_file: Path, bits: int, snr_db: float) -> list[float]:
    """Of each report in some runs. Every call of this does the same work."""
    inputs = np.load(inputs_file)
    return time_each(whole_job(Model.load(model_file), inputs.shape[1], bits, snr_db), inputs)
