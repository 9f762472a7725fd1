"""Rows of numbers in text: CSV, with any usual separator."""

import re
from pathlib import Path

import numpy as np

from csifb_kernel import CsifbError

from ..stored import Stored
from .cells import Dialect, Row
from .foreign import FORMATS
from .headings import by_headings
from .text import decode

_LOOKALIKES = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
_COMMENT = re.compile(r'\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|"?sep=)')
_SNIFFED_LINES = 20
_MOST_HEADING_ROWS = 3  # groups, names and units
_MOST_DIGIT_RUNS_IN_A_LABEL = 6


def _refuse_grouped_digits(text: str, dialect: Dialect) -> None:
    """Whole numbers with a mark after the thousands would read as fractions."""
    for mark in "." if dialect.separator == "," and '"' not in text else ".,":
        edge = '"' if mark == dialect.separator else r"[^\d.,]" if mark == "," else r"[^\d.]"
        marked = re.findall(rf"(?<={edge})-?(\d+)[{mark}](\d+)(?={edge})", text[:100_000])
        is_grouped = marked and all(len(last) == 3 and first[0] != "0" for first, last in marked)
        if is_grouped and len(marked) >= 8 and re.search(r"[;\t|\n,]\"?-?[1-9]\d\d\"?[;\t|\n]", text):
            raise CsifbError(
                f"{mark.join(marked[0])} may be whole or a fraction: save it with no thousands marks"
            )


def _unwrap(line: str) -> str:
    """One list in square brackets is the whole row. Loggers put other fields around it."""
    if line.count("[") > 1 or line.count("]") > 1:
        return line
    inside = line.rpartition("[")[2].partition("]")[0]
    return (
        inside if inside != line and len(re.findall(r"\d+", inside)) > _MOST_DIGIT_RUNS_IN_A_LABEL else line
    )


def _read_rows(text: str) -> list[Row]:
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    every_line = dict(enumerate(map(_unwrap, text.split("\n")), 1))
    lines = {
        at: line for at, line in every_line.items() if re.search(r"\w", line) and not _COMMENT.match(line)
    }
    if not lines:
        return []
    dialect = Dialect.of([line[:10_000] for line in list(lines.values())[:_SNIFFED_LINES]])
    _refuse_grouped_digits(text, dialect)
    rows = [dialect.read(number, line) for number, line in lines.items()]
    # np.savetxt writes its headings as a comment, with whatever separator it is given.
    comment = every_line.get(rows[0].line_number - 1, "").lstrip("#%/ ")
    cells = dialect.split(comment) if dialect.separator in comment.replace(", ", ",") else comment.split()
    if len(cells) == len(rows[0].values) and not rows[0].words:
        rows.insert(
            0, Row(0, np.full(len(cells), np.nan), {at: cell.strip(", ") for at, cell in enumerate(cells)})
        )
    return rows


def _counts(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _find_body(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows of headings, and the rows between those and the footnotes."""
    most = max((row.num_numbers for row in rows), default=0)
    full = [at for at, row in enumerate(rows) if row.num_numbers > max(most / 2, len(row.words) - 1)]
    if not full:
        raise CsifbError(f"it is text with no rows of numbers: save the channels as {FORMATS}")
    first, stop = full[0], full[-1] + 1
    while first > 0 and not rows[first - 1].words and len(rows[first - 1].values) > 1:
        first -= 1
    if first > 1 and len(rows[first - 2].words) == len(rows[first].values) <= 2 * rows[first - 1].num_numbers:
        first -= 1  # a spoilt line under the headings, to be named as such
    while stop < len(rows) and len(rows[stop].words) <= rows[stop].num_numbers:
        stop += 1
    headings = [row for row in rows[max(first - _MOST_HEADING_ROWS, 0) : first] if row.words]
    repeated = [row.words for row in headings]
    body = [row for row in rows[first:stop] if row.num_numbers or row.words not in repeated]
    numbered = body[0].values[int(np.isnan(body[0].values[0])) :]  # pandas numbers its columns
    has_numbered_columns = (
        len(body) > 1 and _counts(numbered) and not _counts(body[1].values[-len(numbered) :])
    )
    return headings, body[1:] if has_numbered_columns and (len(numbered) > 2 or not headings) else body


def _as_matrix(body: list[Row]) -> tuple[np.ndarray, list[int]]:
    """The numbers, and the columns that they come from. A column of labels is left out."""
    labels = set.intersection(*(set(row.words) for row in body))
    widest = max(body, key=lambda row: len(row.values))
    for row in body:
        for column in sorted(row.words.keys() - labels):
            raise CsifbError(
                f"line {row.line_number}, column {column + 1}: {row.words[column][:40]!r} is not a number. "
                "Write it like 0.1-0.2i, or delete the line"
            )
        if len(row.values) != len(widest.values):
            raise CsifbError(
                f"line {row.line_number} has {len(row.values)} values, and line {widest.line_number} has "
                f"{len(widest.values)}. It is cut short or edited: give every line the same number"
            )
    columns = [column for column in range(len(widest.values)) if column not in labels]
    matrix = np.array([row.values[columns] for row in body])
    return matrix if matrix.imag.any() else matrix.real, columns


def list_arrays(path: Path) -> list[Stored]:
    headings, body = _find_body(_read_rows(decode(path.read_bytes())))
    matrix, columns = _as_matrix(body)
    is_counted = len(columns) > 1 and _counts(matrix[:, 0])
    width, names = len(body[0].values), []
    for row in headings:
        shift = int(len(row.values) == width - 1 and (is_counted or columns[0] > 0))  # R heads no row names
        if len(row.words) >= width / 2:
            names.append([row.words.get(column - shift, "") for column in columns])
    has_index = is_counted and (len(matrix) > 4 or bool(np.any(matrix.real % 1)))
    return [by_headings(matrix, names, has_index)]
