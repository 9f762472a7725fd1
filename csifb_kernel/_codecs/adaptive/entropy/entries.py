"""What this stage is told of the coefficients: a list of them, by rising level.

An entry packs a coefficient's level (its expected energy, in quarter octaves below 1), its
position, and two groups that it belongs to. A large coefficient makes larger ones likely in both.
"""

from typing import NamedTuple

import numpy as np

from ...._compute.buffers import zeros
from ...._compute.jit import inline
from ...._compute.products import clear
from ...._compute.vector import at
from .law import context_of

NUM_LEVELS = 382


class Scan(NamedTuple):
    entries: np.ndarray
    counts: np.ndarray  # of the entries at each level
    biases: np.ndarray  # per group: what its coefficients so far add to a context


def new_scan(size: int, num_groups: int) -> Scan:
    return Scan(zeros(size, np.int64), zeros(NUM_LEVELS, np.int64), zeros(num_groups, np.int64))


@inline
def entry_of(level: int, position: int, group: int, other_group: int) -> int:
    return level << 52 | position << 32 | group << 16 | other_group


@inline
def level_of(entry: int) -> int:
    return entry >> 52


@inline
def position_of(entry: int) -> int:
    return entry >> 32 & 0xFFFFF


@inline
def context_for(scan: Scan, entry: int, step: int) -> int:
    return context_of(
        step - level_of(entry), at(scan.biases, entry >> 16 & 0xFFFF) + at(scan.biases, entry & 0xFFFF)
    )


@inline
def adapt(scan: Scan, entry: int, nudge: int) -> None:
    scan.biases[np.uint64(entry >> 16 & 0xFFFF)] += nudge
    scan.biases[np.uint64(entry & 0xFFFF)] += nudge


@inline
def forget(scan: Scan) -> None:
    clear(scan.biases, 0, len(scan.biases))
