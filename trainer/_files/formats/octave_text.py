"""Octave's default `save`: comment lines of `# key: value`, then the numbers."""

import math
import re
from pathlib import Path

import numpy as np

from csifb_kernel import CsifbError

from ..stored import Stored, in_memory, unreadable
from .text import decode

_NAME = re.compile(r"^[ \t]*[#%][ \t]*name:[ \t]*(.*)$", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*[#%][ \t]*(?:(\w+):(.*)|.*)$", re.MULTILINE)
_MATRIX = re.compile(r"(global )?(float |u?int\d+ )?(complex )?matrix")


def recognises(start: bytes) -> bool:
    text = decode(start)
    return bool(_NAME.search(text)) and "type" in dict(_COMMENT.findall(text))


def _read_matrix(name: str, keys: dict[str, str], body: str) -> np.ndarray:
    def damaged(fault: str) -> CsifbError:
        return CsifbError(f"variable {name} {fault}. The file is cut short or edited: save it again with -v7")

    is_complex = "complex" in keys["type"]
    if is_complex and not body.count("(") == body.count(",") == body.count(")"):
        raise damaged("has a number that is not written as (real,imag)")
    words = (body.translate(str.maketrans("(,)", "   ")) if is_complex else body).replace("NA", "NaN").split()
    try:
        num_axes = int(keys.get("ndims", 0))
        shape = tuple(map(int, words[:num_axes] if num_axes else (keys["rows"], keys["columns"])))
        values = np.array(words[num_axes:], np.float64)
    except (KeyError, ValueError) as error:
        raise damaged(f"cannot be read ({error})") from None
    if len(values) != math.prod(shape) * (1 + is_complex):
        raise damaged(f"claims {math.prod(shape)} values and holds {len(values) // (1 + is_complex)}")
    # A 2-D matrix is written row by row, and anything with "ndims" column by column.
    return (values.view(np.complex128) if is_complex else values).reshape(
        shape, order="F" if num_axes else "C"
    )


def list_arrays(path: Path) -> list[Stored]:
    _, *pieces = _NAME.split(decode(path.read_bytes()))
    arrays: list[Stored] = []
    owners: list[str] = []  # a stack with the prefix of each field or cell that is still to come
    for label, block in zip(pieces[::2], pieces[1::2], strict=True):
        name = (owners.pop() if owners else "") + label.strip().replace("<cell-element>", "")
        keys = {key: " ".join(value.split()) for key, value in _COMMENT.findall(block)}
        kind = keys.get("type", "")
        if kind.endswith(("struct", "class", "object", "handle")) and keys.get("length", "").isdigit():
            owners += [f"{name}."] * min(int(keys["length"]), len(pieces))
        elif kind == "cell":
            sides = (keys["rows"], keys["columns"]) if "rows" in keys else _COMMENT.sub("", block).split()
            owners += [
                f"{name}{{{index}}}" for index in range(min(math.prod(map(int, sides)), len(pieces)), 0, -1)
            ]
        elif _MATRIX.fullmatch(kind):
            try:
                arrays.append(
                    in_memory(name, _read_matrix(name, keys, _COMMENT.sub("", block)), from_matlab=True)
                )
            except CsifbError as error:
                arrays.append(unreadable(name, str(error)))
    return arrays
