"""Real numbers that the base station offloads to a UE, counted by the paper's equations."""

import numpy as np


def model_parameters(size: int, num_components: int, kept: int) -> int:
    """P components and the mean, of N entries each: 2 N P + 2 N, or 3 K P + 2 N if each keeps K of N.

    A kept coefficient costs a position as well as its two parts.
    """
    per_component = 2 * size if kept == size else 3 * kept
    return per_component * num_components + 2 * size


def codebook_parameters(depths: np.ndarray, *, shared: bool) -> int:
    """Codewords at every depth and the bit order, with the scales if the codebook is shared."""
    codeword_parts = 2 * (2 ** (depths + 1) - 2)
    return int((codeword_parts[0] + len(depths) if shared else codeword_parts.sum()) + depths.sum())
