"""Progress bars on standard error."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TimeElapsedColumn, track

Item = TypeVar("Item")
# Wraps the steps of a named job, given their number.
Tracker = Callable[[Iterable[Any], str, int], Iterable[Any]]


def silent(steps: Iterable[Item], _job: str, _count: int) -> Iterable[Item]:
    return steps


def with_bar(steps: Iterable[Item], job: str, count: int) -> Iterator[Item]:
    console = Console(stderr=True)
    if console.is_terminal:
        yield from track(steps, job, count, console=console, transient=True)
    else:  # a log gets one line, not a redrawn bar
        console.print(job, markup=False, highlight=False)
        yield from steps


@contextlib.contextmanager
def stages(count: int) -> Iterator[Callable[[str], None]]:
    """One bar for a job of `count` stages. Call the result with each stage's name as it begins."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda name: console.print(name, markup=False, highlight=False, soft_wrap=True)
        return
    # Stages differ in length, so the bar gives the time so far and no forecast.
    with Progress(
        BarColumn(20), TimeElapsedColumn(), "{task.description}", console=console, transient=True
    ) as bar:
        task = bar.add_task("", total=count, completed=-1)
        yield lambda name: bar.update(task, description=name, advance=1, refresh=True)
