"""A command that a signal ends leaves no draft."""

import os
import signal
import subprocess
import sys

import pytest

from csifb_trainer._cli.signals import tidy_on_signals

pytestmark = pytest.mark.skipif(os.name != "posix", reason="signals")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_still_ends_the_command_and_leaves_the_old_file_alone(tmp_path, name):
    (tmp_path / "set.npy").write_bytes(b"old")
    code = f"""
import os, signal
from csifb_trainer._cli.main import main
signal.signal(signal.{name}, signal.SIG_DFL)
os.fsync = lambda _: signal.raise_signal(signal.{name})
main(["simulate", "-o", "set.npy", "--samples", "1"])
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -signal.Signals[name]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_programs_own_handler_stays(handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with tidy_on_signals():
            assert (signal.getsignal(signal.SIGTERM) == handler) == (handler != signal.SIG_DFL)
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, before)
