"""What an axis can mean, and the orders that tools keep."""

import itertools
import math
from dataclasses import dataclass

from ..stored import Stored

SAMPLE, REPORT, UE_ANTENNA = "sample", "report", "ue_antenna"
ANTENNA, SUBCARRIER, COMPLEX = "antenna", "subcarrier", "complex"
CELL = "cell"  # samples too, but they vary slowest wherever the axis stands
Roles = tuple[str, ...]

# By the number of axes.
ORDERS: dict[int, Roles] = {
    3: (SAMPLE, ANTENNA, SUBCARRIER),
    4: (SAMPLE, UE_ANTENNA, ANTENNA, SUBCARRIER),
    5: (SAMPLE, REPORT, UE_ANTENNA, ANTENNA, SUBCARRIER),
}
MATLAB_ORDERS: dict[int, Roles] = {
    3: (ANTENNA, SUBCARRIER, SAMPLE),
    4: (UE_ANTENNA, ANTENNA, SUBCARRIER, SAMPLE),
    5: (UE_ANTENNA, ANTENNA, SUBCARRIER, REPORT, SAMPLE),
}
HOW = "--axes, one word per axis from sample, report, ue_antenna, antenna, subcarrier and complex"


def size_of(role: str, shape: tuple[int, ...], roles: Roles) -> int:
    return math.prod(side for side, its_role in zip(shape, roles, strict=True) if its_role == role)


def spread(array: Stored, named: dict[int, str]) -> Roles:
    """Roles for all axes. An axis of length 1 may as well count samples."""
    return tuple(named.get(axis, SAMPLE) for axis in range(len(array.shape)))


def spell(array: Stored, roles: Roles) -> str:
    """What to write after --axes for this reading."""
    if {REPORT, UE_ANTENNA} & set(roles):  # these shape the result even at a length of 1
        return ",".join(roles)
    return ",".join(roles[axis] for axis in array.long_axes)


def is_label(text: object) -> bool:
    """Whether a file's own note on its axes is in our words."""
    return isinstance(text, str) and sorted(text.split(",")) in map(sorted, ORDERS.values())


@dataclass(frozen=True)
class Expected:
    """The sizes in the file that the model or the panel fixes."""

    num_antennas: int | None
    num_subcarriers: int | None

    @property
    def sizes(self) -> dict[str, int]:
        sizes = {ANTENNA: self.num_antennas, SUBCARRIER: self.num_subcarriers}
        return {role: size for role, size in sizes.items() if size is not None}

    def fits(self, shape: tuple[int, ...], roles: Roles) -> bool:
        return all(size_of(role, shape, roles) == size for role, size in self.sizes.items())

    def could_hold(self, array: Stored) -> bool:
        sides = [side for side in array.shape if side != 1]
        if not array.is_complex:
            if 2 not in sides:
                return False
            sides.remove(2)
        return len(sides) >= 2 and all(size in sides for size in self.sizes.values() if size != 1)

    def divides(self, array: Stored) -> bool:
        return array.size % math.prod(self.sizes.values()) == 0

    def mismatch(self, array: Stored) -> str | None:
        """If one size is there and the other is not. Every convention puts subcarriers after antennas."""
        sides = [array.shape[axis] for axis in array.long_axes]
        neighbours = list(itertools.pairwise(sides))
        found = [pair for pair in neighbours if pair[0] == self.num_antennas][-1:]
        if not found and self.num_antennas not in [x * y for x, y in neighbours]:  # a panel's two sides
            found = [pair for pair in neighbours if pair[1] == self.num_subcarriers]
        if not found or self.num_subcarriers is None or set(self.sizes.values()) <= set(sides):
            return None
        return (
            f"{array} has {Expected(*found[0])}, and the model needs {self}. Train a model on channels of "
            "this size, or check the file"
        )

    def __str__(self) -> str:
        named = " and ".join(f"{size} {role}s" for role, size in self.sizes.items())
        return named or "antennas and subcarriers"
