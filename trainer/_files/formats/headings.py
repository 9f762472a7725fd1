"""What a table's headings say: which columns are axes, which are parts, and in what order they go."""

import dataclasses
import itertools
import math
import re
from collections import defaultdict

import numpy as np

from csifb_kernel import CsifbError

from ..axes.named import role_of
from ..axes.roles import ANTENNA, ORDERS, SUBCARRIER
from ..stored import Stored, in_memory
from ..values.parts import CARTESIAN, Parts
from ..variables.pairs import parts_named

_NUMBER = re.compile(r"\d{1,9}")
_COUNTER = re.compile(r"[ _.]*(?:index|idx|id|number|num|no\.?|#)$", re.IGNORECASE)
_PART_WORDS = {
    "real": re.compile(r"(?<![a-z])(re\b|real|r.el)"),
    "imag": re.compile(r"(?<![a-z])(im\b|imag)"),
}
_MOST_FAMILIES = 64
_NAME = "the table"


def _role(heading: str) -> str | None:
    role = role_of(_COUNTER.sub("", heading).strip().replace(" ", "_"))
    return role if role in ORDERS[5] else None


def _by_number(names: list[str], columns: list[int]) -> list[int]:
    """h0, h1, h10, h2 in their true order. Of several numbers, the one that changes least is the slowest."""
    numbers = np.array([[int(digits) for digits in _NUMBER.findall(names[column])] for column in columns])
    if numbers.size == 0 or len(np.unique(numbers, axis=0)) < len(columns):
        return columns
    changes = np.count_nonzero(np.diff(numbers, axis=0), axis=0)
    return [columns[at] for at in np.lexsort(numbers.T[np.argsort(-changes)])]


def _parts_by_initials(*names: str) -> Parts | None:
    """Headings need not match as variables do: "Realteil [V]" and "Im", or "partie imaginaire"."""
    found = tuple(part for name in names for part, word in _PART_WORDS.items() if word.search(name.lower()))
    return (found[0], found[1]) if sorted(found) == sorted(CARTESIAN) else None


def _value_columns(names: list[str], columns: list[int]) -> tuple[list[int], Parts | None] | None:
    """The columns that the names show to be the channels, in the order to read them, and their parts."""
    families = defaultdict(list)  # names that differ only in their numbers
    for column in columns:
        families[_NUMBER.sub("0", names[column])].append(column)
    largest = sorted(families, key=lambda family: -len(families[family]))[:_MOST_FAMILIES]
    pairs = [
        (first, second, parts)
        for first, second in itertools.combinations(largest, 2)
        if len(families[first]) == len(families[second]) == len(families[largest[0]])
        and (parts := parts_named(first, second) or _parts_by_initials(first, second))
    ]
    if pairs:  # an amplitude and a phase are often saved beside the parts that they came from
        first, second, parts = min(pairs, key=lambda pair: "real" not in pair[2])
        slots = sorted(families[first] + families[second])
        turns = {family: iter(_by_number(names, families[family])) for family in (first, second)}
        return [next(turns[first if slot in families[first] else second]) for slot in slots], parts
    # Parts under one name, or signed subcarrier numbers, leave the order to the file.
    if largest and len(families[largest[0]]) > max(2, len(columns) - 2) and "-" not in largest[0]:
        return _by_number(names, families[largest[0]]), None
    return None


def _unfold(matrix: np.ndarray, roles: list[str | None], values: list[int]) -> Stored:
    """From a line for each entry, whose other columns say where it belongs."""
    order = [role for role in ORDERS[5] if role in roles]
    keys = (matrix[:, [its_role == role for its_role in roles]].real for role in order)
    indices = np.array([np.unique(key, axis=0, return_inverse=True)[1].ravel() for key in keys])
    shape = tuple((indices.max(axis=1) + 1).tolist())
    if math.prod(shape) != len(matrix) or np.unique(indices, axis=1).shape[1] != len(matrix):
        raise CsifbError(
            f"its {len(matrix)} lines do not give each of {' x '.join(map(str, shape))} entries once: "
            f"check the columns {', '.join(order)}"
        )
    is_paired = len(values) == 2
    entries = matrix[np.lexsort(indices[::-1])][:, values].reshape(shape + (2,) * is_paired)
    array = in_memory(_NAME, entries.real if is_paired else entries, from_matlab=False)
    return dataclasses.replace(array, axes=",".join(order + ["complex"] * is_paired))


def by_headings(matrix: np.ndarray, rows: list[list[str]], has_index: bool) -> Stored:
    """`rows` are the rows of headings, such as groups, names and units. There may be none."""
    by_column = list(zip(*rows, strict=True)) or [()] * matrix.shape[1]
    roles = [next(filter(None, map(_role, cells)), None) for cells in by_column]
    has_axes = {ANTENNA, SUBCARRIER} <= set(roles)
    columns = [at for at, role in enumerate(roles) if not (role if has_axes else has_index and at == 0)]
    namings = [[" ".join(cells).strip() for cells in by_column], *rows[::-1]]
    values, parts = next(filter(None, (_value_columns(names, columns) for names in namings)), (columns, None))
    if has_axes:
        if not parts and np.iscomplexobj(matrix):
            values = [column for column in columns if matrix[:, column].imag.any()]
        if len(values) != (2 if parts or not np.iscomplexobj(matrix) else 1):
            raise CsifbError(
                f"beside its axes it has the columns {[namings[0][column] for column in columns][:8]}. "
                "It needs one of complex numbers, or two headed re and im, or amplitude and phase"
            )
        return dataclasses.replace(_unfold(matrix, roles, values), parts=parts)
    ignored = [namings[0][column] for column in sorted({*columns} - {*values})]
    return dataclasses.replace(
        in_memory(_NAME, matrix[:, values], from_matlab=False),
        parts=None if np.iscomplexobj(matrix) else parts,
        caveat=f"the columns {ignored[:8]} are ignored, and the lines are read in order" if ignored else None,
    )
