"""HDF5: plain, MATLAB's -v7.3 and Octave's -hdf5. The last two store the axes in reverse."""

import collections
import contextlib
import dataclasses
import functools
import importlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from csifb_kernel import CsifbError

from ..axes.roles import is_label
from ..stored import Priority, Stored, Window, arrays_in, check_claim, damage, holds_numbers, unreadable

_NOT_NUMBERS = (b"char", b"logical")
_NOT_ARRAYS = ("MATLAB_object_decode", "MATLAB_sparse")
_MOST_VISITS = 8  # to one group, as links can multiply without end
# Registered with the HDF Group.
_FILTERS = {
    4: "szip",
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "zfp",
    32015: "zstd",
    32026: "Blosc2",
}


def _open(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "open for write" in str(error) or isinstance(error, BlockingIOError):
            raise CsifbError(
                "it is locked by a program that is writing it: close the file there. If that program "
                "crashed, run `h5clear -s` on the file"
            ) from None
        if "lock" in str(error).replace(str(path), "").replace("block", ""):
            raise CsifbError(
                "it cannot be locked on this file system: if nothing is writing it, set "
                "HDF5_USE_FILE_LOCKING=FALSE"
            ) from None
        raise


def _missing_filter(dataset: Any) -> str | None:
    settings = dataset.id.get_create_plist()
    codes = (settings.get_filter(index)[0] for index in range(settings.get_nfilters()))
    return next(
        (_FILTERS.get(code, f"number {code}") for code in codes if not h5py.h5z.filter_avail(code)), None
    )


def _read(name: str, dataset: Any, window: Window) -> np.ndarray:
    if _missing_filter(dataset):
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")  # which registers its filters
    try:
        return np.asarray(dataset[window])
    except OSError:
        if missing := _missing_filter(dataset):
            raise CsifbError(
                f"{name} needs the HDF5 filter {missing}, which is not installed: run "
                "`pip install hdf5plugin`, or save it again with gzip"
            ) from None
        raise


def _bytes_held(dataset: Any) -> int:
    """Bytes that were really written. HDF5 would make up the rest as zeros."""
    if dataset.chunks is None:
        return int(min(dataset.id.get_storage_size(), dataset.file.id.get_filesize()))
    return int(dataset.id.get_num_chunks() * math.prod(dataset.chunks) * dataset.dtype.itemsize)


def _describe(path: Path, name: str, location: Any, dataset: Any, reverse: bool) -> list[Stored]:
    """`location` holds the names and references that lead to the dataset."""
    shape = (0, 0) if dataset.attrs.get("MATLAB_empty") else dataset.shape[:: -1 if reverse else 1]
    item_bytes, held = dataset.dtype.itemsize, _bytes_held(dataset)
    is_elsewhere, label = bool(dataset.external or dataset.is_virtual), dataset.attrs.get("axes")

    def read(window: Window) -> np.ndarray:
        if is_elsewhere:
            raise CsifbError(f"{name} keeps its data in other files: copy it into a plain dataset")
        check_claim(name, shape, item_bytes, held)
        with _open(path) as file:
            item = functools.reduce(lambda group, step: group[step], location, file)
            return _read(name, item, window[::-1]).T if reverse else _read(name, item, window)

    arrays = arrays_in(name, shape, dataset.dtype, read, from_matlab=reverse)
    return [dataclasses.replace(array, axes=label) for array in arrays] if is_label(label) else arrays


def _as_text(key: bytes) -> str:
    try:
        return key.decode()
    except UnicodeDecodeError:
        return key.decode("latin-1")


class _Walk:
    """Through groups, links and cells."""

    def __init__(self, path: Path, file: Any, from_matlab: bool) -> None:
        self._path, self._file, self._from_matlab = path, file, from_matlab
        self._visits: collections.Counter[Any] = collections.Counter()
        self._inside = [file["/"].id]

    def members(self, name: str, group: Any, location: tuple[Any, ...], in_octave: bool) -> Iterator[Stored]:
        kinds = {key: group.id.links.get_info(key).type for key in group.id}
        for key in sorted(kinds, key=kinds.__getitem__):  # hard links first, so that they name the array
            text = _as_text(key)
            if self._from_matlab and text.startswith("#"):  # MATLAB's store for cells and objects
                continue
            if "OCTAVE_NEW_FORMAT" in group.attrs:  # it wraps each variable in a group with a "value"
                if text == "value":
                    yield from self._enter(name, group, (*location, key), True)
            elif in_octave and re.fullmatch(r"_\d+", text):
                yield from self._enter(f"{name}{{{int(text[1:]) + 1}}}", group, (*location, key), True)
            else:
                member = f"{name}{'.' if self._from_matlab or in_octave else '/'}{text}" if name else text
                if kinds[key] in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
                    yield from self._enter(member, group, (*location, key), in_octave)
                else:
                    yield unreadable(member, f"{member} is a link to another file: read that file")

    def _enter(self, name: str, parent: Any, location: tuple[Any, ...], in_octave: bool) -> list[Stored]:
        try:
            item = parent[location[-1]]
            if "{" in name and isinstance(item, h5py.Dataset) and item.size == 1 and item.dtype.kind != "O":
                return []  # a capture has a dozen scalars for each packet
            self._visits[item.id] += "MATLAB_empty" not in item.attrs  # all empty cells are one object
            visits, is_leaf = (
                self._visits[item.id],
                isinstance(item, h5py.Dataset) and holds_numbers(item.dtype),
            )
            if item.id in self._inside or (visits > _MOST_VISITS and not is_leaf):
                return []
            self._inside.append(item.id)
            try:
                found = list(self._arrays(name, item, location, in_octave))
            finally:
                self._inside.pop()
        except Exception as error:  # one bad object leaves the others usable
            return [unreadable(name, damage(error))]
        return (
            [dataclasses.replace(array, priority=Priority.ALIAS) for array in found] if visits > 1 else found
        )

    def _arrays(self, name: str, item: Any, location: tuple[Any, ...], in_octave: bool) -> Iterator[Stored]:
        if any(mark in item.attrs for mark in _NOT_ARRAYS):
            return
        if isinstance(item, h5py.Group):
            yield from self.members(name, item, location, in_octave)
        elif not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference and self._from_matlab:
            # A cell, or one field of a struct array.
            check_claim(name, item.shape, item.dtype.itemsize, _bytes_held(item))
            for index, reference in enumerate(item[()].ravel(), 1):
                for array in self._enter(f"{name}{{{index}}}", self._file, (reference,), in_octave):
                    yield dataclasses.replace(array, priority=max(array.priority, Priority.RESERVE))
        elif holds_numbers(item.dtype) and item.attrs.get("MATLAB_class") not in _NOT_NUMBERS:
            yield from _describe(self._path, name, location, item, self._from_matlab or in_octave)


def list_arrays(path: Path, *, from_matlab: bool) -> list[Stored]:
    with _open(path) as file:
        return list(_Walk(path, file, from_matlab).members("", file["/"], (), False))
