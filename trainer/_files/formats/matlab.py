"""MATLAB's files of level 5, which `save -v6` and `-v7` write, and of level 4."""

import dataclasses
import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy  # which imports scipy.io on first use

from ..axes.roles import is_label
from ..stored import MOST_COMPRESSION, Stored, check_claim, damage, in_memory, unreadable

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_COMPRESSED = 15
_IGNORED_CLASSES = (5, 16, 17)  # sparse matrices, function handles and objects
_LEVEL_4_ITEM_BYTES = (8, 4, 4, 2, 2, 1)


def recognises(start: bytes) -> bool:
    return start[_HEADER_BYTES - 4 : _HEADER_BYTES] in _BYTE_ORDERS


def _level_4_length(start: bytes) -> int | None:
    """The bytes of the variable that begins here, if one does. Level 4 has no magic number."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", start[:20].ljust(20))
        precision, form = divmod(kind - machine, 10)
        is_named = re.fullmatch(rb"[ -~]+\0", start[20:][:name_bytes])
        if 0 <= precision < len(_LEVEL_4_ITEM_BYTES) and form <= 2 and is_complex <= 1 and is_named:
            return int(20 + name_bytes + rows * columns * (1 + is_complex) * _LEVEL_4_ITEM_BYTES[precision])
    return None


def is_level_4(start: bytes) -> bool:
    return _level_4_length(start) is not None


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "cfiu"


def _walk(name: str, value: Any) -> Iterator[Stored]:
    if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction):
        return
    if _is_numbers(value):
        if value.size != 1 or "{" not in name:  # a capture has a dozen scalars for each packet
            yield in_memory(name, value, from_matlab=True)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for field in value.dtype.names:
            yield from _walk(f"{name}.{field}", value[field])
    elif isinstance(value, np.ndarray) and value.dtype == object:
        cells = list(value.ravel(order="F"))
        if len(cells) == 1:
            yield from _walk(name, cells[0])
        elif cells and all(_is_numbers(cell) and cell.shape == cells[0].shape for cell in cells):
            stack = in_memory(name, np.stack(cells, axis=-1), from_matlab=True)
            yield dataclasses.replace(stack, cell_axis=cells[0].ndim)
        else:
            for index, cell in enumerate(cells, 1):
                yield from _walk(f"{name}{{{index}}}", cell)


def _arrays(variables: dict[str, Any]) -> list[Stored]:
    arrays = []
    for name, value in variables.items():
        label = variables.get(f"{name}_axes")
        label = label.item() if isinstance(label, np.ndarray) and label.size == 1 else None
        if isinstance(value, Stored):
            arrays.append(value)
        elif label and is_label(label) and _is_numbers(value) and value.ndim <= label.count(",") + 1:
            # MATLAB drops last axes of length 1 when it saves again.
            whole = value.reshape(value.shape + (1,) * (label.count(",") + 1 - value.ndim))
            arrays.append(dataclasses.replace(in_memory(name, whole, from_matlab=True), axes=label))
        else:
            arrays += _walk(name, value)
    return arrays


def _load(data: bytes, name: str) -> dict[str, Any]:
    """The variable of a file that holds one, or a place holder. `name` serves until its own is known."""
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            name, shape, _ = scipy.io.whosmat(file)[0]
            check_claim(name, shape, 1, len(data) * MOST_COMPRESSION)
            return {} if name.startswith("__") else {name: scipy.io.loadmat(file)[name]}
    except Exception as error:  # one bad variable leaves the others usable
        return {name: unreadable(name, damage(error))}


def _take(file: BinaryIO, length: int, size: int) -> bytes:
    check_claim("a variable", (length,), 1, size - file.tell())
    return file.read(length)


def _is_ignored(element: bytes, order: str) -> bool:
    """By the class in the variable's flags, which follow two tags."""
    try:
        is_compressed = struct.unpack_from(f"{order}I", element)[0] == _COMPRESSED
        start = zlib.decompressobj().decompress(element[8:4096], 20) if is_compressed else element
        return struct.unpack_from(f"{order}I", start, 16)[0] & 0xFF in _IGNORED_CLASSES
    except (struct.error, zlib.error):
        return False


def list_arrays(path: Path) -> list[Stored]:
    variables: dict[str, Any] = {}
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES) if recognises(file.peek(_HEADER_BYTES)) else b""
        while len(start := file.read(256)) >= 8:
            file.seek(-len(start), 1)
            place = f"the variable at byte {file.tell()}"
            order = _BYTE_ORDERS.get(header[-4:])
            length = 8 + struct.unpack_from(f"{order}I", start, 4)[0] if order else _level_4_length(start)
            try:
                element = _take(file, length or size + 1, size)
            except ValueError as error:
                variables[place] = unreadable(place, str(error))
                break
            if not (order and _is_ignored(element, order)):
                element = header + element
                variables |= _load(element, place)
    return _arrays(variables)
