"""Fixtures that export the C library for each target, once per run."""

import functools
import importlib.util
import os
import platform
import shutil
import sys
from pathlib import Path

import pytest

from csifb_kernel._compute.simd.width import LANES, host_features
from csifb_trainer._export.folder import export_all, export_tables
from csifb_trainer._export.image import IMAGES, images
from csifb_trainer._export.instructions import extensions_in
from csifb_trainer._export.targets import find_target
from tests.c_programs import build_program
from tests.support import KINDS, ROOT, trained

ALL_TARGETS = bool(os.environ.get("CSIFB_ALL_TARGETS"))


def need(is_there, reason):
    """With all targets asked for, as in CI, nothing may be skipped."""
    if not is_there:
        (pytest.fail if ALL_TARGETS else pytest.skip)(reason)


def emulator_for(architecture, cpu="max"):
    """The start of a command that runs a program on that processor."""
    command, libc = [f"qemu-{architecture}", "-cpu", cpu], Path(f"/usr/{architecture}-linux-gnu")
    is_foreign = architecture != platform.machine()
    need(
        shutil.which(command[0]) and (libc.is_dir() or not is_foreign),
        f"it takes qemu-user and a libc for {architecture}: see .ci/run",
    )
    return [*command, "-L", libc] if is_foreign else command


class Export:
    """A folder from `csifb export`, and the means to run what is built from it."""

    def __init__(self, name, folder):
        self.target, self.folder, self.emulator = find_target(name), folder, []
        is_missing = set(self.target.extensions) - set(extensions_in(host_features()))
        if self.target.architecture != platform.machine() or is_missing:
            self.emulator = emulator_for(self.target.architecture)
        export_all(trained(**KINDS["precoder"]), folder, self.target)
        self.host = self.build(ROOT / "tests/trainer/export/host.c")
        self.images = functools.cache(self._images)

    def build(self, source, *more, **options):
        """Returns the command that runs it."""
        return [*self.emulator, build_program(self.folder, self.target, source, *more, **options)]

    def _images(self, model):
        if self.target.lanes == LANES:  # which spares a process
            files = images(model, self.target.build)
        else:
            files = export_tables(model, self.folder / "other", self.target)
        return [files[name] for name in IMAGES]


@functools.cache  # not in the fixture, of which each folder that imports it has its own
def _export(name, base):
    (folder := base / f"export-{name}").mkdir(exist_ok=True)
    return Export(name, folder)


@pytest.fixture(scope="session")
def exports(tmp_path_factory):
    need(sys.platform == "linux", "the library is for Linux")
    need(importlib.util.find_spec("ziglang"), "it takes the extra csifb[export]")
    return lambda name: _export(name, tmp_path_factory.getbasetemp())


@pytest.fixture(scope="session", params=["native", "x86_64", "aarch64"])
def export(request, exports):
    if request.param != "native" and not ALL_TARGETS:
        pytest.skip("each target compiles for a minute: set CSIFB_ALL_TARGETS=1")
    return exports(request.param)
