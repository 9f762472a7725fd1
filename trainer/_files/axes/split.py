"""Stored axes that each hold several of ours, as a flattened row does."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..stored import Stored, Window
from .roles import COMPLEX, SAMPLE, Expected

Word = tuple[str, int | None]  # a role, and its size if that is stated
Sizes = list[list[int]]  # for each long axis, the sizes that it splits into, slowest first


def _solve(side: int, sizes: Sequence[int | None]) -> list[int] | None:
    known = math.prod(size for size in sizes if size is not None)
    if sizes.count(None) > 1 or (side % known if None in sizes else side != known):
        return None
    return [side // known if size is None else size for size in sizes]


def find_splits(array: Stored, words: Sequence[Word], expected: Expected) -> Iterator[Sizes]:
    """Deal the words out to the axes in order, so that each axis leaves at most one size to find.

    Deals that give the samples an axis of their own come first.
    """
    roles = tuple(role for role, _ in words)
    known = {role: size for role, size in expected.sizes.items() if roles.count(role) == 1} | {COMPLEX: 2}
    sizes = [size or known.get(role) for role, size in words]
    sides = [array.shape[axis] for axis in array.long_axes]
    if not sides or array.size == 0:
        return
    all_cuts = itertools.combinations(range(1, len(words)), len(sides) - 1)
    deals = [[slice(*ends) for ends in itertools.pairwise((0, *cuts, len(words)))] for cuts in all_cuts]
    for deal in sorted(deals, key=lambda deal: (SAMPLE,) not in [roles[hand] for hand in deal]):
        solved = [_solve(side, sizes[hand]) for side, hand in zip(sides, deal, strict=True)]
        split = [group for group in solved if group is not None]
        if len(split) == len(sides) and expected.fits(tuple(itertools.chain(*split)), roles):
            yield split


def split_axes(array: Stored, split: Sizes) -> Stored:
    """The array reshaped, still read only where it is needed."""

    def read(window: Window) -> np.ndarray:
        stored, shape, within = [slice(None)] * len(array.shape), list[int](), list[slice]()
        for axis, (slowest, *rest) in zip(array.long_axes, split, strict=True):
            start, stop, _ = window[len(shape)].indices(slowest)
            stored[axis] = slice(start * math.prod(rest), stop * math.prod(rest))
            within += [slice(None), *window[len(shape) + 1 :][: len(rest)]]
            shape += [stop - start, *rest]
        return array.read(tuple(stored)).reshape(shape)[tuple(within)]

    return dataclasses.replace(array, shape=tuple(itertools.chain(*split)), read=read, cell_axis=None)
