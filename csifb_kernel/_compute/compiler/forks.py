"""A fork waits while another thread compiles or loads one of our kernels.

That thread holds Numba's and llvmlite's locks, and in the child nobody would ever release them.
"""

import contextlib
import logging  # noqa: F401 - its own fork hook must run after ours, as it takes a lock that Numba needs
import os
import threading
from collections.abc import Iterator

_changed = threading.Condition()
_busy_threads: list[int] = []


@contextlib.contextmanager
def delaying_forks() -> Iterator[None]:
    """Threads do not wait for each other here, since one of them may hold Numba's lock already."""
    with _changed:
        _busy_threads.append(threading.get_ident())
    try:
        yield
    finally:
        with _changed:
            _busy_threads.remove(threading.get_ident())
            _changed.notify_all()


def _wait_for_the_others() -> None:
    _changed.acquire()
    _changed.wait_for(lambda: set(_busy_threads) <= {threading.get_ident()})


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_wait_for_the_others, after_in_parent=_changed.release, after_in_child=_changed.release
    )
