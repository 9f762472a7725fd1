"""The principal components as the file holds them: a few rounded DFT coefficients each."""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel, loop_kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, take
from ...._format.reader import Reader, float_from, integer, little_endian, require, skip

MAX_COMPONENTS = 4096
SKIP = 255  # a gap byte that moves on without placing a coefficient
_MOST_VALUE = 2048.0
_MISCOUNTED, _OUTSIDE, _NOT_FINITE, _BAD_SCALE = range(1, 5)

# An 8-bit float: sign, 3 bits of exponent, 4 of mantissa. Its rounding error, -37 dB, is far
# below that of pruning, and it is what lets a model fit in a megabyte.
_EXPONENTS, _MANTISSAS = np.divmod(np.arange(128), 16)
MAGNITUDES = np.where(_EXPONENTS == 0, _MANTISSAS, (16 + _MANTISSAS) * 2.0 ** (_EXPONENTS - 1))
_BFLOAT16_OF_BYTE = np.concatenate([MAGNITUDES, -MAGNITUDES]).astype(np.float32).view(np.int32) >> 16 & 0xFFFF


class StoredSpectra(NamedTuple):
    size: int  # of a spectrum
    num_components: int
    kept: int
    value_bytes: int  # per real number
    gaps_at: int
    values_at: int


class Spectra(NamedTuple):
    """Both are uint32 [component, kept]. Gram-Schmidt normalises each row, so its scale means nothing."""

    bins: np.ndarray  # rising; a bin is beam * subcarriers + delay
    words: np.ndarray  # a bfloat16 for each part, with the real one in the low half


@inline
def value_of(word: int) -> complex:
    return complex(np.float64(float_from((word & 0xFFFF) << 16)), np.float64(float_from(word & 0xFFFF0000)))


def as_words(values: np.ndarray) -> np.ndarray:
    """Round complex numbers to bfloat16."""
    halves = np.ascontiguousarray(values, np.complex64).view(np.uint32) + 0x8000 >> 16
    return halves.astype("<u2").view("<u4")


def as_values(words: np.ndarray) -> np.ndarray:
    return (words.view("<u2").astype(np.uint32) << 16).view(np.complex64)


@inline
def next_place(data: np.ndarray, stored: StoredSpectra, gap: int, place: int) -> tuple[int, int]:
    """Step from one coefficient's place in [component, bin] to the next's. Returns the gap after it too."""
    while gap < stored.values_at and at(data, gap) == SKIP:
        gap, place = gap + 1, place + SKIP
    return gap + 1, place + 1 + int(np.int64(at(data, min(gap, stored.values_at))))


@loop_kernel
def _walk(data: np.ndarray, stored: StoredSpectra, out: Spectra) -> int:
    """Check the coefficients, and write them to `out` unless that is empty. Returns a fault, or 0."""
    gap, place, source, width = stored.gaps_at, -1, stored.values_at, stored.value_bytes
    for component in range(stored.num_components):
        peak = 0.0
        for index in range(stored.kept):
            gap, place = next_place(data, stored, gap, place)
            word, source = little_endian(data, source, 2 * width), source + 2 * width
            if width == 1:
                word = at(_BFLOAT16_OF_BYTE, word & 0xFF) | at(_BFLOAT16_OF_BYTE, word >> 8) << 16
            value = value_of(word)
            if gap > stored.values_at:
                return _MISCOUNTED
            if not 0 <= place - component * stored.size < stored.size:
                return _OUTSIDE
            if not abs(value.real) + abs(value.imag) < math.inf:
                return _NOT_FINITE
            peak = max(peak, abs(value.real), abs(value.imag))
            if len(out.bins):
                out.bins[component, index], out.words[component, index] = (
                    place - component * stored.size,
                    word,
                )
        if not 1 <= peak <= _MOST_VALUE:
            return _BAD_SCALE
    return 0 if gap == stored.values_at else _MISCOUNTED


@kernel
def parse_spectra(reader: Reader, size: int) -> StoredSpectra:
    count = integer(reader, "number of components", 1, min(size, MAX_COMPONENTS))
    kept = integer(reader, "number of kept coefficients", 1, size)
    width = integer(reader, "coefficient width", 1, 2)
    gaps_at = skip(reader, "positions", integer(reader, "size of the positions", 1, 2**32 - 1))
    stored = StoredSpectra(
        size, count, kept, width, gaps_at, skip(reader, "coefficients", 2 * count * kept * width)
    )
    nowhere = take(reader.room, (0, 0), np.uint32)
    fault, kind = _walk(reader.data, stored, Spectra(nowhere, nowhere)), reader.kind
    require(kind, fault != _MISCOUNTED, "positions and coefficients differ in number", ())
    require(kind, fault != _OUTSIDE, "a position lies outside the spectrum", ())
    require(kind, fault != _NOT_FINITE, "a coefficient is not finite", ())
    require(kind, fault != _BAD_SCALE, "a component's scale is out of range", ())
    return stored


@kernel
def read_spectra(data: np.ndarray, stored: StoredSpectra, room: Room) -> Spectra:
    shape = stored.num_components, stored.kept
    spectra = Spectra(take(room, shape, np.uint32), take(room, shape, np.uint32))
    _walk(data, stored, spectra)
    return spectra
