"""A range coder that can use a payload to its last bit.

The payload, followed by zeros, is a binary fraction inside the interval of the coded symbols. If
their probabilities multiply to at least 2^-bits, that interval holds a fraction of `bits` bits.
The caller keeps to this by adding up costs, so no byte is ever written past the payload.
"""

import numpy as np

from ...._compute.jit import inline, kernel

PROBABILITY_BITS = 16
_WINDOW_BITS = 48
_WINDOW = 1 << _WINDOW_BITS
_LEAST_WIDTH = _WINDOW >> 8

# The encoder's is (low end, width, bytes written); the decoder's (offset from the low end, width,
# bytes read). It is a value, not an array, so that it stays in registers.
Coder = tuple[int, int, int]


@inline
def start_encoding() -> Coder:
    return 0, _WINDOW, 0


@inline
def _carry(out: np.ndarray, written: int) -> None:
    place = written - 1
    while place > 0 and out[place] == 0xFF:
        out[place] = 0
        place -= 1
    out[place] += 1


@inline
def put(coder: Coder, out: np.ndarray, start: int, size: int, total_bits: int) -> Coder:
    """Narrow to the part [start, start + size) of 2^total_bits, for total_bits up to 16."""
    low, width, written = coder
    unit = width >> total_bits
    low, width = low + unit * start, unit * size
    if low >= _WINDOW:
        low -= _WINDOW
        _carry(out, written)
    while width < _LEAST_WIDTH:
        out[written] = low >> (_WINDOW_BITS - 8)
        low, width, written = (low << 8) & (_WINDOW - 1), width << 8, written + 1
    return low, width, written


@inline
def put_bits(coder: Coder, out: np.ndarray, value: int, count: int) -> Coder:
    return put(coder, out, value, 1, count)


@inline
def golomb_bits(value: int, order: int) -> int:
    """The length of a number's exponential-Golomb code."""
    extra = 0
    while (value >> order) + 1 >> extra + 1:
        extra += 1
    return 2 * extra + 1 + order


@kernel
def put_golomb(coder: Coder, out: np.ndarray, value: int, order: int) -> Coder:
    extra = (golomb_bits(value, order) - order) // 2
    for index in range(extra + 1):
        coder = put_bits(coder, out, 1 if index < extra else 0, 1)
    return put_bits(coder, out, value - (((1 << extra) - 1) << order), extra + order)


@kernel
def finish(coder: Coder, out: np.ndarray, bits: int) -> None:
    """Write the first fraction of `bits` bits from the interval's low end on."""
    low, _, written = coder
    grid = 1 << max(_WINDOW_BITS - (bits - 8 * written), 0)
    low = (low + grid - 1) & -grid
    if low >= _WINDOW:
        low -= _WINDOW
        _carry(out, written)
    for place in range(written, (bits + 7) // 8):
        out[place], low = low >> (_WINDOW_BITS - 8), (low << 8) & (_WINDOW - 1)


@inline
def _byte(payload: np.ndarray, bits: int, place: int) -> int:
    """A byte of the payload, with zeros from its last bit on."""
    left = bits - 8 * place
    return 0 if left <= 0 else int(payload[place]) & 0xFF00 >> min(left, 8)


@kernel
def start_decoding(payload: np.ndarray, bits: int) -> Coder:
    offset = 0
    for place in range(_WINDOW_BITS // 8):
        offset = offset << 8 | _byte(payload, bits, place)
    return offset, _WINDOW, _WINDOW_BITS // 8


@inline
def lies_below(coder: Coder, stop: int) -> bool:
    """`peek(coder, PROBABILITY_BITS) < stop`, without the division."""
    return coder[0] < (coder[1] >> PROBABILITY_BITS) * stop


@inline
def peek(coder: Coder, total_bits: int) -> int:
    """Which of 2^total_bits equal parts the payload lies in."""
    return min(coder[0] // (coder[1] >> total_bits), (1 << total_bits) - 1)


@inline
def take(coder: Coder, payload: np.ndarray, bits: int, start: int, size: int, total_bits: int) -> Coder:
    """The decoder's side of `put`."""
    offset, width, read = coder
    unit = width >> total_bits
    width = unit * size
    offset = min(offset - unit * start, width - 1)  # only a payload that no encoder wrote lies beyond
    while width < _LEAST_WIDTH:
        offset, width, read = offset << 8 | _byte(payload, bits, read), width << 8, read + 1
    return offset, width, read


@inline
def take_bits(coder: Coder, payload: np.ndarray, bits: int, count: int) -> tuple[Coder, int]:
    value = peek(coder, count)
    return take(coder, payload, bits, value, 1, count), value


@kernel
def take_golomb(coder: Coder, payload: np.ndarray, bits: int, order: int) -> tuple[Coder, int]:
    extra = 0
    while True:
        coder, more = take_bits(coder, payload, bits, 1)
        if more == 0 or extra + order == PROBABILITY_BITS:
            break
        extra += 1
    coder, rest = take_bits(coder, payload, bits, extra + order)
    return coder, rest + (((1 << extra) - 1) << order)


@inline
def _folded(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


@inline
def signed_bits(value: int, order: int) -> int:
    return golomb_bits(_folded(value), order)


@inline
def put_signed(coder: Coder, out: np.ndarray, value: int, order: int) -> Coder:
    return put_golomb(coder, out, _folded(value), order)


@inline
def take_signed(coder: Coder, payload: np.ndarray, bits: int, order: int) -> tuple[Coder, int]:
    coder, folded = take_golomb(coder, payload, bits, order)
    return coder, -(folded + 1) // 2 if folded & 1 else folded // 2


@kernel
def raw_bits_put(coder: Coder) -> int:
    """How many bits a coder has written, as long as all were raw."""
    _, width, count = coder
    count *= 8
    while width < _WINDOW:
        width, count = width << 1, count + 1
    return count


@inline
def raw_bits_taken(coder: Coder) -> int:
    return raw_bits_put(coder) - _WINDOW_BITS
