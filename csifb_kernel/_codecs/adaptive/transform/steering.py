"""A phase for each antenna: the panel's calibration, and steering.

Steering turns the strongest beam along x to broadside, so that the classes also fit directions which
the training set lacks. A steering s of S multiplies column x of the panel by exp(2 pi i s x / S).
"""

from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import at
from ...._dsp.products import clear
from .side_info import STEERING, Rates, penalty

_SHARE_PER_MISFIT = 0.06  # of a layer's energy in the beam: what is given up for a cheaper steering


class Panel(NamedTuple):
    num_x: int  # of one polarisation
    num_y: int
    calibration: np.ndarray  # [antenna]
    roots: np.ndarray  # of unity, one for each steering


@inline
def _root(panel: Panel, turns: int) -> complex:
    return at(panel.roots, turns & len(panel.roots) - 1)  # type: ignore[no-any-return]


@kernel
def fill_phasors(panel: Panel, steering: int, gain: float, sign: float, out: np.ndarray) -> None:
    """What each antenna is multiplied by to put the phases back, or with a `sign` of -1 to take them out."""
    antenna = 0
    while antenna < len(out):
        for x in range(panel.num_x):
            turn = _root(panel, steering * x) * gain
            for _y in range(panel.num_y):
                phasor = at(panel.calibration, antenna) * turn
                out[antenna] = complex(phasor.real, sign * phasor.imag)
                antenna += 1


@kernel
def find_steering(panel: Panel, rates: Rates, triangle: np.ndarray, rank: int, lags: np.ndarray) -> int:
    """The beam with the most energy, less lambda * cost, for calibrated unit layers' covariance along x.

    Each beam's energy is the DFT of the sums along that covariance's diagonals, which `lags` takes.
    """
    if len(panel.roots) == 1:
        return 0
    num_x, best, most = panel.num_x, 0, -np.inf
    clear(lags, 0, num_x)
    for row in range(num_x):
        for column in range(row):
            lags[np.uint64(row - column)] += at(triangle, row * (row + 1) // 2 + column)
    for steering in range(len(panel.roots)):
        energy = -penalty(rates, STEERING, steering) * _SHARE_PER_MISFIT * num_x / 2 * rank
        for lag in range(1, num_x):
            root, correlation = _root(panel, steering * lag), at(lags, lag)
            energy += root.real * correlation.real + root.imag * correlation.imag
        if energy > most:
            best, most = steering, energy
    return best


@kernel
def steer_covariance(panel: Panel, steering: int, triangle: np.ndarray) -> None:
    for row in range(panel.num_x):
        for column in range(row):
            triangle[np.uint64(row * (row + 1) // 2 + column)] *= _root(panel, steering * (column - row))
