"""Whatever a caller passes, as the arrays that kernels take."""

import numbers
from typing import Any

import numpy as np

from .._errors import CsifbError

COMPLEX64, UINT8 = np.dtype(np.complex64), np.dtype(np.uint8)


def as_array(name: str, value: Any) -> np.ndarray:
    if type(value) is np.ndarray:
        return value
    try:
        # NumPy cannot take a PyTorch tensor that is a conjugated view or needs gradients.
        return np.asarray(value.numpy(force=True) if hasattr(value, "resolve_conj") else value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise CsifbError(f"{name} is not an array ({error}): pass a NumPy array") from None


def as_numbers(name: str, value: Any) -> np.ndarray:
    array = value if type(value) is np.ndarray else as_array(name, value)
    if array.dtype is not COMPLEX64 and array.dtype.kind not in "cfiu":
        raise CsifbError(f"{name} holds {array.dtype}: pass an array of complex numbers")
    return array


def as_snr_db(value: Any) -> float:
    is_real = isinstance(value, (float, int, numbers.Real))  # the first two are far quicker to check
    if not is_real or value != value:
        raise CsifbError(f"snr_db must be a number of decibels, not {value!r}")
    return float(value if -1000 < value < 1000 else min(max(value, -1000), 1000))


def check_output(out: Any, dtype: np.dtype, ndim: int) -> None:
    is_array = type(out) is np.ndarray or (isinstance(out, np.ndarray) and not isinstance(out, np.matrix))
    if not (
        is_array and (out.dtype is dtype or out.dtype == dtype) and out.ndim == ndim and out.flags.carray
    ):
        raise CsifbError(
            f"out must be a writable, C-contiguous, {ndim}-D NumPy array of {dtype}: "
            f"make it with np.empty(shape, np.{dtype})"
        )


def as_payloads(name: str, value: Any, ndim: int) -> np.ndarray:
    array = np.frombuffer(value, UINT8) if isinstance(value, bytes) else as_array(name, value)
    if array.dtype != UINT8 or array.ndim != ndim:
        raise CsifbError(
            f"{name} is {array.ndim}-D {array.dtype}: pass what the encoder gave, {ndim}-D uint8"
        )
    return np.ascontiguousarray(array)


def is_complex64(value: Any, ndim: int) -> bool:
    """Whether a kernel can take it as it is, which spares a short call a tenth of its time."""
    return (
        type(value) is np.ndarray
        and value.dtype is COMPLEX64
        and value.ndim == ndim
        and value.flags.c_contiguous
    )


def as_complex64(reports: np.ndarray, buffer: np.ndarray | None) -> np.ndarray:
    """C-ordered reports with the same directions. A copy goes to `buffer`, if it fits."""
    if reports.dtype == COMPLEX64 and reports.flags.c_contiguous:
        return reports
    out = (
        np.empty(reports.shape, COMPLEX64)
        if buffer is None or len(buffer) < reports.size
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
