"""How many complex64 numbers a vector holds on the processor that Numba compiles for."""

import contextlib
import os
from typing import Any

import numba
from llvmlite import binding

from ..._errors import CsifbError

_WIDTHS = ("2", "4", "8")


def numba_setting(name: str) -> Any:
    """As Numba read it, or else from the environment variable, which is its public name."""
    return getattr(getattr(numba, "config", None), name, os.environ.get(f"NUMBA_{name}"))


def host_features() -> str:
    """LLVM's list for this processor, less what Numba is told to leave out. It is empty if unknown."""
    with contextlib.suppress(Exception):
        features = binding.get_host_cpu_features().flatten()
        return features.replace("+avx", "-avx") if numba_setting("ENABLE_AVX") in (0, "0") else features
    return ""


def lanes_for(features: str) -> int:
    """The width for LLVM's list of features. SSE, NEON and all the rest have 128 bits."""
    enabled = features.split(",")
    return 8 if "+avx512f" in enabled else 4 if "+avx2" in enabled else 2


def _choose_lanes() -> int:
    # LLVM splits or pads a vector of any width, so each width runs on each processor.
    if forced := os.environ.get("CSIFB_LANES"):
        if forced not in _WIDTHS:
            raise CsifbError(f"CSIFB_LANES is {forced!r}: set it to 2, 4 or 8, or leave it unset")
        return int(forced)
    features = numba_setting("CPU_FEATURES")
    return lanes_for(host_features() if features is None else features)


LANES = _choose_lanes()
