"""What has been learnt, and the model file of format version 4 that holds it."""

from typing import NamedTuple

import numpy as np

from csifb_kernel import Model
from csifb_kernel._codecs import ADAPTIVE
from csifb_kernel._codecs.adaptive.learning import (
    CENTROID_UNITS,
    MOST_LEVEL,
    NUM_STORED,
    STORED_SYMBOL,
    UPDATE_UNITS,
    Settings,
    Weights,
    field_widths,
    rebuilt_bases,
)
from csifb_kernel._format.container import MODEL, integers, reals, seal
from csifb_kernel._format.geometry import Sides

from .lists import write_list, write_table


class Reflections(NamedTuple):
    """Orthonormal bases, as `load/bases.py` describes them."""

    exponents: np.ndarray  # [column, basis]
    tails: tuple[np.ndarray, ...]  # for each column, q as [basis, the rows after it]; real or complex

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.exponents.shape[1], self.tails[0].shape[1] + 1, len(self.tails)

    def serialise(self) -> bytes:
        parts = np.concatenate([tail.ravel() for tail in self.tails]).view(np.float64)
        return integers(np.iscomplexobj(self.tails[0])) + write_list(self.exponents) + write_list(parts)

    def bases(self) -> np.ndarray:
        """[basis, row, column]"""
        return rebuilt_bases(self.serialise(), self.shape)


class AxisClasses(NamedTuple):
    stored: Reflections
    attenuations: np.ndarray  # [profile, class, length]

    @property
    def bits(self) -> int:
        return self.stored.shape[0].bit_length() - 1

    def serialise(self) -> bytes:
        return integers(self.bits) + self.stored.serialise() + write_table(self.attenuations.swapaxes(0, 1))


def _levels_of(frequencies: np.ndarray) -> np.ndarray:
    shares = np.maximum((frequencies - 1) / frequencies.max(axis=1, keepdims=True), 2 ** (-MOST_LEVEL / 4))
    return np.asarray(np.rint(-4 * np.log2(shares)), np.int64)


class ProbabilityModel(NamedTuple):
    frequencies: np.ndarray  # [context, symbol]; each row adds up to 2^16
    updates: np.ndarray  # [context, symbol]
    centroids: np.ndarray  # [context, 2]

    def serialise(self) -> bytes:
        stored = slice(NUM_STORED), np.unique(STORED_SYMBOL, return_index=True)[1]
        updates = self.updates[stored] / np.where(np.arange(NUM_STORED), UPDATE_UNITS, 1)
        tables = _levels_of(self.frequencies)[stored], updates, self.centroids[:NUM_STORED] * CENTROID_UNITS
        return b"".join(write_table(np.rint(table)) for table in tables)


HeaderModel = tuple[np.ndarray, ...]  # for each field, frequencies [tier, symbol]; each row adds up to 2^16


def count_header_symbols(settings: Settings, axes: tuple[AxisClasses, ...]) -> list[int]:
    x, y, delay = (axis.bits for axis in axes)
    return [1 << width for width in field_widths(settings, (x, y, delay))]


class Learnt(NamedTuple):
    sides: Sides
    max_bits: int
    settings: Settings
    phases: np.ndarray  # [antenna]
    weights: Weights
    subband: int
    noise_share: float
    delay_basis: Reflections  # folded
    axes: tuple[AxisClasses, ...]  # x, y, delay
    probabilities: ProbabilityModel
    header_model: HeaderModel

    def model(self) -> Model:
        *numbers, water = self.settings
        sections = (
            integers(ADAPTIVE, *self.sides, self.max_bits, *np.hstack(numbers)),  # type: ignore[arg-type]
            reals(water),
            write_list(self.phases),
            reals(*self.weights.values),
            self.weights.gains.astype("u1").tobytes(),
            self.weights.floors.astype("i1").tobytes(),
            reals(self.weights.leak),
            integers(self.subband, self.delay_basis.shape[2], self.axes[2].stored.shape[1]),
            reals(self.noise_share),
            self.delay_basis.serialise(),
            *(axis.serialise() for axis in self.axes),
            self.probabilities.serialise(),
            write_table(np.hstack([*map(_levels_of, self.header_model)])),
        )
        return Model(seal(MODEL, 4, *sections))
