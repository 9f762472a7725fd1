"""Projection on the orthonormal basis and synthesis from it, by two paths with one result.

The dense path is the paper's: IDFT3 of each component, Gram-Schmidt, a matrix product. The tuned
path never forms that basis. By Parseval it is a DFT of the channel, a sparse product with the
kept coefficients, and a triangular product.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compute.buffers import aligned, round_up, zeros
from ..._compute.dft import DftPlan, buffer_half, plan_dft, radices, transform
from ..._compute.jit import cached_kernel, polymorphic
from ..._compute.panels import PANEL_ROWS, PanelMatrix, multiply_panels, pack_panels
from ..._compute.tiles import TILE_ROWS, TiledMatrix, multiply_tiles, pack_tiles, permute
from ..._compute.vector import LANES
from ..._errors import CsifbError
from ..._format.geometry import Geometry
from ..interface import PathChoice
from .gram_schmidt import orthonormal_weights, orthonormalise
from .spectra import Spectra

# Limits on how many times Gram-Schmidt magnifies rounding errors.
_TUNED_GROWTH = 32.0
_MOST_GROWTH = 1000.0
_MOST_DENSE_BYTES = 1 << 31


class Scratch(NamedTuple):
    work: np.ndarray  # two halves for the DFT
    input: np.ndarray  # the end of `work`
    overlaps: np.ndarray  # per component, before the triangular product
    coefficients: np.ndarray


class DenseBasis(NamedTuple):
    matrix: PanelMatrix
    size: int  # of a staged channel


class TunedProjection(NamedTuple):
    dft: DftPlan
    spectra: TiledMatrix  # [component, bin]
    triangle: PanelMatrix


class TunedSynthesis(NamedTuple):
    triangle: PanelMatrix
    spectra: TiledMatrix  # [used bin, component]
    num_rows: int
    row_of_bin: np.ndarray
    dft: DftPlan


def new_scratch(geometry: Geometry, num_components: int) -> Scratch:
    padded = round_up(num_components, PANEL_ROWS)
    work = zeros(2 * buffer_half(*geometry.shape) + 2 * TILE_ROWS)
    return Scratch(work, work[-geometry.size :], zeros(padded), zeros(padded))


@polymorphic
def project(basis: Any, scratch: Scratch, count: int) -> None:
    """The first `count` coefficients of the staged channel."""
    raise NotImplementedError(type(basis))


@project.register(DenseBasis)
def _project_dense(basis: DenseBasis, scratch: Scratch, count: int) -> None:
    multiply_panels(basis.matrix, count, basis.size, scratch.work, scratch.coefficients)


@project.register(TunedProjection)
def _project_tuned(basis: TunedProjection, scratch: Scratch, count: int) -> None:
    start = transform(basis.dft, scratch.work)
    multiply_tiles(basis.spectra, count, basis.dft.half, scratch.work[start:], scratch.overlaps)
    multiply_panels(basis.triangle, count, count, scratch.overlaps, scratch.coefficients)


@polymorphic
def synthesise(basis: Any, scratch: Scratch, count: int) -> int:
    """Sum the first `count` components, and return where in `scratch.work` the channel starts."""
    raise NotImplementedError(type(basis))


@synthesise.register(DenseBasis)
def _synthesise_dense(basis: DenseBasis, scratch: Scratch, count: int) -> int:
    multiply_panels(basis.matrix, basis.size, count, scratch.coefficients, scratch.work)
    return 0


@synthesise.register(TunedSynthesis)
def _synthesise_tuned(basis: TunedSynthesis, scratch: Scratch, count: int) -> int:
    multiply_panels(basis.triangle, count, count, scratch.coefficients, scratch.overlaps)
    for unused in range(count, len(scratch.overlaps)):
        scratch.overlaps[unused] = 0
    sums = scratch.work[basis.dft.half :]
    multiply_tiles(basis.spectra, basis.num_rows, count, scratch.overlaps, sums)
    permute(sums, basis.row_of_bin, scratch.work)
    return transform(basis.dft, scratch.work)


def _spectrum_index(geometry: Geometry, positions: np.ndarray, sign: int) -> np.ndarray:
    """Where the DFT keeps each bin. With the indices negated, a forward DFT is the inverse."""
    sides = (*geometry.array, geometry.num_subcarriers)
    x, y, delay = np.meshgrid(*(sign * np.arange(side) % side for side in sides), indexing="ij")
    return (delay * round_up(geometry.num_antennas, LANES) + x * sides[1] + y).ravel()[positions]


@cached_kernel
def _inverse_dfts(
    plan: DftPlan, bins: np.ndarray, values: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    for component in range(len(bins)):
        for index in range(plan.half):
            work[index] = 0
        for k in range(bins.shape[1]):
            work[bins[component, k]] = values[component, k]
        start = transform(plan, work)
        for index in range(out.shape[1]):
            out[component, index] = work[start + index]


def _dense_rows(geometry: Geometry, spectra: Spectra) -> np.ndarray:
    """The orthonormal components, each laid out as a staged channel."""
    plan = plan_dft(geometry.array, geometry.num_subcarriers, from_spectrum=True)
    basis = zeros((len(spectra), geometry.num_antennas, round_up(geometry.num_subcarriers, LANES)))
    rows = basis.reshape(len(spectra), -1)
    bins = _spectrum_index(geometry, spectra.positions, -1)
    _inverse_dfts(plan, bins, spectra.values, zeros(2 * plan.half), rows)
    basis[:, :, geometry.num_subcarriers :] = 0
    orthonormalise(rows)
    return rows


def _tuned_is_faster(geometry: Geometry, spectra: Spectra) -> bool:
    """Compare costs in units of one entry of the dense product."""
    count, kept = spectra.positions.shape
    factors = [radix for side in (*geometry.array, geometry.num_subcarriers) for radix in radices(side)]
    dft = buffer_half(*geometry.shape) * (2 + sum(1 + radix / 4 * (radix % 2) for radix in factors))
    sparse = count * min(2 * kept, 0.7 * geometry.size)
    return bool(dft + sparse + count**2 / 2 < count * geometry.size)


class BasisBuilder:
    """Runs Gram-Schmidt, picks a path, and builds its tables for either side."""

    def __init__(self, geometry: Geometry, spectra: Spectra, path: PathChoice) -> None:
        self._geometry, self._spectra = geometry, spectra
        self._weights, chosen = orthonormal_weights(spectra, geometry.size, _MOST_GROWTH)
        if len(chosen) < len(spectra):
            raise CsifbError("the model's components are not independent: train the model again")
        fits = 8 * len(spectra) * geometry.size <= _MOST_DENSE_BYTES
        if path == "dense" and not fits:
            raise CsifbError("this model's dense basis would take more than 2 GiB: use path='tuned'")
        if path == "auto":
            growth = np.linalg.norm(self._weights * np.linalg.norm(spectra.values, axis=1), axis=1).max()
            tuned = growth <= _TUNED_GROWTH and _tuned_is_faster(geometry, spectra)
            path = "tuned" if tuned or not fits else "dense"
        self.path = path

    def mean_coefficients(self, mean: np.ndarray) -> np.ndarray:
        """The projection of the training mean, which centring subtracts from each coefficient."""
        geometry, spectra = self._geometry, self._spectra
        spectrum = np.fft.fftn(mean.reshape(*geometry.array, -1).astype(np.complex128), norm="ortho")
        overlaps = (spectra.values.conj() * spectrum.ravel()[spectra.positions]).sum(axis=1)
        return np.asarray((self._weights.conj() * overlaps).sum(axis=1))

    def projection(self) -> DenseBasis | TunedProjection:
        geometry, spectra = self._geometry, self._spectra
        if self.path == "dense":
            rows = _dense_rows(geometry, spectra)
            return DenseBasis(pack_panels(np.conjugate(rows, out=rows)), rows.shape[1])
        plan = plan_dft(geometry.array, geometry.num_subcarriers, from_spectrum=False)
        bins = _spectrum_index(geometry, spectra.positions, 1).ravel()
        tiles = pack_tiles((len(spectra), plan.half), self._owners(), bins, spectra.values.conj().ravel())
        return TunedProjection(plan, tiles, pack_panels(self._weights.conj() / math.sqrt(geometry.size)))

    def synthesis(self) -> DenseBasis | TunedSynthesis:
        geometry, spectra = self._geometry, self._spectra
        if self.path == "dense":
            rows = _dense_rows(geometry, spectra)
            return DenseBasis(pack_panels(rows.T), rows.shape[1])
        plan = plan_dft(geometry.array, geometry.num_subcarriers, from_spectrum=True)
        bins = _spectrum_index(geometry, spectra.positions, -1).ravel()
        # Bins that are equally busy share a group. Unused ones all read one empty row at the end.
        uses = np.bincount(bins, minlength=plan.half)
        num_used = int(np.count_nonzero(uses))
        row_of_bin = np.minimum(np.argsort(np.argsort(-uses, kind="stable")), num_used)
        shape = (num_used + 1, len(spectra))
        tiles = pack_tiles(shape, row_of_bin[bins], self._owners(), spectra.values.ravel())
        triangle = pack_panels(self._weights.T / math.sqrt(geometry.size))
        return TunedSynthesis(triangle, tiles, shape[0], aligned(row_of_bin, np.uint32), plan)

    def _owners(self) -> np.ndarray:
        """The component of each kept coefficient."""
        count, kept = self._spectra.positions.shape
        return np.repeat(np.arange(count), kept)
