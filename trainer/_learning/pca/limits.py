"""Refusing, before any work, a job that cannot be finished."""

import math
import os

from csifb_kernel import CsifbError
from csifb_kernel._codecs.pca.learning import MAX_DEPTH

from ..job import Job
from .components import MOST_CORE_BYTES, count_bins
from .spectral import LEAST_BLOCK_ROWS, MOST_HELD_BYTES

_BYTES_PER_KEPT_COEFFICIENT = 64  # with its copies in rounding and in Gram-Schmidt


def check_capacity(job: Job) -> None:
    needed = math.ceil(job.max_bits / MAX_DEPTH)
    if job.geometry.size < needed:
        raise CsifbError(
            f"a channel of {job.geometry.size} entries carries at most {MAX_DEPTH} bits in each, not "
            f"{job.max_bits} in all: set max_bits (--max-bits) to {job.geometry.size * MAX_DEPTH} or less"
        )
    if job.num_samples <= needed:
        fewer_bits = f", or set max_bits (--max-bits) to {(job.num_samples - 1) * MAX_DEPTH} or less"
        raise CsifbError(
            f"{job.num_samples} samples are too few for {job.max_bits} bits: use at least {needed + 1} "
            f"samples (thousands for good quality){fewer_bits if job.num_samples > 1 else ''}"
        )


def _machine_bytes() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # not every system says
        return math.inf


def check_memory(job: Job, count: int, kept: int) -> None:
    """Compare the peak for `count` components of `kept` coefficients with the machine's memory."""
    size = job.geometry.size
    components = 8 * count * count_bins(size, count, kept)
    work = max(5 * min(components, MOST_CORE_BYTES), components + _BYTES_PER_KEPT_COEFFICIENT * count * kept)
    needed = work + min(8 * job.num_samples * size, MOST_HELD_BYTES + 4 * 8 * LEAST_BLOCK_ROWS * size)
    if needed > _machine_bytes():
        raise CsifbError(
            f"training pca would take about {needed / 1e9:.1f} GB of memory, and this machine has "
            f"{_machine_bytes() / 1e9:.1f} GB: raise eta, lower max_bits, or use codec 'adaptive'"
        )
