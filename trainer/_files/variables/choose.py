"""The one array that is the channels: by its name, or because no other could be."""

import os
import re
from collections.abc import Callable

from csifb_kernel import CsifbError

from ..stored import Priority, Stored, Warn
from .nested import EVERY_CELL, as_one_set, gather
from .pairs import find_pairs, pair

Test = Callable[[Stored], bool]
_MOST_LISTED = 20


def _listing(arrays: list[Stored]) -> str:
    return "; ".join(map(str, arrays[:_MOST_LISTED])) + ("; ..." if len(arrays) > _MOST_LISTED else "")


def _canonical(name: str) -> str:
    return name.strip().strip("/").replace("/", ".").replace(EVERY_CELL, "")


def _with_pairs_joined(arrays: list[Stored]) -> list[Stored]:
    pairs = find_pairs(arrays)
    halves = {half.name for both in pairs for half in both}
    return [array for array in arrays if array.name not in halves] + [pair(*both) for both in pairs]


def _named(arrays: list[Stored], var: str) -> Stored | None:
    by_name, wanted = {_canonical(array.name): array for array in arrays}, _canonical(var)
    if wanted in by_name and (by_name[wanted].is_complex or by_name[wanted].fault):
        return by_name[wanted]
    pairs = find_pairs(arrays)
    for both in pairs:  # a half stands for its pair
        if wanted in (_canonical(half.name) for half in both):
            return pair(*both)
    if wanted in by_name:
        return by_name[wanted]
    for comma in (index for index, letter in enumerate(var) if letter == ","):  # names may have commas too
        first, second = _canonical(var[:comma]), _canonical(var[comma + 1 :])
        if first in by_name and second in by_name:
            return pair(by_name[first], by_name[second])
    for both in pairs:
        stem = os.path.commonprefix([_canonical(half.name) for half in both])  # noqa: RUF071 (not paths)
        if wanted == stem.rstrip("_."):
            return pair(*both)
    return None


def _matching(arrays: list[Stored], var: str, fits: Test) -> Stored | None:
    """The set of all whose names fit a pattern with *."""
    pattern = re.compile(".*".join(map(re.escape, _canonical(var).split("*"))))
    members = [array for array in arrays if pattern.fullmatch(_canonical(array.name))]
    return members[0] if len(members) == 1 else as_one_set(var, members, fits)


def _candidates(arrays: list[Stored], fits: Test, fits_if_flat: Test) -> list[Stored]:
    usual = [array for array in arrays if array.priority == Priority.USUAL]
    for pool in (usual, arrays):
        if candidates := list(filter(fits, pool)):
            break
    # If nothing fits, a lone matrix still gets the more exact complaint about its axes.
    matrices = [array for array in pool if sum(side > 1 for side in array.shape) > 1]
    candidates = candidates or list(filter(fits_if_flat, pool)) or matrices or pool
    # A larger complex array may be the channels in a layout that needs --axes.
    largest = max(array.size for array in candidates)
    return candidates + [array for array in matrices if array.is_complex and array.size > largest]


def _unnamed(
    arrays: list[Stored], faults: list[Stored], fits: Test, fits_if_flat: Test, warn: Warn
) -> Stored:
    if faults and not any(map(fits, arrays)) and not any(map(fits_if_flat, arrays)):
        raise CsifbError(faults[0].fault)
    if not arrays:
        raise CsifbError("it holds no numeric array: save the channels as one complex array")
    chosen, *others = _candidates(arrays, fits, fits_if_flat)
    if others:
        raise CsifbError(
            "several arrays could be the channels. Join them with a pattern such as 'ue*', or choose one "
            f"with --var: {_listing([chosen, *others])}"
        )
    for array in faults[:_MOST_LISTED]:
        warn(f"{array.name} is ignored, because {array.fault}")
    if larger := [array for array in arrays if array.size > chosen.size and fits(array)]:
        warn(f"{chosen} is read, not the larger {_listing(larger)}. Use --var to confirm or change that")
    return chosen


def choose_variable(
    found: list[Stored], var: str | None, fits: Test, fits_if_flat: Test, warn: Warn
) -> Stored:
    sets = gather([array for array in found if not array.fault and array.priority != Priority.ALIAS], fits)
    if var is None:
        faults = [array for array in found if array.fault]
        chosen: Stored | None = _unnamed(_with_pairs_joined(sets), faults, fits, fits_if_flat, warn)
    else:
        chosen = _named(sets, var) or _named(found, var) or _matching(_with_pairs_joined(sets), var, fits)
    if chosen is None:
        choices = _listing(_with_pairs_joined(sets)) or "nothing, as it holds no numeric array"
        raise CsifbError(f"it has no array called {var!r}. Choose --var from: {choices}")
    if chosen.fault:
        raise CsifbError(chosen.fault)
    if chosen.caveat:
        warn(chosen.caveat)
    return chosen
