"""What the streams, the predictor and the reporter share: each holds one user's memory."""

import copy
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

from .._compute.jit import bind
from .._compute.structs.buffers import count_bytes

Memory = TypeVar("Memory")


class PerUser(Generic[Memory]):
    _memory: Memory

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy has its own memory, and shares all else."""
        twin = copy.copy(self)
        twin._memory = copy.deepcopy(self._memory, memo)
        return twin

    @property
    def nbytes(self) -> int:
        """Bytes that this object holds. Those that it shares with an encoder or a decoder do not count."""
        return count_bytes(self._memory)


def jitted_pair(function: Callable[..., Any], state: Any, *examples: Any) -> tuple[Callable[..., Any], Any]:
    """What a `jitted()` returns, compiled for arguments like the examples."""
    bind(function, state, *examples)
    return function, state
