"""The `adaptive` codec's parameters: their place in the file, and the tables built from them."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..._compute.buffers import aligned
from ..._errors import CsifbError
from ..._format.container import Reader, integers, reals
from ..._format.geometry import Geometry
from ..interface import Engine, PathChoice
from . import decoder, encoder  # noqa: F401  (they register their kernels)
from .entropy.anchor import VALUE_BITS
from .entropy.law import Law
from .header import Fields, frame_bits
from .settings import Settings
from .state import Tables, new_decoder_scratch, new_encoder_scratch
from .target.prediction import Predictor
from .target.steering import new_panel
from .target.timing import SYMBOL
from .transform.classes import AxisClasses
from .transform.delay import new_delay_basis
from .transform.rotations import Axes

MOST_DELAYS = 256
MOST_NOISE_SHARE = 0.9
# After clean training, a little noise is more likely the weakest part of a clean channel.
_CLEAN_SHARE, _CLEAR_NOISE_SHARE = 0.003, 0.03


def count_columns(geometry: Geometry, subband: int | None) -> int:
    """What is coded has a column per subcarrier, or in precoder mode per subband."""
    return -(-geometry.num_subcarriers // (subband or 1))


@dataclass(frozen=True)
class AdaptiveCodec:
    name: ClassVar[str] = "adaptive"
    min_bits: ClassVar[int] = 32
    version: ClassVar[int] = 2

    geometry: Geometry
    max_bits: int
    settings: Settings
    subband: int | None
    noise_share: float  # of the training set
    delay_basis: np.ndarray  # complex64 [column, delay]
    axes: tuple[AxisClasses, ...]  # x, y, delay
    law: Law

    @property
    def max_rank(self) -> int:
        return self.settings.max_rank if self.subband else 0

    @property
    def memory_size(self) -> int:
        size = self.settings.max_rank * self.geometry.num_antennas * self.delay_basis.shape[1]
        return size if len(self.settings.predictor.weights) else 0

    def serialise(self) -> bytes:
        sizes = integers(self.subband or 0, self.delay_basis.shape[1], self.axes[2].bases.shape[1])
        start = (
            self.settings.serialise(),
            sizes,
            reals(self.noise_share),
            self.delay_basis.astype("<c8").tobytes(),
        )
        return b"".join([*start, *(axis.serialise() for axis in self.axes), self.law.serialise()])

    @classmethod
    def parse(cls, reader: Reader, geometry: Geometry, max_bits: int) -> Self:
        settings = Settings.parse(reader, geometry)
        subband = reader.integer("subband", 0, geometry.num_subcarriers) or None
        is_mixed = (
            settings.timing_bits or settings.usual_timing or settings.measures_noise
            if subband
            else settings.max_rank > 1
        )
        reader.require(not is_mixed, "it mixes the settings for precoders and for whole channels")
        num_columns = count_columns(geometry, subband)
        num_delays = reader.integer("number of delay vectors", 1, min(num_columns, MOST_DELAYS))
        head = reader.integer("size of the delay classes", 1, num_delays)
        noise_share = reader.real("noise share", 0, MOST_NOISE_SHARE)
        delay_basis = reader.complex_array("delay basis", 2, num_columns, num_delays)
        num_x, num_y = geometry.array[0] // settings.polarisations, geometry.array[1]
        sizes = (num_x, num_x), (num_y, num_y), (head, num_delays)
        axes = tuple(AxisClasses.parse(reader, *size, settings.max_rank) for size in sizes)
        codec = cls(geometry, max_bits, settings, subband, noise_share, delay_basis, axes, Law.parse(reader))
        reader.require(codec._has_room_for_headers(), "a header would not fit in its payload")
        return codec

    def describe(self, lengths: list[int]) -> dict[str, Any]:
        """The allocation is the average that reverse water-filling expects. Each payload has its own."""
        x, y, delay = (axis.attenuations[0].mean(axis=0) / 4 for axis in self.axes)
        octaves = np.sort(
            np.tile((x[:, None, None] + y[:, None] + delay).ravel(), self.settings.polarisations)
        )
        bases = self.delay_basis.size + sum(axis.bases.size for axis in self.axes)
        counts = {
            "model_parameters": 2 * bases + sum(axis.attenuations.size for axis in self.axes),
            "codebook_parameters": self.law.frequencies.size + self.law.nudges.size + self.law.centroids.size,
        }
        rows = []
        for bits in lengths:
            water = ((bits + np.cumsum(octaves)) / np.arange(1, len(octaves) + 1)).min()
            allocation = np.round(water - octaves[octaves < water], 2).tolist()
            rows.append({"bits": bits, "components": len(allocation), **counts, "allocation": allocation})
        return {
            "delay_vectors": self.delay_basis.shape[1],
            "classes": [len(axis.bases) for axis in self.axes],
            "polarisations": self.settings.polarisations,
            "noise_share": round(self.noise_share, 4),
            "lengths": rows,
        }

    def encoder(self, path: PathChoice) -> Engine:
        tables = self._tables(path, encoding=True)
        return Engine(
            tables, functools.partial(new_encoder_scratch, tables, self.max_bits, self.geometry.size), "tuned"
        )

    def decoder(self, path: PathChoice) -> Engine:
        tables = self._tables(path, encoding=False)
        return Engine(tables, functools.partial(new_decoder_scratch, tables, self.max_bits), "tuned")

    def _fields(self) -> Fields:
        settings, (x, y, delay) = self.settings, self.axes
        return Fields(
            settings.timing_bits,
            settings.usual_timing,
            settings.near_saving,
            settings.steering_bits,
            (x.bits, y.bits, delay.bits),
            settings.cuts,
        )

    def _has_room_for_headers(self) -> bool:
        """At rank 1. Each further layer brings more bits than its anchor takes."""
        settings = self.settings
        rest = 2 + settings.rule.order + (settings.choice_bits[0] + VALUE_BITS if self.subband else 0)
        far = settings.usual_timing + SYMBOL // 2
        lengths = (max(length, self.min_bits) for length in (0, *settings.cuts))
        return all(frame_bits(self._fields(), far, bits) + rest <= bits for bits in lengths)

    def _tables(self, path: PathChoice, *, encoding: bool) -> Tables:
        if path == "dense":
            raise CsifbError("the adaptive codec has no dense path: leave out `path`")
        settings, (num_x, num_y, head) = self.settings, (axis.bases.shape[1] for axis in self.axes)
        return Tables(
            self.geometry.num_antennas,
            len(self.delay_basis),
            self.subband or 0,
            settings.max_rank,
            self._fields(),
            settings.timing_lag,
            int(settings.measures_noise),
            _CLEAR_NOISE_SHARE if self.noise_share < _CLEAN_SHARE else 0.0,
            0.0 if settings.measures_noise else float(self.noise_share),
            new_panel(num_x, num_y, settings.calibration, settings.steering_bits),
            Predictor(
                aligned(settings.predictor.weights, np.float32), aligned(settings.predictor.drops, np.int64)
            ),
            new_delay_basis(self.delay_basis, head, encoding=encoding),
            Axes(*(axis.tables(settings.water, encoding=encoding) for axis in self.axes)),
            settings.rule,
            settings.choice_bits,
            self.law.tables(),
        )
