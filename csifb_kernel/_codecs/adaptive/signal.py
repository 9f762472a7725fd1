"""The values that pass between a source and the rest of the encoder."""

from typing import Any, NamedTuple

import numpy as np

from ..._dsp.products import Window
from .transform.side_info import SideInfo


class Noise(NamedTuple):
    """What a source knows of the noise, as shares of its channel's power. `_dsp.noise` has the terms."""

    usual: float
    most: float
    gains: np.ndarray  # from the channel's share to each layer's


class Signal(NamedTuple):
    columns: Window  # [layer x antenna, column]
    rank: int
    power: float  # of an entry
    noise: Noise
    modes: Any  # what the source keeps for the rank and the SINR, which only it reads


class Purity(NamedTuple):
    """How some coefficients stand to those of the clean signal."""

    energy: float  # of the clean signal, on their scale
    noise: float  # that is left in each
    uncertainty: float  # the energy of the error that shrinking has left in all


class Aligned(NamedTuple):
    """A signal whose free phases and timing have been chosen."""

    columns: Window
    rank: int
    power: float
    timing: int


class Decoded(NamedTuple):
    """A report as the base station will reconstruct it."""

    side: SideInfo
    coefficients: np.ndarray
    num_nonzeros: int
