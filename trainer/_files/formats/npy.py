"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import functools
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from csifb_kernel import CsifbError

from ..stored import (
    MOST_COMPRESSION,
    Stored,
    Window,
    arrays_in,
    check_claim,
    damage,
    holds_numbers,
    unreadable,
)

MAGIC, ZIP_MAGIC = b"\x93NUMPY", (b"PK\x03\x04", b"PK\x05\x06")


def _read_header(name: str, file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, fortran_order, dtype = read(file)
    if holds_numbers(dtype) and not dtype.hasobject:
        check_claim(name, shape, dtype.itemsize, size - file.tell())
    return shape, fortran_order, dtype


def list_npy(path: Path) -> list[Stored]:
    with path.open("rb") as file:
        shape, fortran_order, dtype = _read_header("the array", file, path.stat().st_size)
        offset = file.tell()
    if dtype.hasobject:
        raise CsifbError(
            "it holds pickled Python objects, not numbers, and loading those can run code: if you trust it, "
            "load it with allow_pickle=True, np.stack the channels and save that"
        )
    if not holds_numbers(dtype):
        raise CsifbError(f"it holds {dtype}, not numbers: save one complex array with np.save")

    def read(window: Window) -> np.ndarray:
        # A map per read, so that the pages of a large file do not pile up in this process.
        return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if fortran_order else "C")[window])

    return arrays_in("the array" if dtype.names is None else "array", shape, dtype, read, from_matlab=False)


def _list_member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> list[Stored]:
    name = member.filename.removesuffix(".npy")
    try:
        with archive.open(member) as file:
            size = min(member.file_size, path.stat().st_size * MOST_COMPRESSION)
            shape, _, dtype = _read_header(name, file, size)
    except Exception as error:  # one bad member leaves the others usable
        return [unreadable(name, damage(error))]

    @functools.cache
    def load() -> np.ndarray:
        with zipfile.ZipFile(path) as reopened, reopened.open(member.filename) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return (
        []
        if dtype.hasobject
        else arrays_in(name, shape, dtype, lambda window: load()[window], from_matlab=False)
    )


def list_npz(path: Path) -> list[Stored]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        return [array for member in members for array in _list_member(path, archive, member)]
