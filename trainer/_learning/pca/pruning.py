"""From principal components to the basis that the UE will rebuild from the file."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from csifb_kernel._codecs.pca.learning import Spectra, as_square, as_values, orthonormal_weights
from csifb_kernel._compute.structs.arena import HEAP

from .components import Components
from .writer import rounded

# From this eta up, pruning loses far more than 8-bit coefficients do.
_ETA_FOR_BYTES = 8
# Well inside what the kernel accepts, so that no other processor's rounding tips a model over.
_MOST_GROWTH = 30.0


class Basis(NamedTuple):
    spectra: Spectra  # S
    value_bytes: int
    weights: np.ndarray  # W [component, component]: the rows of W S are orthonormal

    @property
    def bins(self) -> np.ndarray:
        """The bins that some component keeps."""
        return np.flatnonzero(np.bincount(self.spectra.bins.ravel()))

    def project(self, blocks: Iterable[np.ndarray]) -> np.ndarray:
        """Coefficients X (W S)^H, as [sample, component], of centred blocks X [sample, one of `bins`]."""
        bins = self.bins
        pruned = np.zeros((len(self.weights), len(bins)), np.complex64)
        for row, positions, values in zip(
            pruned, self.spectra.bins, as_values(self.spectra.words), strict=True
        ):
            row[np.searchsorted(bins, positions)] = values.conj()
        triangle = self.weights.conj().T.astype(np.complex64)
        return np.concatenate([rows @ pruned.T @ triangle for rows in blocks])


def count_kept(size: int, eta: float) -> int:
    return max(1, int(size / eta))


def _keep_largest(components: Components, kept: int) -> tuple[np.ndarray, np.ndarray]:
    shape = len(components.rows), kept
    positions, values = np.empty(shape, np.int64), np.empty(shape, np.complex64)
    for index, row in enumerate(components.rows):
        largest = np.argpartition(-np.abs(row), kept - 1)[:kept]
        largest = largest[np.argsort(components.bins[largest])]
        positions[index], values[index] = components.bins[largest], row[largest]
    return positions, values


def _single_bins(bins: np.ndarray, kept: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Components of one DFT bin each, filled up with zeros."""
    positions = np.minimum(bins, size - kept)[:, None] + np.arange(kept)
    return positions, (positions == bins[:, None]).astype(np.complex64)


def prune(components: Components, size: int, eta: float) -> Basis:
    """Keep each component's size / eta largest DFT coefficients, round them, and apply Gram-Schmidt."""
    count, kept = len(components.rows), count_kept(size, eta)
    value_bytes = 1 if eta >= _ETA_FOR_BYTES else 2
    spectra = rounded(*_keep_largest(components, kept), value_bytes)
    weights, chosen, _ = orthonormal_weights(spectra, size, _MOST_GROWTH, HEAP)
    if len(chosen) < count:
        # Hard pruning of a small channel makes components coincide. The busiest bins stand in.
        spare = rounded(*_single_bins(components.bins[: 2 * count], kept, size), value_bytes)
        spectra = Spectra(*map(np.concatenate, zip(spectra, spare, strict=True)))
        weights, chosen, _ = orthonormal_weights(spectra, size, _MOST_GROWTH, HEAP)
    chosen = chosen[:count]
    return Basis(
        Spectra(spectra.bins[chosen], spectra.words[chosen]),
        value_bytes,
        as_square(weights, len(chosen)),
    )
