"""5G's own precoder feedback, the enhanced Type II codebook, as a baseline to measure against."""

from typing import Any

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._api.arrays import as_numbers
from csifb_kernel._errors import whole_number
from csifb_kernel._format.geometry import check_array

from ..._channels.blocks import as_reports, normalise
from ..layers import leading_layers, repeated, squared_cosines
from .codebook import Codebook, legal_codebooks
from .ports import best_order
from .search import quantised

__all__ = ["Codebook", "best_order", "contenders", "legal_codebooks", "quantised", "type2"]


def _outdoes(better: Codebook, other: Codebook) -> bool:
    return better.sizes != other.sizes and bool(np.all(np.greater_equal(better.sizes, other.sizes)))


def contenders(codebooks: list[Codebook], bits: int) -> list[Codebook]:
    """Those that fit, less any with no more beams, taps or coefficients than another that does."""
    fitting = [codebook for codebook in codebooks if codebook.bits <= bits]
    return [codebook for codebook in fitting if not any(_outdoes(other, codebook) for other in fitting)]


def type2(
    estimates: Any, bits: int, rank: int | None = 1, *, array: tuple[int, int], subband: int = 4
) -> np.ndarray:
    """The precoders that 5G's enhanced Type II codebook reports in at most `bits`.

    Of the settings that fit, the whole batch takes the one that keeps most of its layers.

    Args:
        estimates: [sample, ue_antenna, antenna, subcarrier], or [sample, antenna, subcarrier].
        rank: The layers, from 1 to 4. None is 1.
        array: (2 N1, N2), with ports in the standard's order: by polarisation, column and row.
        subband: The subcarriers for each precoder.

    Returns:
        [sample, layer, antenna, subcarrier] at unit entry power, with no axis of layers for 3-D
        estimates. The layers are the standard's, so they are only nearly orthogonal.

    >>> sgcs(channels, type2(estimates, 207, rank=2, array=(16, 2))).mean()
    """
    given, array = as_numbers("estimates", estimates), check_array(array)
    if given.ndim not in (3, 4) or given.size == 0 or given.shape[-2] != array[0] * array[1]:
        raise CsifbError(
            f"estimates has shape {given.shape}: pass [sample, ue_antenna, antenna, subcarrier], "
            f"with the {array[0] * array[1]} antennas of a {array[0]}x{array[1]} array"
        )
    channels, num_subcarriers = as_reports(normalise(given)), given.shape[-1]
    rank = whole_number("for these UE antennas, the rank", 1 if rank is None else rank, 1, channels.shape[1])
    subband = min(whole_number("subband", subband, 1), num_subcarriers)
    legal = legal_codebooks(array, num_subcarriers, subband, rank)
    bits = whole_number(f"for Type II at rank {rank}, bits", bits, legal[0].bits)
    layers = leading_layers(channels, subband, rank)
    tries = (quantised(codebook, layers) for codebook in contenders(legal, bits))
    best = max(tries, key=lambda reported: np.nansum(squared_cosines(layers, reported)))
    precoders = repeated(best, subband, num_subcarriers)
    return precoders if given.ndim == 4 else precoders[:, 0]
