"""Greedy bit allocation by marginal returns: the paper's Algorithm 1."""

import functools
from collections.abc import Callable, Iterator

from csifb_kernel._codecs.pca.learning import MAX_DEPTH

# A component's first bits are judged together. More of them would learn codebooks that go unused.
_JOINT_BITS = 3


def greedy_order(distortion: Callable[[int, int], float], num_components: int) -> Iterator[int]:
    """Yield the component that gets each further bit: argmax over n of D(n, b[n]) - D(n, b[n] + 1).

    `distortion` is D(n, b), component n's mean squared error at a depth of b bits. No component may get
    ahead of the one before it, so the only candidate at each depth is the first component at that depth.
    """
    deeper = [0] * MAX_DEPTH  # how many components have more than 0, 1, ... bits

    @functools.cache
    def gain(component: int, depth: int) -> float:
        # A heavy tail gains little from its first bit and more from the next, so those count together.
        ends = range(depth + 1, max(depth + 1, _JOINT_BITS) + 1)
        return max(
            (distortion(component, depth) - distortion(component, end)) / (end - depth) for end in ends
        )

    for _ in range(num_components * MAX_DEPTH):
        ceilings = [num_components, *deeper]
        open_depths = (depth for depth in range(MAX_DEPTH) if deeper[depth] < ceilings[depth])
        depth = max(open_depths, key=lambda depth: gain(deeper[depth], depth))
        yield deeper[depth]
        deeper[depth] += 1
