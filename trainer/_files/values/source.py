"""From a file's numbers to channels, with the checks that look at the numbers."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from csifb_kernel import CsifbError

from ..._channels.blocks import block_slices, report_peaks
from ..._channels.gaps import Skipping, choose_rows, name_missing
from ..._channels.meaning import are_taps
from ..axes.arranged import Arranged
from ..stored import Warn
from .guards import find_guards, spell_subcarriers
from .offset import Offset, find_offset, remove_offset
from .parts import CARTESIAN, Parts, to_complex


@dataclasses.dataclass(frozen=True)
class Source:
    """Rows of a file, without the dropped subcarriers and the offset, as complex numbers."""

    numbers: Arranged
    dropped: list[int]
    offset: Offset = 0
    parts: Parts = CARTESIAN

    def __post_init__(self) -> None:
        count = self.numbers.shape[-1]
        if self.dropped and (self.dropped[-1] >= count or len(self.dropped) == count):
            raise CsifbError(
                f"its subcarriers are 0 to {count - 1}: --drop-subcarriers must name some of those, not all"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.numbers.shape[:-1], self.numbers.shape[-1] - len(self.dropped))

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        block = self.numbers[rows]
        block = np.delete(block, self.dropped, axis=-1) if self.dropped else block
        return to_complex(remove_offset(block, self.offset) if self.offset else block, self.parts)

    def blocks(self) -> Iterator[np.ndarray]:
        return (self[rows] for rows in block_slices(self.shape))

    def extremes(self) -> tuple[float, float]:
        numbers = (part[np.isfinite(part)] for block in self.blocks() for part in (block.real, block.imag))
        ends = [end for part in numbers if part.size for end in (part.min(), part.max())]
        return min(ends), max(ends)

    def name_in_file(self, subcarriers: np.ndarray) -> str:
        """These and the dropped ones, as --drop-subcarriers would have them."""
        kept = np.delete(np.arange(self.numbers.shape[-1]), self.dropped)
        return spell_subcarriers(sorted([*kept[subcarriers], *self.dropped]))


def check_offset(name: str, source: Source, probe: np.ndarray, is_paired: bool, warn: Warn) -> None:
    """Real pairs are refused. Complex numbers were hardly scaled for a network, so they get a warning."""
    guards, _ = find_guards(probe.reshape(-1, *probe.shape[-2:]))
    # Only pairs are worth another walk through the file.
    extremes = source.extremes if is_paired else lambda: (0.0, 0.0)
    finding = find_offset(name, np.delete(probe, guards, axis=-1), extremes)
    if finding and finding.is_certain and is_paired:
        raise CsifbError(finding.message)
    if finding and (finding.is_certain or is_paired):
        warn(finding.message)


def check_guards(source: Source, probe: np.ndarray, warn: Warn) -> None:
    guards, how = find_guards(probe.reshape(-1, *probe.shape[-2:]))
    if len(guards) and not are_taps(probe):
        listed = source.name_in_file(guards)
        warn(
            f"subcarriers {listed} (counting from 0) {how}, like guards, and distort every score: "
            f"add --drop-subcarriers {listed} to leave them out, in training too"
        )


def usable_rows(source: Source, skip_bad: Skipping, warn: Warn) -> np.ndarray:
    largest = np.concatenate([report_peaks(block) for block in source.blocks()])
    if not np.any((largest > 0) & np.isfinite(largest)):
        blank = ~np.isfinite(next(source.blocks())).reshape(-1, source.shape[-1]).any(axis=0)
        remedy = "check how the file was made"
        if blank.any() and not blank.all():
            remedy = f"add --drop-subcarriers {source.name_in_file(blank)}, as those hold no numbers"
        raise CsifbError(f"no channel is usable ({name_missing(largest)}): {remedy}")
    return choose_rows(largest, skip_bad, warn)
