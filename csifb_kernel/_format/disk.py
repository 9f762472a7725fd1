"""Opening files with errors that name them, and replacing files atomically."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .._errors import CsifbError

FilePath = str | os.PathLike[str]
_DESCRIPTORS = re.compile(r"/dev/fd|/proc/.+/fd")
_MOST_LINKS = 40
_drafts: set[Path] = set()


def as_path(path: FilePath) -> Path:
    try:
        return Path(path)
    except TypeError:
        raise CsifbError(f"expected the path of a file, not {type(path).__name__}") from None


@contextlib.contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put a file's name in front of any refusal."""
    try:
        yield
    except CsifbError as error:
        raise CsifbError(f"{as_path(path)}: {error}") from None


@contextlib.contextmanager
def open_input(path: FilePath) -> Iterator[BinaryIO]:
    source = as_path(path)
    try:
        if source.exists() and not source.is_file():
            raise CsifbError("this is a folder, a pipe or a device: give the path of a file")
        with source.open("rb") as file:
            yield file
    except OSError as error:
        raise CsifbError(f"cannot read it ({error.strerror or error}): check the path") from None


def _is_descriptor(path: Path) -> bool:
    """Whether it leads to an open stream, as /dev/stdout does. The file behind one is not ours."""
    for _ in range(_MOST_LINKS):
        if _DESCRIPTORS.fullmatch(os.path.realpath(path.parent)):
            return True
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return False


@contextlib.contextmanager
def _writing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CsifbError(
            f"cannot write {path} ({error.strerror or error}): check the folder, its permissions "
            "and the free space"
        ) from None


def check_target(path: FilePath) -> Path:
    """The file that `path` leads to, if it may be made or replaced."""
    with _writing(path):
        target = Path(os.path.realpath(as_path(path)))
        if _is_descriptor(as_path(path)) or (target.exists() and not target.is_file()):
            raise CsifbError(f"cannot write {path}: it is a folder, a stream or a device. Name a file")
        # A rename asks only the folder's permission, and root has every permission.
        if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise CsifbError(f"cannot write {path}: it is read-only. Name another file, or make it writable")
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise CsifbError(f"cannot write {path}: name a file in a folder that exists and is writable")
    return target


def _discard(draft: Path) -> None:
    with contextlib.suppress(OSError):
        draft.unlink()


def discard_drafts() -> None:
    """For a program that is about to end without unwinding, as on a signal."""
    for draft in list(_drafts):
        _discard(draft)


@contextlib.contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    """A name that is gone afterwards."""
    draft = target.parent / f".csifb-{os.urandom(6).hex()}.tmp"
    _drafts.add(draft)
    try:
        yield draft
    finally:
        _discard(draft)
        _drafts.discard(draft)


def _copy_access(target: Path, draft: Path) -> None:
    old = target.stat()
    for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():  # the group, then if we may the owner
        with contextlib.suppress(OSError):
            os.chown(draft, owner, old.st_gid)
    with contextlib.suppress(PermissionError):  # some file systems have no modes
        draft.chmod(old.st_mode & (0o777 if draft.stat().st_gid == old.st_gid else 0o707))


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Write beside `path` and rename at the end, so that a failure leaves the old file whole."""
    target = check_target(path)
    with _writing(path), _draft_beside(target) as draft:
        mode = 0o600 if target.exists() else 0o666  # the old file may be private
        with open(draft, "x+b", opener=functools.partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            _copy_access(target, draft)
        draft.replace(target)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CsifbError(f"cannot make the folder {folder} ({error.strerror}): choose another") from None
