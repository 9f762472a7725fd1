"""One numeric array in a file, whatever the format."""

import dataclasses
import enum
import math
from collections.abc import Callable

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._errors import printable

Window = tuple[slice, ...]
Warn = Callable[[str], None]
# Deflate cannot shrink data by more than this.
MOST_COMPRESSION = 1032
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))


class Priority(enum.IntEnum):
    USUAL = 0
    RESERVE = 1  # taken unasked only if no usual array could be the channels
    ALIAS = 2  # a second name for an array: never taken unasked


@dataclasses.dataclass(frozen=True)
class Stored:
    name: str
    shape: tuple[int, ...]  # as the tool that wrote the file shows it
    is_complex: bool
    from_matlab: bool  # or Octave: these put samples last
    read: Callable[[Window], np.ndarray]
    axes: str | None = None  # if the file names them
    parts: tuple[str, str] | None = None  # what two real arrays hold, if they were joined into this one
    cell_axis: int | None = None  # the axis along which cells or groups were joined
    priority: Priority = Priority.USUAL
    caveat: str | None = None  # a warning for whoever takes this array
    fault: str | None = None  # why it cannot be read

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, side in enumerate(self.shape) if side != 1]

    def __str__(self) -> str:
        kind = "complex" if self.is_complex else "real"
        return f"{printable(self.name)} ({' x '.join(map(str, self.shape)) or 'scalar'}, {kind})"


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "fiu"}
    for real, imag in _PART_NAMES:
        if fields.keys() == {real, imag}:
            return fields[real], fields[imag]
    return None


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "cfiu" or _part_fields(dtype) is not None


def holds_numbers(dtype: np.dtype) -> bool:
    return is_numeric(dtype) or any(holds_numbers(dtype[field].base) for field in dtype.names or ())


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    joined = real.astype(np.result_type(real, imag, np.complex64))
    joined.imag = imag
    return joined


def stored(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[Window], np.ndarray],
    *,
    from_matlab: bool,
) -> Stored:
    """Describe an array, reading records of a real and an imaginary field as complex numbers."""
    fields = _part_fields(dtype)

    def read_numbers(window: Window) -> np.ndarray:
        values = read(window)
        return values if fields is None else join_parts(values[fields[0]], values[fields[1]])

    return Stored(name, shape, dtype.kind == "c" or fields is not None, from_matlab, read_numbers)


def arrays_in(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[Window], np.ndarray],
    *,
    from_matlab: bool,
) -> list[Stored]:
    """The array if it is numbers, or else each numeric field of its records."""
    if is_numeric(dtype):
        return [stored(name, shape, dtype, read, from_matlab=from_matlab)]

    def in_field(field: str) -> list[Stored]:
        def read_field(window: Window) -> np.ndarray:
            within = (slice(None),) * len(shape) + window[len(shape) :]
            return read(window[: len(shape)])[field][within]

        whole = shape + dtype[field].shape
        return arrays_in(f"{name}.{field}", whole, dtype[field].base, read_field, from_matlab=from_matlab)

    fields = (array for field in dtype.names or () for array in in_field(field))
    return [dataclasses.replace(array, priority=Priority.RESERVE) for array in fields]


def in_memory(name: str, array: np.ndarray, *, from_matlab: bool) -> Stored:
    return stored(name, array.shape, array.dtype, array.__getitem__, from_matlab=from_matlab)


def damage(error: Exception) -> str:
    """The cause and the remedy for whatever a parser raised."""
    if isinstance(error, CsifbError):
        return str(error)
    if isinstance(error, MemoryError):
        return "it does not fit in memory: save it as .npy or HDF5, which are read in blocks"
    return f"it is damaged ({type(error).__name__}: {error}): copy or save it again"


def unreadable(name: str, fault: str) -> Stored:
    """A place holder, so that one bad variable leaves the others usable."""

    def refuse(_window: Window) -> np.ndarray:
        raise CsifbError(fault)

    return Stored(name, (), False, False, refuse, fault=fault)


def check_claim(name: str, shape: tuple[int, ...], item_bytes: int, available: int) -> None:
    """Refuse a header that promises more than the file can hold, before anything is allocated."""
    if min(shape, default=0) < 0 or math.prod(shape) * item_bytes > available:
        raise CsifbError(
            f"the header of {name} claims {' x '.join(map(str, shape))} values, more than the file holds. "
            "It is cut short or was never written in full: copy or save it again"
        )
