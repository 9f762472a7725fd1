"""Writing an export's files, and leaving alone whatever else its folder holds."""

import contextlib
import os
import warnings
from pathlib import Path

from csifb_kernel import CsifbError, Model, __version__
from csifb_kernel._format.disk import check_target, make_folder, replacing

from .image import IMAGES, images
from .library import LIBRARIES, libraries
from .targets import C_SOURCES, Target
from .toolchain import check_toolchain
from .worker import run_at_width

_EXAMPLE = "example.c"
_VERSIONED = ("csifb.h", "csifb-config.cmake", "csifb-config-version.cmake", "csifb.pc")
FILES = (*_VERSIONED, *LIBRARIES, *IMAGES, _EXAMPLE)


def _with_lf(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")


def _check_places(folder: Path, names: tuple[str, ...]) -> None:
    make_folder(folder)
    for path in (folder / name for name in names):
        if path.is_symlink():
            raise CsifbError(
                f"{path} is a link, and what it leads to is not ours to replace: remove the link"
            )
        check_target(path)


def _write(folder: Path, files: dict[str, bytes]) -> None:
    """Every file is written before the first replaces an old one."""
    with contextlib.ExitStack() as drafts:
        for name, content in files.items():
            draft = drafts.enter_context(replacing(folder / name))
            draft.write(content)
            draft.flush()


def export_tables(model: Model, folder: Path, target: Target) -> dict[str, bytes]:
    """Write the two images. Returns what was written, by name."""
    _check_places(folder, IMAGES)
    files = run_at_width(target.lanes, images, model, target.build)
    _write(folder, files)
    for library in (folder / name for name in LIBRARIES):
        if library.is_file() and target.build.encode() not in library.read_bytes():
            warnings.warn(
                f"{library} is for another csifb version or target, and will refuse these images: give its "
                "--target, or leave out --tables-only",
                stacklevel=2,
            )
    return files


def export_all(model: Model | None, folder: Path, target: Target) -> dict[str, bytes]:
    """Write the libraries, all that builds with them, and any model's images. Returns those, by name."""
    check_toolchain()
    _check_places(folder, (*_VERSIONED, *LIBRARIES, *(IMAGES if model else ())))
    files = (run_at_width(target.lanes, images, model, target.build) if model else {}) | libraries(target)
    for name in _VERSIONED:
        files[name] = _with_lf(C_SOURCES / name).replace(b"@VERSION@", __version__.encode())
    example = folder / _EXAMPLE
    if not os.path.lexists(example):
        files[_EXAMPLE] = _with_lf(C_SOURCES / _EXAMPLE)
    elif not example.is_file() or _with_lf(example) != _with_lf(C_SOURCES / _EXAMPLE):
        warnings.warn(
            f"{example} is not csifb's example, so it was kept: remove it to get that", stacklevel=2
        )
    _write(folder, files)
    return files
