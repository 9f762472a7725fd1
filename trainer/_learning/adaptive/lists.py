"""Lists and tables of small integers in Rice's code, as `csifb_kernel._format.sections` reads them."""

import numpy as np

from csifb_kernel._format.sections import BLOCK, WIDTH_BITS


def _to_bits(values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """High bit first."""
    shifts = np.repeat(np.cumsum(widths), widths) - 1 - np.arange(widths.sum())
    return np.asarray(np.repeat(values, widths) >> shifts & 1)


def write_list(values: np.ndarray) -> bytes:
    signed = np.ravel(values).astype(np.int64)
    numbers, choices = np.where(signed < 0, -2 * signed - 1, 2 * signed), np.arange(1 << WIDTH_BITS)
    blocks = np.pad(numbers, (0, -len(numbers) % BLOCK)).reshape(-1, BLOCK)
    by_block = np.argmin([(blocks >> width).sum(axis=1) + BLOCK * width for width in choices], axis=0)
    widths = by_block.repeat(BLOCK)[: len(numbers)]
    ends = np.cumsum((numbers >> widths) + 1)
    unary = np.zeros(ends.max(initial=0), np.int64)
    unary[ends - 1] = 1
    parts = _to_bits(by_block, np.full(len(blocks), WIDTH_BITS)), _to_bits(numbers, widths), unary
    return np.packbits(np.concatenate(parts)).tobytes()


def write_table(values: np.ndarray) -> bytes:
    """A smooth array, as its differences along the last two axes."""
    return write_list(np.diff(np.diff(values.astype(np.int64), axis=-1, prepend=0), axis=-2, prepend=0))
