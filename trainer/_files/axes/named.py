"""Axes as the user names them."""

import re
from collections.abc import Sequence

from csifb_kernel import CsifbError

from ..stored import Stored
from .roles import ANTENNA, CELL, COMPLEX, HOW, ORDERS, SAMPLE, SUBCARRIER, Expected, Roles, size_of, spread
from .split import Word, find_splits, split_axes

_WORDS = dict.fromkeys(("user", "ue", "time", "batch", "packet", "symbol"), SAMPLE)
_WORDS |= {"ant": ANTENNA, "sc": SUBCARRIER, "sub_carrier": SUBCARRIER}
_WORDS |= {role: role for role in (*ORDERS[5], COMPLEX, CELL)}
_MOST_WORDS = 16


def role_of(word: str) -> str | None:
    return _WORDS.get(word.strip().lower().replace("-", "_").removesuffix("s"))


def parse_words(axes: str | Sequence[str]) -> list[Word]:
    words: list[Word] = []
    for text in re.sub(r"\s*=\s*", "=", axes).replace(",", " ").split() if isinstance(axes, str) else axes:
        found = re.fullmatch(r"([^=]+)(?:=([1-9]\d{0,17}))?", text.strip())
        if not found or (role := role_of(found[1])) is None:
            raise CsifbError(
                f"{text!r} is not an axis: use {HOW}, with a size as in subcarrier=52 if need be"
            )
        words.append((role, int(found[2]) if found[2] else None))
    return words


def _one_each(array: Stored, words: Sequence[Word]) -> Roles | None:
    targets = range(len(array.shape)) if len(words) == len(array.shape) else array.long_axes
    if len(words) != len(targets):
        return None
    named = dict(zip(targets, words, strict=True))
    if any(size not in (None, array.shape[axis]) for axis, (_, size) in named.items()):
        return None
    return spread(array, {axis: role for axis, (role, _) in named.items()})


def name_axes(array: Stored, words: Sequence[Word], expected: Expected) -> tuple[Stored, Roles]:
    """One word for each axis, or more words, which split the axes."""
    named, roles, shaped = tuple(role for role, _ in words), _one_each(array, words), array
    may_split = len(array.long_axes) < len(words) <= _MOST_WORDS
    if may_split and (roles is None or not expected.fits(array.shape, roles)):
        split = next(find_splits(array, words, expected), None)
        if split is not None:
            shaped, roles = split_axes(array, split), named
    if roles is None and len(words) < len(array.long_axes):
        raise CsifbError(f"{len(words)} axes are named for {array}: use {HOW}")
    if roles is None:
        raise CsifbError(
            f"{array} does not divide into {','.join(named)} with {expected}. Check --axes, and state "
            "each size that cannot be worked out, as in subcarrier=52"
        )
    if COMPLEX in roles and (
        array.is_complex or size_of(COMPLEX, shaped.shape, roles) != 2 or roles.count(COMPLEX) > 1
    ):
        raise CsifbError(
            f"'complex' must name one axis of length 2 in a real array, and this is {array}: fix --axes"
        )
    if not expected.fits(shaped.shape, roles):
        found = Expected(*(size_of(role, shaped.shape, roles) for role in ORDERS[3][1:]))
        raise CsifbError(
            f"axes {','.join(named)} of {array} do not give {expected}, but {found}: fix --axes, or use a "
            "model or --array of that size"
        )
    return shaped, roles
