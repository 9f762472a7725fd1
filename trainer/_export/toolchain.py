"""The `ziglang` package as compiler, archiver and linker for every target."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

from csifb_kernel import CsifbError

from .targets import Target

_OLDEST_GLIBC = "2.17"


def check_toolchain() -> None:
    if importlib.util.find_spec("ziglang") is None:
        raise CsifbError(
            "building the library takes the extra csifb[export]: run `pip install ziglang`, or add "
            "--tables-only if you have the library"
        )


def target_flags(target: Target) -> list[str]:
    """For the oldest processor of the architecture, since C is what refuses one that is too old."""
    return ["-target", f"{target.architecture}-linux-gnu.{_OLDEST_GLIBC}", "-mcpu=baseline"]


def zig(folder: Path, *arguments: str | Path) -> None:
    """Run it in a folder, which also takes its caches."""
    caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(folder / "zig-cache"))
    done = subprocess.run(
        [sys.executable, "-P", "-m", "ziglang", *arguments],
        cwd=folder,
        env=os.environ | caches,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise CsifbError(
            f"`zig {arguments[0]}` failed ({' '.join(done.stderr.split())[:400]}): check the free space for "
            "temporary files, or run `pip install --force-reinstall ziglang`"
        )
