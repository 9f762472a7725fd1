"""The paper's IDFT3, from the kept DFT coefficients of each component to the dense basis."""

import math

import numpy as np

from ...._compute.jit import kernel, loop_kernel
from ...._compute.simd.vector import LANES, at
from ...._compute.structs.arena import Room, take, take_complex
from ...._compute.structs.buffers import round_up
from ...._compute.structs.packing import flat, part
from ...._dsp.products import clear
from ...._format.geometry import Sides
from ..bins import DftPlan, from_bins, padded_size, work_size
from .plans import plan_dft
from .spectra import Spectra, value_of


@loop_kernel
def _transform_rows(
    plan: DftPlan,
    spectra: Spectra,
    slots: np.ndarray,
    shape: tuple[int, int],
    no_mean: np.ndarray,
    bins: np.ndarray,
    work: np.ndarray,
    rows: np.ndarray,
) -> None:
    size, kept = shape[0] * shape[1], spectra.bins.shape[1]
    clear(no_mean, 0, len(no_mean))
    clear(work, 0, len(work))
    for component in range(len(rows)):
        clear(bins, 0, len(bins))
        for index in range(component * kept, (component + 1) * kept):
            bins[at(slots, at(spectra.bins, index))] = value_of(at(spectra.words, index))
        from_bins(plan, bins, no_mean, 1 / math.sqrt(size), work, part(rows[component], 0, shape))
        clear(rows[component], size, rows.shape[1])


@kernel
def idft3(sides: Sides, spectra: Spectra, work: Room) -> np.ndarray:
    """The unitary inverse DFT of each component, over the panel's two sides and the band.

    v[x, y, c] = sum over the kept (p, q, d) of F[p, q, d] exp(2 pi j (px / Nx + qy / Ny + dc / Nc)) / sqrt(N)

    The result is complex64 [component, N = Nx Ny Nc], with zeros that fill each row's last SIMD vector.
    """
    num_antennas, length = sides.num_x * sides.num_y, sides.num_subcarriers
    plan, slots = plan_dft(sides, flat(spectra.bins), True, work, work)
    no_mean, bins = (
        take_complex(work, padded_size(num_antennas, length)),
        take_complex(work, len(plan.places)),
    )
    scratch = take_complex(work, work_size(num_antennas, length))
    rows = take(work, (len(spectra.bins), round_up(num_antennas * length, LANES)), np.complex64)
    _transform_rows(plan, spectra, slots, (num_antennas, length), no_mean, bins, scratch, rows)
    return rows
