"""The tables of one axis's classes."""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel, loop_kernel
from ...._compute.simd.vector import LANES, at
from ...._compute.structs.arena import Room, take
from ...._compute.structs.packing import flat
from ...._format.reader import Reader, integer
from ...._format.sections import TABLE, U8, Section, parse_array, parse_table, read
from ..transform.classes import MOST_ATTENUATION, Axis, first_profile, precision_at, variance_of
from .bases import HALF_ROOT_2, StoredBases, bases_work_bytes, parse_bases, read_bases

_MOST_CLASS_BITS = 6


class StoredAxis(NamedTuple):
    bits: int
    bases: StoredBases
    is_panel: bool  # from version 4 on those are stored folded, which for plane waves makes them real
    attenuations: Section  # [class, profile, length]. Before version 4 the profile comes first
    num_profiles: int
    length: int


@kernel
def parse_axis(reader: Reader, size: int, length: int, max_rank: int, is_panel: bool) -> StoredAxis:
    bits, num_profiles = (
        integer(reader, "class index width", 0, _MOST_CLASS_BITS),
        first_profile(max_rank + 1),
    )
    bases, name = parse_bases(reader, "class bases", (1 << bits, size, size)), "class variances"
    if reader.version < 4:
        attenuations = parse_array(reader, name, U8, 0, MOST_ATTENUATION, num_profiles * length << bits)
    else:
        attenuations = parse_table(reader, name, 0, MOST_ATTENUATION, (1 << bits, num_profiles, length))
    return StoredAxis(bits, bases, is_panel, attenuations, num_profiles, length)


@inline
def _unfolded(bases: np.ndarray, first: int, row: int) -> complex:
    """An entry of the column that starts at `first`."""
    size, mirror = bases.shape[1], min(row, bases.shape[1] - 1 - row)
    if 2 * row + 1 == size:
        return complex(at(bases, first + (size - 1) * size))
    difference = at(bases, first + (size // 2 + mirror) * size) * (-1j if row == mirror else 1j)
    return complex(at(bases, first + mirror * size) + difference) * HALF_ROOT_2


@loop_kernel
def _fill_classes(
    stored: StoredAxis,
    bases: np.ndarray,
    attenuations: np.ndarray,
    is_transposed: bool,
    tables: np.ndarray,
    profiles: np.ndarray,
) -> bool:
    """Returns whether it has written them as real."""
    is_compact, is_real = stored.attenuations.form == TABLE, not stored.is_panel
    for index in range(bases.size):
        is_real &= at(bases, index).imag == 0
    (count, size, _), num_profiles, length = bases.shape, stored.num_profiles, stored.length
    for choice in range(count):
        for row in range(size):
            for column in range(size):
                first = choice * size * size + column
                is_folded = stored.is_panel and is_compact
                entry = _unfolded(bases, first, row) if is_folded else at(bases, first + row * size)
                entry = entry * (1 + 1j) if is_real else entry if is_transposed else entry.conjugate()
                place = column * size + row if is_transposed else row * size + column
                tables[choice * size * size + place] = entry
        for profile in range(num_profiles):
            source = (choice * num_profiles + profile if is_compact else profile * count + choice) * length
            for place in range(length):
                profiles[(profile * count + choice) * length + place] = at(attenuations, source + place)
    return is_real


@loop_kernel
def _fill_precisions(axis: Axis, water: float, inverses: np.ndarray) -> None:
    """Each class's R^-1 and log det R. Its misfit to a covariance C is tr(R^-1 C) + log det R.

    That is the Gaussian negative log-likelihood. Directions below `water` times the mean get no bits,
    so `water` is added to R's eigenvalues to keep them from counting.
    """
    bases, size = axis.bases, len(inverses)
    for choice in range(len(bases)):
        first, whole, index = choice * axis.attenuations.shape[2], 0.0, 0
        for place in range(size):
            whole += variance_of(at(axis.attenuations, first + place))
        for place in range(size):
            inverses[place] = 1 / (variance_of(at(axis.attenuations, first + place)) / whole + water / size)
            axis.constants[choice] -= math.log(at(inverses, place))
        for row in range(choice * size, (choice + 1) * size):
            for column in range(choice * size, row + 1):
                entry = 0j
                for place in range(size):
                    product = at(bases, row * size + place).conjugate() * at(bases, column * size + place)
                    entry += product * at(inverses, place)
                weight = (1 + (column < row)) / (1 + axis.is_real)
                axis.precisions[precision_at(axis, choice, index)] = entry * weight
                index += 1


@inline
def _count_precisions(count: int, size: int) -> int:
    return count * size * (size + 1) // 2 + LANES


@kernel
def new_axis(
    data: np.ndarray, stored: StoredAxis, water: float, encoding: bool, room: Room, work: Room
) -> Axis:
    count, size, _ = stored.bases.shape
    bases = take(room, stored.bases.shape, np.complex64)
    attenuations = take(room, (stored.num_profiles, count, stored.length), np.uint8)
    precisions = take(room, (_count_precisions(count, size) * encoding,), np.complex64)
    constants, numbers = take(room, (count * encoding,), np.float64), read(data, stored.attenuations, work)
    is_real = _fill_classes(
        stored, read_bases(data, stored.bases, work), numbers, not encoding, flat(bases), flat(attenuations)
    )
    axis = Axis(bases, not encoding, is_real, attenuations, precisions, constants)
    if encoding:
        _fill_precisions(axis, water, take(work, (size,), np.float64))
    return axis


@kernel
def axis_bytes(stored: StoredAxis, encoding: bool) -> tuple[int, int]:
    """What `new_axis` takes of its two rooms."""
    (count, size, _), num_attenuations = stored.bases.shape, stored.attenuations.size
    tables = (
        8 * (count * size * size + (_count_precisions(count, size) + count) * encoding) + num_attenuations
    )
    return tables, bases_work_bytes(stored.bases) + 4 * (num_attenuations + stored.length) + 8 * size


@loop_kernel
def _median_level(attenuations: np.ndarray, first: int, levels: np.ndarray) -> float:
    _, count, length = attenuations.shape
    for choice in range(count):
        whole = late = 0.0
        for place in range(length):
            share = variance_of(at(attenuations, choice * length + place))
            whole, late = whole + share, late + share * (place >= first)
        level, place = late / (length - first) / (whole / length), choice
        while place and at(levels, place - 1) > level:  # an insertion sort
            levels[place], place = at(levels, place - 1), place - 1
        levels[place] = level
    return float(at(levels, (count - 1) // 2) + at(levels, count // 2)) / 2


@kernel
def level_from(axis: Axis, first: int, work: Room) -> float:
    """The power that a first layer usually has in the directions from there on, over its mean power."""
    return _median_level(axis.attenuations, first, take(work, (len(axis.bases),), np.float64))
