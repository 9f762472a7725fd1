"""Two real arrays that together are one complex array."""

import dataclasses
import itertools
import re

from csifb_kernel import CsifbError

from ..stored import Priority, Stored, join_parts
from ..values.parts import AMPLITUDE, CARTESIAN, DB, DEGREES, PHASE, Parts

_CARTESIAN_WORDS = (
    *itertools.product(("real", "re"), ("imag", "imaginary", "im")),
    *itertools.product(("i", "inphase", "in-phase", "in phase", "in_phase"), ("q", "quadrature")),
    ("r", "i"),
)
_AMPLITUDE_WORDS = {"abs", "amp", "ampl", "amplitude", "db", "gain", "mag", "magnitude", "mod", "modulus"}
_PHASE_WORDS = {"ang", "angle", "arg", "deg", "degree", "ph", "pha", "phase", "phi", "phs", "rad", "theta"}
_PLAIN_UNITS = {"lin", "linear", "radian"}
_RUN_TOGETHER = r"(amplitude|magnitude|phase|angle|^abs|abs$|amp$|mag$(?<!imag))"


def _words(name: str) -> list[str]:
    """'csiAmp_dB' has the words csi, amp and db."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("dB", " db ").replace("\xb0", " deg ")).lower()
    words = [part for word in re.findall(r"[^\W\d_]+|\d+", spaced) for part in re.split(_RUN_TOGETHER, word)]
    return [word if word in ("abs", "modulus", "phs") else word.removesuffix("s") for word in words if word]


def _polar_parts(first: str, second: str) -> tuple[str, str] | None:
    """What two arrays hold, if their names differ only in words for an amplitude and a phase."""
    size, turn = set(_words(first)) - _PLAIN_UNITS, set(_words(second)) - _PLAIN_UNITS
    if size - turn and turn - size and size - turn <= _AMPLITUDE_WORDS and turn - size <= _PHASE_WORDS:
        return DB if "db" in size - turn else AMPLITUDE, DEGREES if {"deg", "degree"} & turn else PHASE
    return None


def pair(first: Stored, second: Stored) -> Stored:
    if first.shape != second.shape or first.is_complex or second.is_complex:
        raise CsifbError(f"{first} and {second} are not two real arrays of one shape: check --var")
    if _polar_parts(second.name, first.name):
        first, second = second, first
    polar = _polar_parts(first.name, second.name)
    return dataclasses.replace(
        first,
        name=f"{first.name},{second.name}",
        is_complex=True,
        read=lambda window: join_parts(first.read(window), second.read(window)),
        parts=polar or CARTESIAN,
        # An amplitude and a phase are often saved beside the complex array that they came from.
        priority=max(first.priority, second.priority, Priority.RESERVE if polar else Priority.USUAL),
    )


def _imaginary_names(name: str) -> list[str]:
    """What the other half would be called, in lower case, if `name` is a real part."""
    name = name.lower()
    return [
        name[: found.start()] + imag + name[found.end() :]
        for real, imag in _CARTESIAN_WORDS
        for found in re.finditer(rf"{real}(?![a-z])|(?<![a-z]){real}", name)
    ]


def parts_named(first: str, second: str) -> Parts | None:
    """What two names say that they hold, in their order, if they are the halves of one complex number."""
    for one, other, way in ((first, second, 1), (second, first, -1)):
        parts = CARTESIAN if other.lower() in _imaginary_names(one) else _polar_parts(one, other)
        if parts:
            return parts if way == 1 else (parts[1], parts[0])
    return None


def find_pairs(arrays: list[Stored]) -> list[tuple[Stored, Stored]]:
    """The real arrays whose names make them halves of one, each in at most one pair."""
    reals = {array.name.lower(): array for array in arrays if not array.is_complex}
    phases = [array for array in reals.values() if _PHASE_WORDS.intersection(_words(array.name))]
    unpaired, pairs = {array.name for array in reals.values()}, []
    for first in reals.values():
        partners = [reals[name] for name in _imaginary_names(first.name) if name in reals]
        if _AMPLITUDE_WORDS.intersection(_words(first.name)):
            partners += [phase for phase in phases if _polar_parts(first.name, phase.name)]
        for second in partners:
            if second.shape == first.shape and {first.name, second.name} <= unpaired:
                unpaired -= {first.name, second.name}
                pairs.append((first, second))
    return pairs
