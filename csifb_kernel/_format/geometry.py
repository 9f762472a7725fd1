"""The size of a channel, and the limits on it and on the feedback."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .._errors import CsifbError, whole_number

MAX_ANTENNAS = 1024
MAX_SUBCARRIERS = 8192
MAX_ENTRIES = 1 << 22
MAX_BITS = 16384
MAX_UE_ANTENNAS = 8
MAX_RANK = 4
BITS_PER_LAYER = 24  # the least

# Input holds layers, not a channel, if its rows' Gram matrix is this near to a multiple of the identity.
# 8-bit values are within 0.016. A crossed pair of UE antennas in line of sight can come within 0.03.
LAYERS_TOLERANCE = 0.025
LAYERS_TAPER = 0.7  # from one such row's weight to the next: far enough below 1 that rounding swaps none


def check_array(array: Any) -> tuple[int, int]:
    """The panel as (nx, ny)."""
    try:
        num_x, num_y = array
    except (TypeError, ValueError):
        raise CsifbError(f"array must be a pair such as (8, 8) or (32, 1), not {array!r}") from None
    side = "each side of the array"
    return whole_number(side, num_x, 1, MAX_ANTENNAS), whole_number(side, num_y, 1, MAX_ANTENNAS)


OUTSIDE_LIMITS = (
    f"{{}} antennas x {{}} subcarriers is outside the limits: use 1 to {MAX_ANTENNAS} antennas, 1 to "
    f"{MAX_SUBCARRIERS} subcarriers and at most {MAX_ENTRIES} entries in all"
)


def check_size(num_antennas: int, num_subcarriers: int) -> None:
    if not (
        1 <= num_antennas <= MAX_ANTENNAS
        and 1 <= num_subcarriers <= MAX_SUBCARRIERS
        and num_antennas * num_subcarriers <= MAX_ENTRIES
    ):
        raise CsifbError(OUTSIDE_LIMITS.format(num_antennas, num_subcarriers))


def payload_size(bits: int) -> int:
    return (bits + 7) // 8


class Sides(NamedTuple):
    """A `Geometry` as kernels take it."""

    num_x: int
    num_y: int
    num_subcarriers: int


@dataclass(frozen=True)
class Geometry:
    array: tuple[int, int]
    num_subcarriers: int

    def __post_init__(self) -> None:
        check_size(*self.shape)

    @property
    def num_antennas(self) -> int:
        return self.array[0] * self.array[1]

    @property
    def shape(self) -> tuple[int, int]:
        return self.num_antennas, self.num_subcarriers

    @property
    def size(self) -> int:
        return self.num_antennas * self.num_subcarriers

    @property
    def sides(self) -> Sides:
        return Sides(*self.array, self.num_subcarriers)
