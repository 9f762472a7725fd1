"""Missing reports. Logs mark a lost frame with zeros or NaN, and the rest of its sequence is still good.

Sequences are [user, report, ue_antenna, antenna, subcarrier].
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from csifb_kernel import CsifbError

from .blocks import name_rows, normalise, report_peaks

# What becomes of a bad report: a refusal, the loss of its whole row, or with "reports" a gap.
Skipping = bool | Literal["reports"]


def is_present(sequences: np.ndarray) -> np.ndarray:
    """[user, report]: whether each report has a direction."""
    largest = report_peaks(sequences)
    return np.asarray((largest > 0) & np.isfinite(largest))


def name_missing(largest: np.ndarray) -> str:
    """The bad ones among a set's `report_peaks`, by their fault."""

    def named(found: np.ndarray) -> str:
        if found.shape[1] == 1:
            return name_rows(np.flatnonzero(found))
        return name_rows([f"report {report} of user {user}" for user, report in np.argwhere(found)])

    faults = {"all zero": largest == 0, "not finite": ~np.isfinite(largest)}
    return "; ".join(f"{fault}: {named(found)}" for fault, found in faults.items() if found.any())


def choose_rows(largest: np.ndarray, skip_bad: Skipping, warn: Callable[[str], None]) -> np.ndarray:
    """The rows to keep, from a set's `report_peaks`."""
    good, faults = (largest > 0) & np.isfinite(largest), f"counting from 0, {name_missing(largest)}"
    kept = np.flatnonzero(good.any(axis=1) if skip_bad == "reports" else good.all(axis=1))
    bad, rows = ("reports", "users") if good.shape[1] > 1 else ("channels", "channels")
    if len(kept) == 0:
        remedy = "use --skip-bad with --stream or --ahead, or name the axis of reports 'time' in --axes"
        raise CsifbError(f"each user has a report with no direction ({faults}): {remedy}")
    if not (good.all() or skip_bad):
        raise CsifbError(f"some {bad} have no direction ({faults}): add --skip-bad to leave them out")
    counts = {rows: len(good) - len(kept), "reports": np.sum(~good[kept])}
    if skipped := " and ".join(f"{count} {name}" for name, count in counts.items() if count):
        warn(f"skipped {skipped} ({faults})")
    return kept


def are_guards(is_empty: np.ndarray, has_one_antenna: bool) -> bool:
    """Whether all that is empty along an axis lies at its ends or its middle. Lost frames lie anywhere."""
    count, runs = len(is_empty), np.flatnonzero(np.diff(is_empty, prepend=False, append=False)).reshape(-1, 2)
    is_anchored = all(start == 0 or stop == count or start <= count // 2 < stop for start, stop in runs)
    # With several antennas, a single run is likelier to be a log that started late or ended early.
    return is_anchored and 1 < int(is_empty.sum()) < count and (has_one_antenna or len(runs) > 1)


def normalise_present(sequences: np.ndarray) -> np.ndarray:
    """As `normalise`, with zeros for each missing report."""
    present, out = is_present(sequences), np.zeros(sequences.shape, np.complex64)
    if present.any():
        out[present] = normalise(sequences[present])
    return out


def with_gaps_of(truth: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """Zeros where a report of the truth is missing, since noise alone is no estimate."""
    return np.where(is_present(truth)[:, :, None, None, None], estimates, 0)


def stand_ins(present: np.ndarray) -> np.ndarray:
    """[user, report]: the latest report that is present, or before there is one, the first."""
    own = np.where(present, np.arange(present.shape[1]), present.argmax(axis=1)[:, None])
    return np.maximum.accumulate(own, axis=1)
