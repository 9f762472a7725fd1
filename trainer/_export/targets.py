"""The processors that a library is built for, and what ties an image to its library."""

import platform
import sys
from pathlib import Path
from typing import NamedTuple

from llvmlite import binding

import csifb_kernel
from csifb_kernel import CsifbError
from csifb_kernel._compute.compiler.cache import source_digest
from csifb_kernel._compute.simd.width import host_features, lanes_for

from .instructions import X86_64_V3, extensions_in, only_checked

C_SOURCES = Path(__file__).parent / "c"


class Target(NamedTuple):
    architecture: str
    cpu: str  # as LLVM names it
    features: str

    @property
    def lanes(self) -> int:
        return lanes_for(self.features)

    @property
    def extensions(self) -> list[str]:
        """What the library needs beyond its architecture's baseline, as LLVM names it."""
        return extensions_in(self.features)

    @property
    def needs(self) -> str:
        """The same for people."""
        if self.architecture == "aarch64":
            return "a 64-bit Arm processor with NEON"
        return f"an x86-64 processor with {', '.join(['sse2', *self.extensions]).upper()}"

    @property
    def build(self) -> str:
        """32 hex digits for all that the meaning of an image depends on."""
        return digest_of_sources(f"{self.architecture} {self.lanes}")[:32]


def digest_of_sources(digest: str = "") -> str:
    """Hex digits for some text and for all that a library is built from."""
    kernel, export = Path(csifb_kernel.__file__).parent, Path(__file__).parent
    folders = kernel.rglob("*.py"), export.glob("*.py"), C_SOURCES.glob("*.[ch]")
    for sources in folders:  # one by one, as their order by path depends on the install
        digest = source_digest(digest, sources)
    return digest


_PORTABLE = {
    "x86_64": Target("x86_64", "x86-64-v3", X86_64_V3),
    "aarch64": Target("aarch64", "generic", "+neon"),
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
    if platform.machine() == "aarch64":  # an Arm core's name would bring extensions that have no check
        return _PORTABLE["aarch64"]
    if features := host_features():
        return Target("x86_64", binding.get_host_cpu_name(), only_checked(features))
    return Target("x86_64", "x86-64", "")
