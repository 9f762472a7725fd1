"""Anchors: how a precoder's free gain is spent.

A precoder is unchanged by a layer's overall gain and phase. The encoder chooses them so that one
strong coefficient of the layer, its anchor, is real and takes one of four values. That coefficient
then costs a few bits and has no error. The decoder scales the layer back to an energy of 1.

The anchors of a report stand at the front of the scan, in the order of their layers. An inter report has
none, since its reference fixes the gain, and nor has a whole channel.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import at
from ...._dsp.products import dot_parts, scale
from ..bitstream.header import anchor_of, with_anchor
from ..bitstream.scan import Scan, attenuation_of, position_of
from .steps import step_size

_VALUES = np.array([0.45, 0.8, 1.1, 1.45])  # times the magnitude that the classes expect
_MOST_GAIN = 16.0  # keeps a layer whose leading coefficients are all faint within the quantiser's range

# A layer that the channel lacks decodes to its anchor alone. On a stronger layer's coefficient, it would
# pull that layer aside when the decoder makes them orthogonal. So those count against a choice, by this much.
_SHUNNING = 1e-4

AnchorEntries = tuple[int, int, int, int]  # the front of the scan


class Anchoring(NamedTuple):
    layer_size: int
    choice_bits: tuple[int, ...]  # for each layer: its anchor is one of its first 2^n coefficients


class Anchored(NamedTuple):
    anchors: int  # the header's field
    energy: float  # of the anchors


@inline
def _value_of(entry: int, value: int) -> float:
    return float(at(_VALUES, value) * step_size(attenuation_of(entry)))


@inline
def _power_at(coefficients: np.ndarray, position: int) -> float:
    value = at(coefficients, position)
    return float(value.real) * value.real + float(value.imag) * value.imag  # type: ignore[no-any-return]


@kernel
def _place_of(scan: Scan, layer_size: int, layer: int, choice: int) -> int:
    """Where the scan has a layer's coefficient of that order, or its last if it has fewer."""
    place, left = layer - 1, min(choice + 1, layer_size)
    while left:
        place += 1
        left -= 0 <= position_of(at(scan.entries, place)) - layer * layer_size < layer_size
    return place


@kernel
def _move_to_front(scan: Scan, layer_size: int, layer: int, choice: int) -> None:
    place = _place_of(scan, layer_size, layer, choice)
    entry = at(scan.entries, place)
    for later in range(place, layer, -1):
        scan.entries[later] = at(scan.entries, later - 1)
    scan.entries[layer] = entry


@kernel
def choose_anchors(anchoring: Anchoring, scan: Scan, count: int, coefficients: np.ndarray) -> Anchored:
    """Move a large one of each layer's first coefficients to the scan's front, and scale the layer to fit."""
    layer_size, anchors, energy = anchoring.layer_size, 0, 0.0
    for layer in range(count):
        most, choice = -math.inf, 0
        for order in range(1 << anchoring.choice_bits[layer]):
            position = position_of(at(scan.entries, _place_of(scan, layer_size, layer, order)))
            merit = _power_at(coefficients, position)
            for stronger in range(position - layer_size, -1, -layer_size):
                merit -= _SHUNNING * _power_at(coefficients, stronger)
            most, choice = (merit, order) if merit > most else (most, choice)
        _move_to_front(scan, layer_size, layer, choice)
        entry, value = at(scan.entries, layer), 0
        position = position_of(entry)
        largest, size = at(coefficients, position), math.sqrt(_power_at(coefficients, position))
        for larger in range(1, len(_VALUES)):
            if _value_of(entry, larger - 1) * _value_of(entry, larger) < size * size:
                value = larger
        if size > 1e-20:
            factor = largest.conjugate() * (min(_value_of(entry, value) / size, _MOST_GAIN) / size)
            scale(coefficients, layer * layer_size, layer_size, factor)
        anchors, energy = with_anchor(anchors, layer, choice, value), energy + _value_of(entry, value) ** 2
    return Anchored(anchors, energy)


@inline
def locate_anchors(anchoring: Anchoring, scan: Scan, anchors: int, count: int) -> None:
    """The decoder's side of `choose_anchors`: it leaves the scan in the same order."""
    for layer in range(count):
        _move_to_front(scan, anchoring.layer_size, layer, anchor_of(anchors, layer).choice)


@inline
def anchor_entries(scan: Scan) -> AnchorEntries:
    return at(scan.entries, 0), at(scan.entries, 1), at(scan.entries, 2), at(scan.entries, 3)


@kernel
def restore_gains(
    anchoring: Anchoring, entries: AnchorEntries, anchors: int, count: int, coefficients: np.ndarray
) -> None:
    """Put in each layer's anchor, and scale the layer to an energy of 1."""
    for layer in range(count):
        entry, start = entries[layer], layer * anchoring.layer_size
        coefficients[position_of(entry)] = _value_of(entry, anchor_of(anchors, layer).value)
        energy = dot_parts(coefficients, start, coefficients, start, anchoring.layer_size)
        scale(coefficients, start, anchoring.layer_size, complex(1 / math.sqrt(max(energy, 1e-30))))
