"""What a benchmark shows: tables, figures beside their floors, and plots."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from csifb_trainer._cli.output import print_table
from csifb_trainer._evaluation.drawing import to_png
from csifb_trainer._evaluation.report import write_files

Row = dict[str, Any]


def show(title: str, rows: Iterable[Row]) -> None:
    """The first row names the columns. Those that are blank throughout are left out."""
    rows = list(rows)
    keys = [key for key in rows[0] if any(row.get(key) != "" for row in rows)]
    print(f"\n{title}\n")
    print_table([{key: row[key] for key in keys if key in row} for row in rows])
    sys.stdout.flush()


def percentiles(microseconds: np.ndarray, *percents: float, prefix: str = "") -> Row:
    """A percentile is left out unless some calls took longer."""
    return {
        f"{prefix}p{percent} us": f"{np.percentile(microseconds, percent):.1f}"
        if len(microseconds) * (100 - percent) >= 200
        else "-"
        for percent in percents
    }


def figure(
    what: str,
    value: float,
    unit: str,
    *,
    least: float | None = None,
    most: float | None = None,
    detail: str = "",
    digits: int = 2,
) -> Row:
    floor = (
        f"at least {least}{unit}"
        if least is not None
        else f"at most {most}{unit}"
        if most is not None
        else ""
    )
    missed = (least is not None and value < least) or (most is not None and value > most)
    return {
        "what": what,
        "measured": f"{value:.{digits}f}{unit}",
        "floor": f"{floor}, MISSED" if missed else floor,
        "from": detail,
    }


def is_missed(row: Row) -> bool:
    return row["floor"].endswith("MISSED")


def save_png(figure: Figure, path: Path) -> None:
    write_files(path.parent, {path.name: to_png(figure)})
