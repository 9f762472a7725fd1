"""Whatever a caller passes, as the arrays that kernels take."""

from typing import Any

import numpy as np

from .._errors import CsifbError
from .._format.geometry import payload_size

COMPLEX64, UINT8 = np.dtype(np.complex64), np.dtype(np.uint8)


def as_array(name: str, value: Any) -> np.ndarray:
    if type(value) is np.ndarray:
        return value
    try:
        # NumPy cannot take a PyTorch tensor that is a conjugated view or needs gradients.
        return np.asarray(value.numpy(force=True) if hasattr(value, "resolve_conj") else value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise CsifbError(f"{name} is not an array ({error}): pass a NumPy array") from None


def is_ready(value: Any, dtype: np.dtype, ndim: int) -> bool:
    """A quick test for the usual case. An array that fails it may still do."""
    return type(value) is np.ndarray and value.dtype is dtype and value.ndim == ndim and value.flags.carray


def check_output(out: Any, dtype: np.dtype, ndim: int) -> None:
    if not (isinstance(out, np.ndarray) and out.dtype == dtype and out.ndim == ndim and out.flags.carray):
        raise CsifbError(
            f"out must be a writable, C-contiguous, {ndim}-D NumPy array of {dtype}: "
            f"make it with np.empty(shape, np.{dtype})"
        )


def as_payloads(name: str, value: Any, ndim: int, bits: int) -> np.ndarray:
    array = np.frombuffer(value, UINT8) if isinstance(value, bytes) else as_array(name, value)
    if array.dtype != UINT8 or array.ndim != ndim:
        raise CsifbError(
            f"{name} is {array.ndim}-D {array.dtype}: pass what the encoder gave, {ndim}-D uint8"
        )
    if array.shape[-1] != payload_size(bits):
        raise CsifbError(
            f"a payload of {bits} bits is {payload_size(bits)} bytes, not {array.shape[-1]}: "
            "pass the length that it was encoded with"
        )
    return np.ascontiguousarray(array)


def as_complex64(reports: np.ndarray, buffer: np.ndarray | None) -> np.ndarray:
    """C-ordered reports with the same directions. A copy goes to `buffer`, if there is one."""
    if reports.dtype == COMPLEX64 and reports.flags.c_contiguous:
        return reports
    out = (
        np.empty(reports.shape, COMPLEX64)
        if buffer is None
        else buffer[: reports.size].reshape(reports.shape)
    )
    try:
        with np.errstate(over="raise", under="raise", invalid="ignore"):
            np.copyto(out, reports)
    except FloatingPointError:
        with np.errstate(all="ignore"):
            for report, narrow in zip(reports, out, strict=True):
                parts = report.real, report.imag
                _, exponent = np.frexp(max(max(part.max(), -part.min()) for part in parts))
                for part, target in zip(parts, (narrow.real, narrow.imag), strict=True):
                    np.ldexp(part, -exponent, out=target)
    return out
