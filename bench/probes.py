"""Measurements that run in a process of their own. They use only what the first release had."""

import functools
import re
import time
from pathlib import Path

import numpy as np

import csifb_kernel
from bench.timing import Call, cache_evictor, codec_calls, take_turn
from csifb_kernel import Encoder, Model


def location() -> Path:
    return Path(csifb_kernel.__file__)


def _peak_resident_gb() -> float:
    """From Linux's own count. getrusage would include the parent's peak."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e9 if found else float("nan")


def training(
    channels: Path, array: tuple[int, int], codec: str, snr_db: float, output: Path
) -> tuple[float, float]:
    """Seconds on all cores, from a file and with imports and compiling done, and the peak in GB."""
    from csifb_trainer import read_channels, simulate, train

    train(simulate(100, array=(8, 8), num_subcarriers=40), (8, 8), 64, codec=codec)
    start = time.perf_counter()
    train(read_channels(channels, array=array), array, codec=codec, snr_db=snr_db).save(output)
    return time.perf_counter() - start, _peak_resident_gb()


def building(model: Path) -> float:
    """Seconds for an encoder."""
    start = time.perf_counter()
    Encoder(Model.load(model))
    return time.perf_counter() - start


@functools.cache
def _calls(model: Path, channels: Path, bits: int) -> dict[str, Call]:
    return dict(
        zip(("encode", "decode"), codec_calls(Model.load(model), np.load(channels), bits), strict=True)
    )


def turn(model: Path, channels: Path, bits: int, side: str, evicted: bool) -> list[float]:
    return take_turn(_calls(model, channels, bits)[side], cache_evictor() if evicted else None)
