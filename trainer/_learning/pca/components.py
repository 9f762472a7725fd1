"""Complex PCA by randomised subspace iteration, in passes over the set and without its covariance.

For centred spectra X [sample, bin], the components are the leading eigenvectors of C = X^H X, as rows.
The iteration runs on the core: the bins that hold nearly all of the signal. One more pass then
extends each component to the other bins.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .spectral import SpectralSet

# More passes over the set, or more spare components, make the weakest components more accurate.
_POWER_PASSES = 2
_OVERSAMPLING = 32
# A larger core holds more of the signal, and each pass takes time in proportion to it.
_CORE_SHARE = 0.99
_LEAST_BINS_PER_COMPONENT = 4
# On a very large channel, the quietest bins give way to these limits on one matrix.
MOST_CORE_BYTES = 400 << 20
_MOST_COMPONENT_BYTES = 2 << 30
_CHUNK_BINS = 1 << 14


class Components(NamedTuple):
    bins: np.ndarray
    rows: np.ndarray  # [component, bin], strongest first


def count_bins(size: int, count: int, kept: int) -> int:
    """How many bins `count` components are found on, if pruning is to keep `kept` in each."""
    return min(size, max(2 * kept, _MOST_COMPONENT_BYTES // (8 * count)))


def _core_size(spectra: SpectralSet, width: int, noise_share: float) -> int:
    signal = np.cumsum(np.maximum(np.sort(spectra.variances)[::-1] - noise_share, 0))
    needed = int(np.searchsorted(signal, _CORE_SHARE * signal[-1])) + 1
    size = max(needed, _LEAST_BINS_PER_COMPONENT * width)
    worthwhile = 2 * size < spectra.size
    return min(size if worthwhile else spectra.size, MOST_CORE_BYTES // (8 * width))


def _add_product(total: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """total += left @ right, with no second matrix of that size."""
    for start in range(0, total.shape[1], _CHUNK_BINS):
        total[:, start : start + _CHUNK_BINS] += left @ right[:, start : start + _CHUNK_BINS]


def _iterate(spectra: SpectralSet, core: np.ndarray, width: int, rng: np.random.Generator) -> np.ndarray:
    """Components [width, core bin]. Y starts as G X for a Gaussian G, and each pass makes it orth(Y) C."""
    sketch = np.zeros((width, len(core)), np.complex64)
    for rows in spectra.centred(core, "Sketching"):
        weights = rng.standard_normal((len(rows), width), np.float32).T
        _add_product(sketch.view(np.float32), weights, rows.view(np.float32))

    for index in range(_POWER_PASSES):
        analysis = scipy.linalg.qr(sketch.T, mode="economic", overwrite_a=True, check_finite=False)[0].conj()
        sketch = np.zeros_like(sketch)
        for rows in spectra.centred(core, f"Finding components, pass {index + 1} of {_POWER_PASSES}"):
            _add_product(sketch, (rows @ analysis).conj().T, rows)

    # Nystrom: whitening the last product gains half a pass over Rayleigh-Ritz, at no cost.
    values, vectors = np.linalg.eigh((sketch @ analysis).astype(np.complex128))
    floor = max(values[-1] * 1e-7, 1e-20)
    whitening = (vectors / np.sqrt(np.maximum(values, floor))).conj().T
    factor = whitening.astype(np.complex64) @ sketch
    return scipy.linalg.svd(factor.T, full_matrices=False, overwrite_a=True, check_finite=False)[0].T


def _extend(spectra: SpectralSet, bins: np.ndarray, on_core: np.ndarray) -> np.ndarray:
    """Regress each bin k beyond the core on each component's coefficient z: v[k] = z^H X[:, k] / z^H z."""
    count, core_size = on_core.shape
    extended, energies = np.zeros((count, len(bins)), np.complex64), np.full(count, 1e-20, np.float32)
    extended[:, :core_size] = on_core
    rest = extended[:, core_size:]
    for rows in spectra.centred(bins, "Extending the components"):
        conjugates = on_core @ rows[:, :core_size].conj().T
        energies += np.square(np.abs(conjugates)).sum(axis=1)
        _add_product(rest, conjugates, rows[:, core_size:])
    rest /= energies[:, None]
    return extended


def principal_components(
    spectra: SpectralSet, count: int, kept: int, noise_share: float, rng: np.random.Generator
) -> Components:
    """The leading components, on enough bins for pruning to keep `kept` of them."""
    bins = spectra.busiest(count_bins(spectra.size, count, kept))
    width = min(count + _OVERSAMPLING, spectra.size, spectra.num_samples)
    core = bins[: _core_size(spectra, width, noise_share)]
    rows = np.ascontiguousarray(_iterate(spectra, core, width, rng)[:count])
    return Components(bins, rows if len(core) == len(bins) else _extend(spectra, bins, rows))
