"""What the entropy stage works with: its scratch, a job, and the plan for a payload."""

from typing import NamedTuple

import numpy as np

from ...._compute.buffers import zeros
from ...._compute.jit import inline
from .anchor import VALUE_BITS, Anchors
from .entries import Scan
from .law import COST_BITS
from .range_coder import new_tape
from .steps import FINEST_STEP, StepRule

RECORD = 4  # numbers for a coefficient that is not zero: its place, its context and its two levels


class Work(NamedTuple):
    """An encoder keeps two slots of levels: its best so far, and the one that it is trying."""

    rule: StepRule
    scan: Scan
    anchors: Anchors
    contexts: np.ndarray  # [slot, place]
    records: np.ndarray  # [slot, record x RECORD]
    sizes: np.ndarray  # per place: the level that the coefficient really has
    histogram: np.ndarray  # of those
    tape: np.ndarray


class Job(NamedTuple):
    bits: int
    header_bits: int  # those that other stages took
    size: int  # of the scan
    num_anchors: int
    noise: float  # in a coefficient, if the decoder is to shrink it


class Plan(NamedTuple):
    offset: int  # from the expected step, in spacings
    step: int
    slot: int
    start: int  # of the places that are coded; anchors come before
    num_records: int


def new_work(
    rule: StepRule,
    scan: Scan,
    layer_size: int,
    choice_bits: tuple[int, ...],
    max_bits: int,
    *,
    encoding: bool,
) -> Work:
    # A record has a sign, so it takes a bit at least, and with any law worth having more than three.
    most_records, num_slots = (max_bits // 3, 2) if encoding else (max_bits, 1)
    anchors = Anchors(layer_size, choice_bits, *(zeros(len(choice_bits), np.int64) for _ in range(2)))
    size = len(scan.entries)
    records = zeros((num_slots, RECORD * (min(size, most_records) + 1)), np.int32)
    contexts, sizes = zeros((num_slots, size), np.uint8), zeros(size, np.uint8)
    return Work(
        rule, scan, anchors, contexts, records, sizes, zeros(FINEST_STEP + 8, np.int64), new_tape(max_bits)
    )


@inline
def anchor_bits(work: Work, job: Job) -> int:
    bits = 0
    for layer in range(job.num_anchors):
        bits += work.anchors.choice_bits[layer] + VALUE_BITS
    return bits


@inline
def budget_of(spare_bits: int) -> int:
    """One unit covers the range coder's rounding so far."""
    return (spare_bits << COST_BITS) - 1
