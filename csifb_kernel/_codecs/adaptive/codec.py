"""The `adaptive` codec's parameters, and their place in the model file."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..._errors import CsifbError
from ..._format.container import Reader, integers, reals
from ..._format.geometry import Geometry
from ..interface import Engine, PathChoice
from .bitstream.codes import HeaderModel
from .bitstream.contexts import ProbabilityModel
from .bitstream.header import Syntax, count_symbols, fits_every_intra_header
from .build import KernelBuilder
from .settings import Settings
from .transform.classes import AxisClasses

MOST_DELAYS = 256
_MOST_NOISE_SHARE = 0.9


def count_header_symbols(settings: Settings, axes: tuple[AxisClasses, ...]) -> list[int]:
    x, y, delay = (axis.bits for axis in axes)
    return count_symbols(settings.steering_bits, (x, y, delay), settings.choice_bits)


@dataclass(frozen=True)
class AdaptiveCodec:
    name: ClassVar[str] = "adaptive"
    min_bits: ClassVar[int] = 32
    version: ClassVar[int] = 3

    geometry: Geometry
    max_bits: int
    settings: Settings
    subband: int | None
    noise_share: float  # of the training set
    delay_basis: np.ndarray  # complex64 [column, delay]
    axes: tuple[AxisClasses, ...]  # x, y, delay
    probabilities: ProbabilityModel
    header_model: HeaderModel

    @property
    def max_rank(self) -> int:
        return self.settings.max_rank if self.subband else 0

    @property
    def memory_size(self) -> int:
        size = self.settings.max_rank * self.geometry.num_antennas * self.delay_basis.shape[1]
        return size if len(self.settings.weights.values) else 0

    def serialise(self) -> bytes:
        sizes = integers(self.subband or 0, self.delay_basis.shape[1], self.axes[2].bases.shape[1])
        start = (
            self.settings.serialise(),
            sizes,
            reals(self.noise_share),
            self.delay_basis.astype("<c8").tobytes(),
        )
        return b"".join(
            [
                *start,
                *(axis.serialise() for axis in self.axes),
                self.probabilities.serialise(),
                self.header_model.serialise(),
            ]
        )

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
        num_columns = -(-geometry.num_subcarriers // (subband or 1))
        num_delays = reader.integer("number of delay vectors", 1, min(num_columns, MOST_DELAYS))
        head = reader.integer("size of the delay classes", 1, num_delays)
        noise_share = reader.real("noise share", 0, _MOST_NOISE_SHARE)
        delay_basis = reader.complex_array("delay basis", 2, num_columns, num_delays)
        num_x, num_y = geometry.array[0] // settings.polarisations, geometry.array[1]
        sizes = (num_x, num_x), (num_y, num_y), (head, num_delays)
        axes = tuple(AxisClasses.parse(reader, *size, settings.max_rank) for size in sizes)
        probabilities = ProbabilityModel.parse(reader)
        header_model = HeaderModel.parse(reader, count_header_symbols(settings, axes))
        codec = cls(
            geometry, max_bits, settings, subband, noise_share, delay_basis, axes, probabilities, header_model
        )
        lengths = (max(length, cls.min_bits) for length in (0, *settings.cuts))
        fits = all(fits_every_intra_header(codec.syntax, bits) for bits in lengths)
        reader.require(fits, "a header would not fit in its payload")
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
            "codebook_parameters": sum(table.size for table in vars(self.probabilities).values()),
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
        _check_path(path)
        return Engine(KernelBuilder(self, encoding=True).encoder, "tuned")

    def decoder(self, path: PathChoice) -> Engine:
        _check_path(path)
        return Engine(KernelBuilder(self, encoding=False).decoder, "tuned")

    @functools.cached_property
    def syntax(self) -> Syntax:
        settings = self.settings
        return Syntax(
            self.header_model.codes(settings.cuts),
            settings.timing_bits,
            settings.usual_timing,
            settings.near_saving,
            settings.step_order,
            int(self.subband is not None),
            int(settings.is_resilient),
        )


def _check_path(path: PathChoice) -> None:
    if path == "dense":
        raise CsifbError("the adaptive codec has no dense path: leave out `path`")
