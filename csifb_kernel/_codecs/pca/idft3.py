"""The paper's IDFT3, from the kept DFT coefficients of each component to the dense basis."""

import math

import numpy as np

from ..._compute.buffers import round_up, zeros
from ..._compute.dft import DftPlan, from_bins, padded_size, plan_dft, work_size
from ..._compute.jit import cached_kernel
from ..._compute.structs import part
from ..._compute.tiling import places_in
from ..._compute.vector import LANES
from ..._format.geometry import Geometry
from .spectra import Spectra


@cached_kernel
def _transform_rows(
    plan: DftPlan,
    places: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, int],
    no_mean: np.ndarray,
    bins: np.ndarray,
    work: np.ndarray,
    rows: np.ndarray,
) -> None:
    """`places` says where each of the `values` goes in `bins`, which is all zero before and after."""
    gain = 1 / math.sqrt(shape[0] * shape[1])
    for component in range(len(places)):
        for kept in range(places.shape[1]):
            bins[places[component, kept]] = values[component, kept]
        from_bins(plan, bins, no_mean, gain, work, part(rows, component * rows.shape[1], shape))
        for kept in range(places.shape[1]):
            bins[places[component, kept]] = 0


def idft3(geometry: Geometry, spectra: Spectra) -> np.ndarray:
    """The unitary inverse DFT of each component, over the panel's two sides and the band.

    v[x, y, c] = sum over the kept (p, q, d) of F[p, q, d] exp(2 pi j (px / Nx + qy / Ny + dc / Nc)) / sqrt(N)

    The result is complex64 [component, N = Nx Ny Nc], with zeros that fill each row's last SIMD vector.
    """
    used = np.flatnonzero(np.bincount(spectra.positions.ravel()))
    plan, listed = plan_dft(geometry.array, geometry.num_subcarriers, used, inverse=True)
    places, shape = places_in(listed, spectra.positions), geometry.shape
    no_mean, bins, work = zeros(padded_size(*shape)), zeros(len(listed)), zeros(work_size(*shape))
    rows = zeros((len(spectra), round_up(geometry.size, LANES)))
    _transform_rows(plan, places, spectra.values, shape, no_mean, bins, work, rows)
    return rows
