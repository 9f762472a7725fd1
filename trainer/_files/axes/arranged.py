"""Reading rows of channels from an array whose axes are known."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._format.geometry import check_size

from ..stored import Stored, Window, join_parts
from .roles import CELL, COMPLEX, ORDERS, REPORT, SAMPLE, UE_ANTENNA, Roles, size_of

_SLOWEST_FIRST = (COMPLEX, CELL, *ORDERS[5])


def _windows(start: int, stop: int, sides: Sequence[int]) -> Iterator[Window]:
    """Boxes that cover a range of the flattened sample axes, in order."""
    if not sides:
        yield ()
        return
    inner = math.prod(sides[1:])
    while start < stop:
        index, offset = divmod(start, inner)
        whole = 0 if offset else (stop - start) // inner
        end = start + whole * inner if whole else min(stop, (index + 1) * inner)
        if whole:
            yield (slice(index, index + whole), *[slice(None)] * (len(sides) - 1))
        else:
            yield from (
                (slice(index, index + 1), *rest) for rest in _windows(offset, end - index * inner, sides[1:])
            )
        start = end


class Arranged:
    """A stored array, read as complex numbers in one of the `ORDERS`."""

    def __init__(self, array: Stored, roles: Roles) -> None:
        self._array, self._roles = array, roles
        self._order = sorted(range(len(roles)), key=lambda axis: _SLOWEST_FIRST.index(roles[axis]))
        self._sample_axes = [axis for axis in self._order if roles[axis] in (CELL, SAMPLE)]
        self._sample_sides = [array.shape[axis] for axis in self._sample_axes]
        _, *inner = ORDERS[5 if REPORT in roles else 4 if UE_ANTENNA in roles else 3]
        self.shape = (math.prod(self._sample_sides), *(size_of(role, array.shape, roles) for role in inner))
        check_size(*self.shape[-2:])
        if 0 in self.shape:
            raise CsifbError(f"{array} holds no channel: save at least one")
        corner = array.read((slice(1),) * len(roles))
        single = np.result_type(corner, np.complex64) == np.complex64
        self.dtype = np.dtype(np.complex64 if single else np.complex128)

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        pieces = []
        for box in _windows(*rows.indices(self.shape[0])[:2], self._sample_sides):
            limits = dict(zip(self._sample_axes, box, strict=True))
            window = tuple(limits.get(axis, slice(None)) for axis in range(len(self._roles)))
            values = self._array.read(window).transpose(self._order)
            values = join_parts(values[0], values[1]) if COMPLEX in self._roles else values
            pieces.append(np.ascontiguousarray(values, self.dtype).reshape(-1, *self.shape[1:]))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
