"""An encoder that tries inter coding in vain tries it less often, since a fast user stays fast for a while.

It leaves out 1, 3 and then 7 tries. One failure alone counts for nothing, as a sudden change gives that too.
"""

from ...._compute.jit import inline
from ...._compute.simd.vector import at
from ...memory import CODECS_OWN, StreamMemory, is_stream, may_be_inter

# The places in `StreamMemory.fields`, after those of the reference. Only an encoder uses them.
_FAILURES, _WAIT = CODECS_OWN + 10, CODECS_OWN + 11
_MOST_FAILURES = 4


@inline
def takes_a_try(memory: StreamMemory) -> bool:
    """Whether this report tries inter coding."""
    fields = memory.fields
    if not is_stream(memory):  # all separate reports share that memory, and in C it is read-only
        return False
    if not may_be_inter(memory):
        fields[_FAILURES] = fields[_WAIT] = 0
        return False
    fields[_WAIT] -= 1
    return bool(at(fields, _WAIT) < 0)


@inline
def note_try(memory: StreamMemory, was_in_vain: bool) -> None:
    failures = min(at(memory.fields, _FAILURES) + 1, _MOST_FAILURES) * was_in_vain
    memory.fields[_FAILURES], memory.fields[_WAIT] = failures, max((1 << failures >> 1) - 1, 0)
