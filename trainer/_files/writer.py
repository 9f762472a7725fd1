"""Writing channels in the format, and the axis order, that a file's ending asks for."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy  # which imports scipy.io on first use

from csifb_kernel import CsifbError
from csifb_kernel._format.disk import replacing

from .axes.roles import MATLAB_ORDERS, ORDERS

Shape = tuple[int, ...]
_MOST_MAT_BYTES = 2**31 - 1024  # MATLAB's limit on a variable outside -v7.3


def _write_npy(file: BinaryIO, shape: Shape, blocks: Iterable[np.ndarray]) -> None:
    np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": shape})
    for block in blocks:
        file.write(np.ascontiguousarray(block, "<c8").data)


def _write_mat(file: BinaryIO, shape: Shape, blocks: Iterable[np.ndarray]) -> None:
    if 8 * math.prod(shape) > _MOST_MAT_BYTES:
        raise CsifbError("these channels exceed the 2 GB that a .mat variable holds: write .h5 or .npy")
    order = MATLAB_ORDERS[len(shape)]
    channels = np.concatenate(list(blocks), dtype=np.complex64)
    label = {"H_axes": ",".join(order)} if len(shape) > 3 else {}  # there is no convention to go by
    scipy.io.savemat(file, {"H": channels.transpose([*map(ORDERS[len(shape)].index, order)]), **label})


def _write_hdf5(file: BinaryIO, shape: Shape, blocks: Iterable[np.ndarray]) -> None:
    import h5py

    # HDF5 only lays out the file. It cannot close one cleanly after a failed write, so the
    # channels, which are what fills a disk, go in through the plain file.
    with h5py.File(file, "w") as hdf5:
        early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        dataset = hdf5.create_dataset("H", shape, "<c8", dcpl=early, fill_time="never")
        dataset.attrs["axes"] = ",".join(ORDERS[len(shape)])
        offset = dataset.id.get_offset()
    file.seek(offset)
    for block in blocks:
        file.write(np.ascontiguousarray(block, "<c8").data)


_WRITERS: dict[str, Callable[[BinaryIO, Shape, Iterable[np.ndarray]], None]] = {
    ".npy": _write_npy,
    ".mat": _write_mat,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
}


def write_channels(path: Path, shape: Shape, blocks: Iterable[np.ndarray]) -> None:
    """Write complex64 blocks that add up to `shape`, of 3, 4 or 5 axes, atomically."""
    if path.suffix.lower() not in _WRITERS:
        raise CsifbError(f"cannot tell a format from the name {path}: end it in .npy, .mat or .h5")
    with replacing(path) as file:
        _WRITERS[path.suffix.lower()](file, shape, blocks)
