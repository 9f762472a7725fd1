"""Building a program against the C library, and channels in the number formats that it takes."""

from pathlib import Path

import numpy as np

from csifb_trainer._export.targets import Target
from csifb_trainer._export.toolchain import target_flags, zig


def build_program(folder: Path, target: Target, source: Path, *more: str, name: str = "") -> Path:
    """In a folder from `csifb export`."""
    name = name or f"{source.stem}-program"
    flags = "--name", name, "-OReleaseFast", "-fstrip", "-fno-compiler-rt", "-lc", "-I."
    zig(folder, "build-exe", *target_flags(target), *flags, *more, source)
    return folder / name


def as_int16(channels: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(channels).view(np.float32)
    return np.round(parts * (8000 / np.abs(parts).max())).astype(np.int16)


def as_bfloat16(channels: np.ndarray) -> np.ndarray:
    return ((np.ascontiguousarray(channels).view(np.uint32) + 0x8000) >> 16).astype(np.uint16)
