"""The static and the shared library: the kernels' objects, linked with the entry layer."""

import contextlib
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba

from csifb_kernel import CsifbError
from csifb_kernel._codecs import memory
from csifb_kernel._compute.compiler.cache import KernelCache
from csifb_kernel._compute.compiler.subroutines import shortcuts_fit
from csifb_kernel._compute.structs.arena import NUM_STAGES
from csifb_kernel._format.geometry import MAX_UE_ANTENNAS
from csifb_kernel._format.reader import CHECK_BYTES
from csifb_kernel._prediction import state as predictor

from .instructions import cpuid_masks
from .layouts import SIDES
from .loader import MOST_WORDS
from .targets import C_SOURCES, Target, digest_of_sources
from .toolchain import target_flags, zig
from .worker import run_at_width

LIBRARIES = ("libcsifb.a", "libcsifb.so")
# A static link takes only the objects that it needs, so a program holds only the parts that it calls.
PARTS = (*SIDES, "predictor", "loader")
_ENTRY_LAYER = ("processor", "state", "input", "encode", "decode", "predict", "report", "load", "sha256")
_C_FLAGS = (
    *("-std=c11", "-O2", "-g0", "-fPIC", "-fvisibility=hidden", "-fno-strict-aliasing"),
    # Each of these would call more of libc.
    *("-fno-stack-protector", "-fno-sanitize=all", "-U_FORTIFY_SOURCE", "-fno-builtin-bcmp"),
)


class Kernels(NamedTuple):
    code: bytes
    layouts: list[int]


def _compile(part: str, target: Target) -> Kernels:
    """Numba has no public way to compile for another processor, so this has no fallback."""
    cause = "its compiler has changed"
    if shortcuts_fit():
        try:
            from .objects import compile_kernels

            return Kernels(*compile_kernels(part, target))
        except (AttributeError, ImportError, TypeError) as error:
            cause = str(error)
    raise CsifbError(
        f"csifb cannot build the library with Numba {numba.__version__} ({cause}): upgrade csifb or install "
        "an older Numba, or add --tables-only if you have the library"
    )


def _kernels(part: str, target: Target) -> Kernels:
    """From a cache beside Numba's, where there is one."""
    key, cache = ((part, target), "", target.build), None
    with contextlib.suppress(Exception):
        cache = KernelCache(_compile).entries
        if kernels := cache.load(key):
            return Kernels(*kernels)
    kernels = run_at_width(target.lanes, _compile, part, target)
    if cache:
        with contextlib.suppress(Exception):
            cache.save(key, kernels)
    return kernels


def _fractions_of_roots(degree: int, count: int) -> str:
    """SHA-256's constants, as FIPS 180-4 defines them: 32 bits after the point, for the first primes."""
    primes = [number for number in range(2, 312) if all(number % factor for factor in range(2, number))]
    return ",".join(f"{int(prime ** (1 / degree) % 1 * 2**32)}u" for prime in primes[:count])


def _definitions(target: Target, layouts: list[int]) -> list[str]:
    """The compiler's flags for what the entry layer takes from Python."""
    values = {
        "BUILD": f'"{target.build}"',
        "VERSION_MARK": f"0x{digest_of_sources()[:16]}u",
        "LAYOUTS": ",".join(map(str, layouts)),
        "FIELD_COUNT": memory.NUM_FIELDS,
        "FIELD_IN_STEP": memory.IN_STEP,
        "FIELD_REFRESH": memory.REFRESH,
        "MAX_UE_ANTENNAS": MAX_UE_ANTENNAS,
        "MOST_AHEAD": predictor.MOST_AHEAD,
        "PREDICTOR_FIELD_COUNT": predictor.NUM_FIELDS,
        "PREDICTOR_FIELD_AHEAD": predictor.AHEAD,
        "MOST_WORDS": MOST_WORDS,
        "NUM_STAGES": NUM_STAGES,
        "CHECK_BYTES": CHECK_BYTES,
        "SHA256_START": _fractions_of_roots(2, 8),
        "SHA256_ROUNDS": _fractions_of_roots(3, 64),
        "NEEDS": f'"{target.needs}"',
        "EXTENSIONS": f'"{",".join(["sse2", *target.extensions])}"',
        **cpuid_masks(target.extensions),
    }
    return [f"-D{name}={value}" for name, value in values.items()]


def libraries(target: Target) -> dict[str, bytes]:
    """By file name."""
    with ThreadPoolExecutor() as pool:
        parts = dict(zip(PARTS, pool.map(_kernels, PARTS, [target] * len(PARTS)), strict=True))
    flags = _definitions(target, [layout for kernels in parts.values() for layout in kernels.layouts])
    with tempfile.TemporaryDirectory(prefix="csifb-") as name:
        folder, machine = Path(name), target_flags(target)
        for part, kernels in parts.items():
            (folder / f"{part}_kernels.o").write_bytes(kernels.code)
        for unit in _ENTRY_LAYER:
            zig(folder, "cc", *machine, *_C_FLAGS, *flags, "-c", C_SOURCES / f"{unit}.c", "-o", f"{unit}.o")
        objects = sorted(path.name for path in folder.glob("*.o"))
        zig(folder, "ar", "--format=gnu", "rcsD", "libcsifb.a", *objects)
        # Zig's own run time would bring slower copies of libc's and libm's functions.
        shared = "-dynamic", "--name", "csifb", "-OReleaseFast", "-fstrip", "-fno-compiler-rt", "-lc"
        zig(folder, "build-lib", *machine, *shared, *objects)
        return {name: (folder / name).read_bytes() for name in LIBRARIES}
