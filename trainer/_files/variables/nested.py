"""A field that repeats across cells, structs or numbered groups is one set."""

import bisect
import dataclasses
import itertools
import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ..stored import Priority, Stored, Window

EVERY_CELL = "{:}"
_CELL = re.compile(r"\{\d+\}")
# A group's number, or a member that has only a number. H1 and H2 may well be different things.
_GROUP = re.compile(r"\d+(?=[./])|(?:^|(?<=/))\d+$")


def _pattern(name: str) -> str:
    return _GROUP.sub("*", _CELL.sub(EVERY_CELL, name))


def _join(name: str, members: list[Stored], shapes: list[tuple[int, ...]], axis: int) -> Stored:
    """Concatenate along `axis`. `shapes` are the members' own, with axes of length 1 added."""
    starts = [0, *itertools.accumulate(shape[axis] for shape in shapes)]
    from_matlab = members[0].from_matlab

    def read_member(index: int, window: Window) -> np.ndarray:
        own = len(members[index].shape)
        values = members[index].read(window[:own] if from_matlab else window[len(window) - own :])
        added = (1,) * (len(window) - own)
        return values.reshape(values.shape + added if from_matlab else added + values.shape)

    def read(window: Window) -> np.ndarray:
        start, stop, _ = window[axis].indices(starts[-1])
        pieces = []
        for index in range(bisect.bisect_right(starts, start) - 1, bisect.bisect_left(starts, stop)):
            within = slice(max(start - starts[index], 0), stop - starts[index])
            pieces.append(read_member(index, (*window[:axis], within, *window[axis + 1 :])))
        return np.concatenate(pieces, axis)

    shape = (*shapes[0][:axis], starts[-1], *shapes[0][axis + 1 :])
    is_complex = any(member.is_complex for member in members)
    return Stored(name, shape, is_complex, from_matlab, read, cell_axis=axis)


def _combine(name: str, members: list[Stored]) -> Stored | None:
    """Stack equal arrays on a new axis, or join blocks of channels that differ only in their number."""
    first = members[0]
    is_stack = len({member.shape for member in members}) == 1 and first.cell_axis is None
    num_axes = max(len(member.shape) for member in members) + is_stack
    shapes = [
        (member.shape + (1,) * num_axes)[:num_axes]
        if first.from_matlab
        else ((1,) * num_axes + member.shape)[-num_axes:]
        for member in members
    ]
    if is_stack:
        return _join(name, members, shapes, num_axes - 1 if first.from_matlab else 0)
    uneven = [axis for axis, sides in enumerate(zip(*shapes, strict=True)) if len(set(sides)) > 1]
    if len(uneven) > 1 or num_axes < 3:
        return None
    return _join(name, members, shapes, uneven[0] if uneven else first.cell_axis or 0)


def as_one_set(name: str, members: list[Stored], fits: Callable[[Stored], bool]) -> Stored | None:
    kept = [member for member in members if member.size]
    if len({member.shape for member in kept}) > 1:
        kept = list(filter(fits, kept)) or kept
    kept.sort(key=lambda member: [int(digits) for digits in re.findall(r"\d+", member.name)])
    whole = _combine(name, kept) if len(kept) > 1 else None
    if whole is None:
        return None
    left_out = len(members) - len(kept)
    return dataclasses.replace(
        whole,
        # Stacking makes a matrix of any vector, such as a position.
        priority=max(kept[0].priority, Priority.USUAL if any(map(fits, kept)) else Priority.RESERVE),
        caveat=f"{name} leaves out {left_out} that are empty or of another size" if left_out else None,
    )


def gather(arrays: list[Stored], fits: Callable[[Stored], bool]) -> list[Stored]:
    """The arrays, with those that repeat replaced by their set."""
    families = defaultdict(list)
    for array in arrays:
        families[_pattern(array.name)].append(array)
    gathered = []
    for name, members in families.items():
        whole = as_one_set(name, members, fits)
        gathered += members if whole is None else [whole]
    return gathered
