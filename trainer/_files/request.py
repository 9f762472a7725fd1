"""Opening a file as the options say: its format, then the variable, the axes and the values."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

from csifb_kernel import CsifbError
from csifb_kernel._format.disk import naming

from .._channels.blocks import probe
from .._channels.meaning import lack_phase
from . import csinet
from .axes.arranged import Arranged
from .axes.flat import flat_splits
from .axes.guess import guess_axes
from .axes.named import name_axes, parse_words
from .axes.roles import COMPLEX, Expected, Roles, spell
from .axes.split import Word
from .formats import list_arrays, raw
from .stored import Stored, Warn, damage
from .values.offset import Offset
from .values.parts import CARTESIAN, Parts, are_twin_magnitudes, no_phase, refuse_if_polar, with_units
from .values.source import Source, check_guards, check_offset
from .variables.choose import choose_variable


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    with naming(path):
        try:
            yield
        except (CsifbError, Warning):
            raise
        except Exception as error:  # the parsers of these formats raise a dozen kinds on a damaged file
            raise CsifbError(damage(error)) from error


@dataclasses.dataclass(frozen=True)
class Request:
    """All that it takes to open a file again. None leaves a choice to the reader."""

    path: Path
    expected: Expected
    var: str | None
    words: list[Word] | None
    is_csinet: bool
    raw_type: str | None
    parts: Parts | None
    offset: Offset | None
    dropped: list[int]

    def open(self, warn: Warn) -> tuple[Source, str]:
        """The channels, and a line on where they come from."""
        stored = self._find_array(warn)
        shaped, roles = self._find_axes(stored, warn)
        source = Source(Arranged(shaped, roles), self.dropped)
        source = self._find_values(stored, source, COMPLEX in roles or stored.parts is not None, warn)
        origin = f"{stored} as {spell(shaped, roles)}"
        return source, origin if source.parts == CARTESIAN else f"{origin}, from {' and '.join(source.parts)}"

    def _find_array(self, warn: Warn) -> Stored:
        if self.raw_type is not None:
            is_interleaved = all(role != COMPLEX for role, _ in self.words or [])
            return raw.describe(self.path, self.raw_type, is_interleaved)
        arrays = list_arrays(self.path)
        if self.is_csinet:
            return csinet.as_channels(
                choose_variable(arrays, self.var, csinet.has_shape, csinet.has_shape, warn)
            )
        chosen = choose_variable(
            arrays,
            self.var,
            self.expected.could_hold,
            lambda array: len(array.long_axes) > 1 and bool(flat_splits(array, self.expected)),
            warn,
        )
        if self.offset is None:
            csinet.refuse_if_csinet(chosen)
        return chosen

    def _find_axes(self, array: Stored, warn: Warn) -> tuple[Stored, Roles]:
        if self.is_csinet:
            if not self.expected.fits(array.shape, csinet.ROLES):
                raise CsifbError(
                    f"CsiNet's channels are 32 x 32, without {self.expected}: train on them with --array 32x1"
                )
            return array, csinet.ROLES
        words = parse_words(array.axes) if self.words is None and array.axes else self.words
        return (
            guess_axes(array, self.expected, warn)
            if words is None
            else name_axes(array, words, self.expected)
        )

    def _find_values(self, array: Stored, plain: Source, is_paired: bool, warn: Warn) -> Source:
        name, numbers = str(array), probe(plain)
        parts = self.parts or array.parts or CARTESIAN
        is_cartesian = set(parts) == set(CARTESIAN)
        if len(numbers) and self.parts is None and not is_cartesian:
            parts = with_units(name, parts, numbers, warn)
        if len(numbers) and self.offset is None and is_cartesian and not self.is_csinet:
            if is_paired and self.parts is None:
                refuse_if_polar(name, numbers)
            is_real = not is_paired and lack_phase(numbers)
            # An axis of length 2 may as well count UE antennas.
            is_twin = is_paired and not (self.parts or array.parts) and are_twin_magnitudes(numbers)
            if (is_real or is_twin) and self.words is None:
                raise no_phase(array)
            if not is_real:
                check_offset(name, plain, numbers, is_paired, warn)
        source = dataclasses.replace(plain, offset=self.offset or 0, parts=parts)
        numbers = probe(source) if source != plain else numbers
        if len(numbers):
            check_guards(source, numbers, warn)
        return source
