"""I and Q with no header, as radio stacks dump them."""

from pathlib import Path

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._format.disk import open_input

from ..stored import Stored, Window, join_parts
from ..values.parts import CARTESIAN
from . import is_hdf5, matlab, npy

_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "float16", "float32", "float64")
_OTHER_NAMES = {"complex64": "float32", "complex128": "float64"}
_PROBE_NUMBERS = 1 << 14


def _number_type(name: str) -> np.dtype:
    text = name.strip().lower() if isinstance(name, str) else ""
    plain = text.removesuffix("be") if text.endswith("be") else text.removesuffix("le")
    plain = _OTHER_NAMES.get(plain, plain)
    if plain not in _TYPES:
        raise CsifbError(f"--raw takes one of {', '.join(_TYPES)}, not {name!r}. Append 'be' for big-endian")
    return np.dtype(plain).newbyteorder(">" if text.endswith("be") else "<")


def _check_type(name: str, numbers: np.ndarray) -> None:
    """The wrong type or byte order turns low bits into high ones, which fill their range evenly."""
    numbers = numbers[numbers != 0]
    if len(numbers) < 256 or numbers.itemsize == 1:
        return
    if numbers.dtype.kind == "f":
        exponents = np.frexp(numbers[np.isfinite(numbers)])[1]
        is_wrong = len(exponents) > 1 and np.median(np.abs(np.diff(exponents))) > 6
    else:
        high_bytes = (numbers >> 8 * (numbers.itemsize - 1)).astype(np.uint8)
        halves = (np.bincount(high_bytes[first::2] // 32, minlength=8) for first in (0, 1))
        is_wrong = any(counts.min() > 0.8 * counts.mean() for counts in halves)
    if is_wrong:
        raise CsifbError(f"as {name} it reads as random bits: check the type and the byte order in --raw")


def describe(path: Path, type_name: str, is_interleaved: bool) -> Stored:
    """One run of complex numbers, or of real ones for --axes to pair up."""
    dtype = _number_type(type_name)
    with open_input(path) as file:
        start = file.read(128)
    if start.startswith(npy.MAGIC) or is_hdf5(path) or matlab.recognises(start):
        raise CsifbError("this is a NumPy, MATLAB or HDF5 file, which states its own type: leave out --raw")
    size, pair_bytes = path.stat().st_size, 2 * dtype.itemsize
    if size == 0 or size % pair_bytes:
        raise CsifbError(
            f"its {size} bytes are not whole pairs of {type_name}: check --raw, and that it is complete"
        )
    with np.errstate(invalid="ignore"):
        _check_type(type_name, np.fromfile(path, dtype, _PROBE_NUMBERS))

    def read_pairs(window: Window) -> np.ndarray:
        return join_parts(*np.array(np.memmap(path, dtype, "r", shape=(size // pair_bytes, 2))[window]).T)

    def read_numbers(window: Window) -> np.ndarray:
        return np.array(np.memmap(path, dtype, "r")[window])

    if is_interleaved:
        return Stored("the data", (size // pair_bytes,), True, False, read_pairs, parts=CARTESIAN)
    return Stored("the data", (size // dtype.itemsize,), False, False, read_numbers)
