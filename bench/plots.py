"""Writing a benchmark's plot."""

from pathlib import Path

from matplotlib.figure import Figure

from csifb_trainer._evaluation.drawing import to_png
from csifb_trainer._evaluation.report import write_files


def save_png(figure: Figure, path: Path) -> None:
    write_files(path.parent, {path.name: to_png(figure)})
