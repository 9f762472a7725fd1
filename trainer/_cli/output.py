"""Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Sequence
from typing import Any

from csifb_kernel._errors import printable


def say(message: object) -> None:
    print(printable(str(message)), file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(rows: Sequence[dict[str, Any]]) -> None:
    """Plain columns that no terminal width can cut short."""
    from .._evaluation.description import tabulate

    headings, cells = tabulate(rows)
    widths = [max(map(len, column)) for column in zip(headings, *cells, strict=True)]
    for line in (headings, ["-" * width for width in widths], *cells):
        print(printable("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))))
