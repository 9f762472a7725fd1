"""The static and the shared library: the kernels' objects, linked with the entry layer."""

import contextlib
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba

from csifb_kernel import CsifbError
from csifb_kernel._codecs import memory
from csifb_kernel._compute.cache import KernelCache
from csifb_kernel._compute.subroutines import shortcuts_fit

from .instructions import cpuid_masks
from .layouts import SIDES
from .targets import C_SOURCES, Target
from .toolchain import target_flags, zig
from .worker import run_at_width

LIBRARIES = ("libcsifb.a", "libcsifb.so")
# A static link takes only the objects that it needs, so a UE's program holds no decoder.
_ENTRY_LAYER = ("processor", "state", "encode", "decode")
_C_FLAGS = (
    *("-std=c11", "-O2", "-g0", "-fPIC", "-fvisibility=hidden", "-fno-strict-aliasing"),
    # Each of these would call more of libc.
    *("-fno-stack-protector", "-fno-sanitize=all", "-U_FORTIFY_SOURCE", "-fno-builtin-bcmp"),
)


class Kernels(NamedTuple):
    code: bytes
    layouts: list[int]


def _compile(side: str, target: Target) -> Kernels:
    """Numba has no public way to compile for another processor, so this has no fallback."""
    cause = "its compiler has changed"
    if shortcuts_fit():
        try:
            from .objects import compile_kernels

            return Kernels(*compile_kernels(side, target))
        except (AttributeError, ImportError, TypeError) as error:
            cause = str(error)
    raise CsifbError(
        f"csifb cannot build the library with Numba {numba.__version__} ({cause}): upgrade csifb or install "
        "an older Numba, or add --tables-only if you have the library"
    )


def _kernels(side: str, target: Target) -> Kernels:
    """From a cache beside Numba's, where there is one."""
    key, cache = ((side, target), "", target.build), None
    with contextlib.suppress(Exception):
        cache = KernelCache(_compile).entries
        if kernels := cache.load(key):
            return Kernels(*kernels)
    kernels = run_at_width(target.lanes, _compile, side, target)
    if cache:
        with contextlib.suppress(Exception):
            cache.save(key, kernels)
    return kernels


def _definitions(target: Target, layouts: list[int]) -> list[str]:
    """The compiler's flags for what the entry layer takes from Python."""
    values = {
        "BUILD": f'"{target.build}"',
        "LAYOUTS": ",".join(map(str, layouts)),
        "FIELD_COUNT": memory.NUM_FIELDS,
        "FIELD_IN_STEP": memory.IN_STEP,
        "FIELD_REFRESH": memory.REFRESH,
        "NEEDS": f'"{target.needs}"',
        "EXTENSIONS": f'"{",".join(["sse2", *target.extensions])}"',
        **cpuid_masks(target.extensions),
    }
    return [f"-D{name}={value}" for name, value in values.items()]


def libraries(target: Target) -> dict[str, bytes]:
    """By file name."""
    with ThreadPoolExecutor() as pool:
        sides = dict(zip(SIDES, pool.map(_kernels, SIDES, [target] * len(SIDES)), strict=True))
    flags = _definitions(target, [layout for kernels in sides.values() for layout in kernels.layouts])
    with tempfile.TemporaryDirectory(prefix="csifb-") as name:
        folder, machine = Path(name), target_flags(target)
        for side, kernels in sides.items():
            (folder / f"{side}_kernels.o").write_bytes(kernels.code)
        for unit in _ENTRY_LAYER:
            zig(folder, "cc", *machine, *_C_FLAGS, *flags, "-c", C_SOURCES / f"{unit}.c", "-o", f"{unit}.o")
        objects = sorted(path.name for path in folder.glob("*.o"))
        zig(folder, "ar", "--format=gnu", "rcsD", "libcsifb.a", *objects)
        # Zig's own run time would bring slower copies of libc's and libm's functions.
        shared = "-dynamic", "--name", "csifb", "-OReleaseFast", "-fstrip", "-fno-compiler-rt", "-lc"
        zig(folder, "build-lib", *machine, *shared, *objects)
        return {name: (folder / name).read_bytes() for name in LIBRARIES}
