"""Guard subcarriers, which capture tools fill with zeros, constants or junk."""

import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number
from csifb_kernel._format.geometry import MAX_SUBCARRIERS

from ..axes.smoothness import SMOOTH, correlation, phases_of

_FAR_ABOVE = 30  # times the median subcarrier's power: fading alone does not get there
_FAR_BELOW = 10  # times less than a band that stands far above the rest
_LEAST_ENTRIES = 6  # on a subcarrier, since fewer coarse numbers could be equal by chance


def parse_subcarriers(listed: Any) -> list[int]:
    """From "0-5,32" or from numbers."""
    name, last = "each subcarrier to drop", MAX_SUBCARRIERS - 1
    if not isinstance(listed, str):
        numbers = listed if isinstance(listed, Iterable) else [listed]
        return sorted({whole_number(name, number, 0, last) for number in numbers})
    dropped: set[int] = set()
    for word in listed.replace(",", " ").split():
        found = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise CsifbError(f"{listed!r} is not a list of subcarriers: write it as 0-5,32, counting from 0")
        dropped.update(range(int(found[1]), whole_number(name, int(found[2] or found[1]), 0, last) + 1))
    return sorted(dropped)


def spell_subcarriers(subcarriers: Iterable[int]) -> str:
    runs = itertools.groupby(enumerate(subcarriers), lambda pair: pair[1] - pair[0])
    lists = ([str(number) for _, number in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(run) for run in lists)


def _mostly(found: np.ndarray) -> np.ndarray:
    return found.mean(axis=0) > 0.5


def _is_smooth(probe: np.ndarray, subcarriers: np.ndarray) -> bool:
    return abs(correlation(phases_of(probe[..., subcarriers]), 2)) > SMOOTH


def find_guards(probe: np.ndarray) -> tuple[np.ndarray, str]:
    """The subcarriers of [channel, antenna, subcarrier] that differ in kind from the rest, and how."""
    size = np.abs(probe / np.abs(probe).max(axis=(1, 2), keepdims=True).clip(np.finfo(probe.dtype).tiny))
    power = np.mean(size**2, axis=1)
    constant = np.zeros(probe.shape[2], bool)
    for axis in (0, 1):  # over channels, or over antennas
        same = np.all(probe == probe.take([0], axis), axis=(0, 1))
        if probe.shape[axis] > 1 and probe[..., 0].size >= _LEAST_ENTRIES and not same.all():
            constant |= same
    # A pure line of sight is constant where its phase ramp starts, at the power of all the others.
    constant &= ~np.all(np.isclose(size, np.median(size, axis=2, keepdims=True), 1e-4, 0), axis=(0, 1, 2))
    if constant.all():  # some over channels and the others over antennas
        return np.zeros(0, int), ""
    loud = ~constant & _mostly(power > _FAR_ABOVE * np.median(power[:, ~constant], axis=1, keepdims=True))
    empty = np.zeros_like(loud)
    if _is_smooth(probe, loud) and not _is_smooth(probe, ~loud & ~constant):  # a narrow band, and only noise
        level = np.median(power[:, loud], axis=1, keepdims=True)
        loud, empty = empty, ~constant & _mostly(power < level / _FAR_BELOW)
    kinds = {"are constant": constant, "stand far above the rest": loud, "hold only noise": empty}
    how = " or ".join(kind for kind, found in kinds.items() if found.any())
    return np.flatnonzero(constant | loud | empty), how
