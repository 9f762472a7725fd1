"""Output replaces only what it may, shows nothing private and leaves no draft."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from csifb_kernel import CsifbError
from csifb_kernel._format.disk import replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes, links and signals")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    return tmp_path / "file"


def write(path):
    with replacing(path) as file:
        file.write(b"new")


def contents(folder):
    return [path.read_bytes() for path in folder.iterdir()]


def test_the_file_behind_a_stream_is_not_replaced(old):
    with old.open("ab") as log:
        old.with_name("link").symlink_to(f"/dev/fd/{log.fileno()}")
        for path in (f"/dev/fd/{log.fileno()}", old.with_name("link"), "/dev/stdout"):
            with pytest.raises(CsifbError, match="a stream or a device"):
                write(path)
    assert old.read_bytes() == b"old"


def test_a_read_only_file_stays(old):
    old.chmod(0o444)
    with pytest.raises(CsifbError, match="read-only"):
        write(old)
    assert contents(old.parent) == [b"old"]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_draft_is_private_and_the_file_keeps_its_mode_and_links(old, mode):
    old.chmod(mode)
    old.with_name("link").symlink_to(old.name)
    with replacing(old.with_name("link")) as file:
        assert os.fstat(file.fileno()).st_mode & 0o077 == 0
        file.write(b"new")
    assert (old.stat().st_mode & 0o777, contents(old.parent)) == (mode, [b"new", b"new"])


def test_a_new_file_gets_the_usual_mode_from_any_thread(old):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, old.with_name("new")).result()
    assert old.with_name("new").stat().st_mode == old.stat().st_mode


def test_writing_sets_no_signal_handler(old):
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        with replacing(old):
            assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    finally:
        signal.signal(signal.SIGTERM, before)
