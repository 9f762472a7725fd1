"""The one exception that bad input raises."""

import operator
from typing import Any


def printable(text: str) -> str:
    """One line that a terminal shows and does not obey: control characters become escapes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class CsifbError(ValueError):
    """Bad input. The message names the cause and the remedy."""

    __module__ = "csifb_kernel"

    def __str__(self) -> str:
        return printable(super().__str__())  # it quotes names from users' files


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it by name."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < least or (most is not None and number > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise CsifbError(f"{name} must be a whole number {span}, not {value!r}")
    return number
