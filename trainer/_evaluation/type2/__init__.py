"""5G's own precoder feedback, the enhanced Type II codebook, as a baseline to measure against."""

import numpy as np

from csifb_kernel._errors import whole_number

from ..layers import leading_layers, repeated, squared_cosines
from .codebook import Codebook, legal_codebooks
from .ports import best_order
from .search import quantised

__all__ = ["Codebook", "best_order", "contenders", "legal_codebooks", "quantised", "round_trip"]


def _outdoes(better: Codebook, other: Codebook) -> bool:
    return better.sizes != other.sizes and bool(np.all(np.greater_equal(better.sizes, other.sizes)))


def contenders(codebooks: list[Codebook], bits: int) -> list[Codebook]:
    """Those that fit, less any with no more beams, taps or coefficients than another that does."""
    fitting = [codebook for codebook in codebooks if codebook.bits <= bits]
    return [codebook for codebook in fitting if not any(_outdoes(other, codebook) for other in fitting)]


def round_trip(
    channels: np.ndarray, bits: int, rank: int, *, array: tuple[int, int], subband: int = 4
) -> np.ndarray | None:
    """Estimates [sample, ue_antenna, antenna, subcarrier] to layers [sample, rank, antenna, subcarrier].

    The ports are in the standard's order. Of the settings that fit in `bits`, the whole batch takes
    the one that keeps most of its layers.

    None if no setting fits. The layers are the standard's, so they are only nearly orthogonal.
    """
    codebooks = contenders(legal_codebooks(array, channels.shape[-1], subband, rank), bits)
    whole_number("for these UE antennas, the rank", rank, 1, channels.shape[1])
    if not codebooks:
        return None
    layers = leading_layers(channels, subband, rank)
    tries = (quantised(codebook, layers) for codebook in codebooks)
    best = max(tries, key=lambda reported: np.nansum(squared_cosines(layers, reported)))
    return repeated(best, subband, channels.shape[-1])
