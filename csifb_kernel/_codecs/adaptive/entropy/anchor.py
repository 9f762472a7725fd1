"""A layer's common gain and phase are free. They are spent on making its largest leading
coefficient exactly one of a few real values, so that it costs a few bits and has no error."""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.products import scale
from ...._compute.vector import at
from .entries import Scan, level_of, position_of

VALUE_BITS = 2
_VALUES = np.array([0.45, 0.8, 1.1, 1.45])  # times the magnitude that the classes expect
_MOST_GAIN = 16.0


class Anchors(NamedTuple):
    layer_size: int
    choice_bits: tuple[int, ...]  # per layer
    choices: np.ndarray  # per layer: which of its leading coefficients
    values: np.ndarray


@inline
def anchor_value(entry: int, value: int) -> float:
    return float(at(_VALUES, value) * 2 ** (-level_of(entry) / 8))


@kernel
def _place_of(anchors: Anchors, scan: Scan, layer: int, choice: int) -> int:
    """Where the scan has a layer's coefficient of that order, or its last if it has fewer."""
    place, left = layer - 1, min(choice + 1, anchors.layer_size)
    while left:
        place += 1
        left -= 0 <= position_of(at(scan.entries, place)) - layer * anchors.layer_size < anchors.layer_size
    return place


@kernel
def move_to_front(anchors: Anchors, scan: Scan, layer: int) -> None:
    """Put a layer's anchor after those of the layers before it, where coding passes over it."""
    place = _place_of(anchors, scan, layer, at(anchors.choices, layer))
    entry = at(scan.entries, place)
    for later in range(place, layer, -1):
        scan.entries[later] = at(scan.entries, later - 1)
    scan.entries[layer] = entry


@kernel
def set_anchor(anchors: Anchors, scan: Scan, layer: int, coefficients: np.ndarray) -> None:
    """Choose a layer's anchor, and turn and scale the layer so that it is met."""
    largest, size = 0j, -1.0
    for choice in range(1 << anchors.choice_bits[layer]):
        candidate = complex(
            at(coefficients, position_of(at(scan.entries, _place_of(anchors, scan, layer, choice))))
        )
        if abs(candidate) > size:
            largest, size, anchors.choices[layer] = candidate, abs(candidate), choice
    move_to_front(anchors, scan, layer)
    entry, best = at(scan.entries, layer), 0
    for value in range(1, len(_VALUES)):
        if anchor_value(entry, value - 1) * anchor_value(entry, value) < size * size:
            best = value
    anchors.values[layer] = best
    if size > 1e-20:
        factor = largest.conjugate() * (min(anchor_value(entry, best) / size, _MOST_GAIN) / size)
        scale(coefficients, layer * anchors.layer_size, anchors.layer_size, factor)
