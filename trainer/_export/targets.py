"""The processors that a library is built for, and what ties an image to its library."""

import hashlib
import platform
import sys
from pathlib import Path
from typing import NamedTuple

from llvmlite import binding
from numba.core import codegen

import csifb_kernel
from csifb_kernel import CsifbError
from csifb_kernel._compute.width import lanes_for

C_SOURCES = Path(__file__).parent / "c"


class Target(NamedTuple):
    architecture: str
    cpu: str  # as LLVM names it
    features: str
    zig_cpu: str

    @property
    def lanes(self) -> int:
        return lanes_for(self.features)

    @property
    def build(self) -> str:
        """32 hex digits for all that the meaning of an image depends on."""
        digest = hashlib.sha256(f"{self.architecture} {self.lanes}".encode())
        kernel, export = Path(csifb_kernel.__file__).parent, Path(__file__).parent
        for folder, pattern in ((kernel, "**/*.py"), (export, "*.py"), (C_SOURCES, "*.[ch]")):
            for source in sorted(filter(Path.is_file, folder.glob(pattern)), key=Path.as_posix):
                digest.update(source.read_bytes())
        return digest.hexdigest()[:32]


_PORTABLE = {
    "x86_64": Target("x86_64", "x86-64-v3", "+avx2,+fma", "x86_64_v3"),
    "aarch64": Target("aarch64", "generic", "+neon", "baseline"),
}


def find_target(name: str) -> Target:
    if name in _PORTABLE:
        return _PORTABLE[name]
    if name != "native":
        raise CsifbError(f"there is no target {name!r}: use native, x86_64 or aarch64")
    if sys.platform != "linux" or platform.machine() not in _PORTABLE:
        raise CsifbError(
            f"the library is for Linux on x86_64 or aarch64, and this is {platform.system()} on "
            f"{platform.machine()}: name one of the two with --target"
        )
    return Target(platform.machine(), binding.get_host_cpu_name(), codegen.get_host_cpu_features(), "native")
