"""The reference: the last report's coefficients, which both sides of a stream keep, and their meaning."""

from ...._compute.jit import inline
from ...._compute.simd.vector import at
from ...memory import CODECS_OWN, IN_STEP, RANK, StreamMemory
from ..bitstream.header import Header, Syntax, drifted
from ..transform.side_info import SideInfo

# The places in `StreamMemory.fields`.
_TIMING, _STEERING, _X, _Y, _DELAY = range(CODECS_OWN, CODECS_OWN + 5)
DRIFT, PHASE, STEP, PARITY = range(CODECS_OWN + 5, CODECS_OWN + 9)  # of the last report
_AGE = CODECS_OWN + 9  # the number of reports from the last intra one on
_UNKNOWN_PARITY = 2
# Side information is repeated right after an intra report, and then at every eighth report from the
# fourth. A repeat costs 15 to 25 bits, and bounds how long a decoder that missed an intra report waits.
_REVIEW_PERIOD, _FIRST_REVIEW = 8, 4


@inline
def side_info_of(memory: StreamMemory) -> SideInfo:
    fields = memory.fields
    classes = at(fields, _X), at(fields, _Y), at(fields, _DELAY)
    return SideInfo(at(fields, _TIMING), at(fields, _STEERING), classes)


@inline
def is_review_due(memory: StreamMemory) -> bool:
    return bool(at(memory.fields, _AGE) % _REVIEW_PERIOD == _FIRST_REVIEW)


@inline
def is_repeat_due(syntax: Syntax, memory: StreamMemory) -> bool:
    return syntax.is_resilient != 0 and (at(memory.fields, _AGE) == 1 or is_review_due(memory))


@inline
def remember(memory: StreamMemory, syntax: Syntax, header: Header, rank: int, step: int) -> None:
    """Note what the reference's coefficients now mean.

    In a resilient stream the drift and the phase count from the last intra report, so that a loss does
    not upset them. Otherwise they count from the last report.
    """
    fields, side, (_, phase, drift) = memory.fields, header.side, header.weighting
    if not syntax.is_resilient:
        side, phase, drift = drifted(syntax, side, drift), 0, 0
    fields[_TIMING], fields[_STEERING] = side.timing, side.steering
    fields[_X], fields[_Y], fields[_DELAY] = side.classes
    fields[RANK], fields[STEP], fields[PARITY] = rank, step, header.parity
    fields[DRIFT], fields[PHASE], fields[_AGE] = drift, phase, 1 + fields[_AGE] * header.is_inter
    fields[IN_STEP] |= not header.is_inter


@inline
def has_missed_intra(memory: StreamMemory, syntax: Syntax, header: Header) -> bool:
    """Whether an inter report may follow an intra one that this decoder never got. If so, it is noted."""
    fields = memory.fields
    if not syntax.is_resilient:
        return not at(fields, IN_STEP)
    if at(fields, RANK) and header.parity == at(fields, PARITY) and header.side == side_info_of(memory):
        return False
    fields[IN_STEP], fields[PARITY] = 0, _UNKNOWN_PARITY
    return True
