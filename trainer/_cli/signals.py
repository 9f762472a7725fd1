"""Ending on a signal without leaving a half-written file."""

import contextlib
import signal
from collections.abc import Iterator

from csifb_kernel._format.disk import discard_drafts

_ENDING = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


def _discard_drafts_and_end(number: int, _frame: object) -> None:
    discard_drafts()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextlib.contextmanager
def tidy_on_signals() -> Iterator[None]:
    """A handler that the calling program has set stays."""
    with contextlib.ExitStack() as undo:
        for number in _ENDING:
            if signal.getsignal(number) == signal.SIG_DFL:
                with contextlib.suppress(ValueError):  # only the main thread may set a handler
                    signal.signal(number, _discard_drafts_and_end)
                    undo.callback(signal.signal, number, signal.SIG_DFL)
        yield
