"""From the components in the file to the tables of a path."""

import math

import numpy as np

from ..._compute.buffers import aligned
from ..._compute.dft import by_lines, padded_size, plan_dft
from ..._compute.panels import pack_panels
from ..._compute.passes import radices
from ..._compute.tiling import order_rows, pack_tiles, places_in
from ..._errors import CsifbError
from ..._format.geometry import Geometry
from ..interface import PathChoice
from .basis import DenseProjection, DenseSynthesis, TunedProjection, TunedSynthesis
from .folding import Expectation, Factors, fold
from .gram_schmidt import orthonormal_weights, orthonormalise
from .idft3 import idft3
from .spectra import Spectra

# Limits on how many times Gram-Schmidt magnifies rounding errors. Beyond the first the dense path is
# chosen, which is slower and more accurate. Beyond the second the model is refused.
_TUNED_GROWTH = 32.0
_MOST_GROWTH = 1000.0
_MOST_DENSE_BYTES = 1 << 31


def _dense_rows(geometry: Geometry, spectra: Spectra) -> np.ndarray:
    """The orthonormal components as [component, antenna and subcarrier]."""
    rows = idft3(geometry, spectra)
    orthonormalise(rows)
    return rows[:, : geometry.size]


def _tuned_is_faster(geometry: Geometry, spectra: Spectra) -> bool:
    """Compare DFT + sparse product + triangular product with the dense product, in entries of the last."""
    count, kept = spectra.positions.shape
    factors = [radix for side in (*geometry.array, geometry.num_subcarriers) for radix in radices(side)]
    dft = padded_size(*geometry.shape) * (2 + sum(1 + radix / 4 * (radix % 2) for radix in factors))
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

    def mean_coefficients(self, mean_spectrum: np.ndarray) -> np.ndarray:
        """The projection of the training mean, which centring subtracts from each coefficient."""
        overlaps = (self._spectra.values.conj() * mean_spectrum[self._spectra.positions]).sum(axis=1)
        return np.asarray((self._weights.conj() * overlaps).sum(axis=1))

    def projection(self, expected: Expectation) -> DenseProjection | TunedProjection:
        geometry = self._geometry
        if self.path == "dense":
            rows = _dense_rows(geometry, self._spectra)
            return DenseProjection(pack_panels(np.conjugate(rows, out=rows)))
        triangle, components, bins, values = fold(self._factors(), expected)
        used = np.flatnonzero(np.bincount(bins))
        plan, listed = plan_dft(geometry.array, geometry.num_subcarriers, used, inverse=False)
        return TunedProjection(
            plan,
            pack_tiles(
                np.arange(len(triangle)), len(listed), components, places_in(listed, bins), values.conj()
            ),
            pack_panels(triangle.conj() / math.sqrt(geometry.size)),
        )

    def synthesis(self, mean: np.ndarray) -> DenseSynthesis | TunedSynthesis:
        geometry = self._geometry
        if self.path == "dense":
            return DenseSynthesis(pack_panels(_dense_rows(geometry, self._spectra).T), aligned(mean))
        triangle, components, bins, values = self._factors()
        used = np.flatnonzero(np.bincount(bins))
        plan, listed = plan_dft(geometry.array, geometry.num_subcarriers, used, inverse=True)
        rows = places_in(listed, bins)
        return TunedSynthesis(
            pack_panels(triangle.T / math.sqrt(geometry.size)),
            pack_tiles(order_rows(rows, components), len(triangle), rows, components, values),
            plan,
            by_lines(mean),
        )

    def _factors(self) -> Factors:
        positions, values = self._spectra.positions, self._spectra.values
        components = np.repeat(np.arange(len(positions)), positions.shape[1])
        return Factors(self._weights, components, positions.ravel(), values.ravel())
