"""Lines of text to numbers, as MATLAB, Python, Julia, C++ and spreadsheets spell them."""

import contextlib
import csv
import dataclasses
import re

import numpy as np

_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_UNIT_FIRST = re.compile(rf"(?:^|(?<=[+-]))(?:im|i|j)\*?({_REAL})$")
_UNIT_LAST = re.compile(r"\*?(?:im|i|j)$")
_PAIR = re.compile(rf"(?:complex)?[(\[{{]([+-]?{_REAL})[,;]([+-]?{_REAL})[)\]}}]")
_EXPONENT = re.compile(r"(?<=[\d.])(?:d|\*\^)(?=[+-]?\d)")
_MISSING = re.compile(r"|na|#?n/a|#[a-z/0]+[!?]|null|none")
_UNCLEAR_SIGN = re.compile(r"\(\d*\.?\d+\)")  # negative to an accountant
_HEADING = re.compile(r"(?:im|i|j)\d*|.*_.*")  # which Python would take for a number
_BRACKETED = re.compile(r"\([^()]*\)")
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +|(?<=[\d.]) +([+-])(?=[\d.]+(?:[eE][+-]?\d+)?\*?[ijIJ])")
_HIDDEN = "\ue000"  # stands in for a separator that separates nothing


def parse_number(cell: str, decimal_comma: bool) -> complex | None:
    """None if it is no number. A gap is NaN, so that its channel is named as bad."""
    text = _EXPONENT.sub("e", "".join(cell.lower().split()).strip("'"))
    if _MISSING.fullmatch(text):
        return complex("nan")
    if pair := _PAIR.fullmatch(text):
        return complex(float(pair[1]), float(pair[2]))
    text = (text.replace(",", ".") if decimal_comma else text).replace("+-", "-")
    if _HEADING.fullmatch(text) or _UNCLEAR_SIGN.fullmatch(text):
        return None
    try:
        return complex(_UNIT_LAST.sub("j", _UNIT_FIRST.sub(r"\1j", text.strip("()"))))
    except ValueError:
        return None


@dataclasses.dataclass(frozen=True)
class Row:
    line_number: int
    values: np.ndarray  # NaN where there is a word or a gap
    words: dict[int, str]  # by column, the cells that are no numbers

    @property
    def num_numbers(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))


@dataclasses.dataclass(frozen=True)
class Dialect:
    separator: str
    decimal_comma: bool

    @classmethod
    def of(cls, lines: list[str]) -> "Dialect":
        """Judged by the line that is most like numbers, since a title may come first."""
        line = max(
            lines, key=lambda line: len(re.findall(r"\d", line)) - 3 * len(re.findall("[a-df-hk-z]", line))
        )
        bare = re.sub(r'"[^"]*"', "0", _BRACKETED.sub("0", line)).strip("; \t")
        separator = next((mark for mark in ";|\t," if mark in re.sub(r",\s+|\s+,", ",", bare)), " ")
        if (
            separator == ","
            and "." not in bare
            and re.search(r"\d,\d+(?:[eE][+-]?\d+)?[ij]? +[+-]?\d+,\d", bare)
        ):
            separator = " "
        return cls(separator, "." not in line)

    def split(self, line: str) -> list[str]:
        line = _BRACKETED.sub(lambda found: "".join(found[0].split()).replace(self.separator, _HIDDEN), line)
        line = line if self.separator == ";" else line.rstrip("; ")
        if self.separator == " ":
            cells = _SPACED_SIGN.sub(r"\1\2", line).replace('"', "").split()
        else:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        while cells and not cells[-1].strip():
            cells.pop()
        return [cell.replace(_HIDDEN, self.separator) for cell in cells] if _HIDDEN in line else cells

    def read(self, line_number: int, line: str) -> Row:
        if "_" not in line and re.search(r"\d", line) and not _UNCLEAR_SIGN.search(line):
            with contextlib.suppress(ValueError):  # the usual spellings, ten times as fast
                return Row(line_number, np.array([*map(complex, self.split(line.replace("i", "j")))]), {})
        cells = self.split(line)
        numbers = [parse_number(cell, self.decimal_comma) for cell in cells]
        words = {column: cells[column].strip() for column, number in enumerate(numbers) if number is None}
        return Row(
            line_number,
            np.array([np.nan if number is None else number for number in numbers], complex),
            words,
        )
