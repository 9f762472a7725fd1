"""The `pca` codec's parameters: their place in the file, and the tables built from them."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..._compute.buffers import aligned, as_tables, zeros
from ..._format.container import Reader, integers, reals
from ..._format.geometry import Geometry
from ..interface import Engine, PathChoice
from .basis import Scratch, new_scratch
from .builder import BasisBuilder
from .folding import Expectation
from .nearest import build_grids
from .offload import codebook_parameters, model_parameters
from .payload import MAX_DEPTH, Allocation, PcaDecoder, PcaEncoder
from .spectra import Spectra

LEAST_SCALE = 2.0**-20
_MOST_MAGNITUDE = 8192.0


def _depth_after(order: np.ndarray) -> np.ndarray:
    """For each bit, the depth that it brings its component to."""
    by_component = np.argsort(order, kind="stable")
    depths = np.empty(len(order), np.int64)
    depths[by_component] = (
        np.arange(len(order)) - np.searchsorted(order[by_component], order[by_component]) + 1
    )
    return depths


def _count_deeper(order: np.ndarray) -> np.ndarray:
    steps = np.zeros((len(order) + 1, MAX_DEPTH + 1), np.int64)
    steps[np.arange(1, len(order) + 1), _depth_after(order) - 1] = 1
    return np.cumsum(steps, axis=0)


@dataclass(frozen=True)
class PcaCodec:
    name: ClassVar[str] = "pca"
    min_bits: ClassVar[int] = 1
    version: ClassVar[int] = 1
    subband: ClassVar[None] = None
    max_rank: ClassVar[int] = 0
    memory_size: ClassVar[int] = 0

    geometry: Geometry
    spectra: Spectra
    signal_gain: float  # 1 / sqrt(the signal's share of the training power)
    shared: bool  # one set of codebooks for all components
    mean: np.ndarray  # complex64 [antenna, subcarrier]
    scales: np.ndarray  # float32 [component]
    order: np.ndarray  # the component that gets each bit
    codebooks: list[np.ndarray]  # by depth from 1, for the first or for every component

    @property
    def max_bits(self) -> int:
        return len(self.order)

    def depths(self, bits: int) -> np.ndarray:
        """Bits per component at one length."""
        return np.bincount(self.order[:bits])

    def serialise(self) -> bytes:
        return b"".join(
            [
                self.spectra.serialise(self.geometry.size),
                integers(self.shared),
                reals(self.signal_gain),
                self.mean.astype("<c8").tobytes(),
                self.scales.astype("<f4").tobytes(),
                self.order.astype("<u2").tobytes(),
                np.concatenate(self.codebooks).astype("<c8").tobytes(),
            ]
        )

    @classmethod
    def parse(cls, reader: Reader, geometry: Geometry, max_bits: int) -> Self:
        spectra = Spectra.parse(reader, geometry.size)
        shared = bool(reader.integer("codebook form", 0, 1))
        signal_gain = reader.real("signal gain", 1, 4)
        mean = reader.complex_array("mean", _MOST_MAGNITUDE, *geometry.shape)
        scales = reader.bounded("scales", "<f4", LEAST_SCALE, _MOST_MAGNITUDE, len(spectra))
        order = reader.bounded("bit order", "<u2", 0, len(spectra) - 1, max_bits).astype(np.int64)
        depths = np.bincount(order, minlength=len(spectra))
        reader.require(depths.min() >= 1 and depths.max() <= MAX_DEPTH, "a component has no bits or too many")
        # Component n reaches a depth only after components 0 to n - 1 have.
        reached = _count_deeper(order)[np.arange(max_bits), _depth_after(order) - 1]
        reader.require(np.array_equal(reached, order), "its bit order skips a component")
        codebooks = [
            reader.complex_array("codebooks", _MOST_MAGNITUDE, 1 << depth)
            for deepest in (depths[:1] if shared else depths)
            for depth in range(1, int(deepest) + 1)
        ]
        return cls(geometry, spectra, signal_gain, shared, mean, scales, order, codebooks)

    def describe(self, lengths: list[int]) -> dict[str, Any]:
        size, kept = self.geometry.size, self.spectra.positions.shape[1]
        rows = []
        for bits in lengths:
            depths = self.depths(bits)
            rows.append(
                {
                    "bits": bits,
                    "components": len(depths),
                    "model_parameters": model_parameters(size, len(depths), kept),
                    "codebook_parameters": codebook_parameters(depths, shared=self.shared),
                    "allocation": depths.tolist(),
                }
            )
        return {
            "components": len(self.spectra),
            "eta": round(size / kept, 2),
            "codebook": "shared" if self.shared else "per-component",
            "noise_share": round(1 - self.signal_gain**-2, 4),
            "lengths": rows,
        }

    def encoder(self, path: PathChoice) -> Engine:
        builder = BasisBuilder(self.geometry, self.spectra, path)
        tables = (
            builder.projection(self._expectation()),
            self._allocation(builder),
            build_grids(self.codebooks),
        )
        as_tables(tables)
        return Engine(lambda: PcaEncoder(*tables, self._scratch(), zeros(self.geometry.size)), builder.path)

    def decoder(self, path: PathChoice) -> Engine:
        builder = BasisBuilder(self.geometry, self.spectra, path)
        tables = (
            builder.synthesis(self.mean),
            self._allocation(builder),
            aligned(np.cumsum([0, *map(len, self.codebooks)]), np.int64),
            aligned(np.concatenate(self.codebooks)),
            float(np.sum(np.abs(self.mean.astype(np.complex128)) ** 2)),
            self.signal_gain,
        )
        as_tables(tables)
        return Engine(lambda: PcaDecoder(*tables, self._scratch()), builder.path)

    def _scratch(self) -> Scratch:
        return new_scratch(self.geometry, len(self.spectra))

    def _mean_spectrum(self) -> np.ndarray:
        tensor = self.mean.reshape(*self.geometry.array, -1).astype(np.complex128)
        return np.fft.fftn(tensor, norm="ortho").ravel()

    def _expectation(self) -> Expectation:
        size, mean, variances = self.geometry.size, self._mean_spectrum(), self.scales.astype(np.float64) ** 2
        outside = max(size - variances.sum() - np.vdot(mean, mean).real, 0)
        noise_outside = (1 - self.signal_gain**-2) * (size - len(variances))
        # No codebook beats halving a Gaussian's error with each bit.
        error = variances @ 0.5 ** self.depths(self.max_bits) + max(outside - noise_outside, 0)
        return Expectation(mean, variances, outside, error)

    def _allocation(self, builder: BasisBuilder) -> Allocation:
        depths = self.depths(self.max_bits)
        first_book = np.zeros_like(depths) if self.shared else np.cumsum(depths) - depths
        return Allocation(
            aligned(_count_deeper(self.order), np.int16),
            aligned(first_book, np.int64),
            aligned(self.scales, np.float32),
            aligned(builder.mean_coefficients(self._mean_spectrum())),
        )
