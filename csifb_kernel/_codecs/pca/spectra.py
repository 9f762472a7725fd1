"""The principal components as the file holds them: a few rounded DFT coefficients each."""

from dataclasses import dataclass

import numpy as np

from ..._format.container import Reader, integers

MAX_COMPONENTS = 4096
_SKIP = 255  # a gap byte that moves on without placing a coefficient
_MOST_VALUE = 2048.0

# An 8-bit float: sign, 3 bits of exponent, 4 of mantissa. Its rounding error, -37 dB, is far
# below that of pruning, and it is what lets a model fit in a megabyte.
_EXPONENTS, _MANTISSAS = np.divmod(np.arange(128), 16)
_MAGNITUDES = np.where(_EXPONENTS == 0, _MANTISSAS, (16 + _MANTISSAS) * 2.0 ** (_EXPONENTS - 1))
_BYTE_VALUES = np.concatenate([_MAGNITUDES, -_MAGNITUDES]).astype(np.float32)


def _to_codes(parts: np.ndarray, value_bytes: int) -> np.ndarray:
    if value_bytes == 2:
        return ((parts.view(np.uint32) + 0x8000) >> 16).astype("<u2")
    magnitudes = np.searchsorted((_MAGNITUDES[1:] + _MAGNITUDES[:-1]) / 2, np.abs(parts))
    return (magnitudes + 128 * np.signbit(parts)).astype(np.uint8)


def _from_codes(codes: np.ndarray) -> np.ndarray:
    if codes.itemsize == 2:
        return (codes.astype(np.uint32) << 16).view(np.float32)
    return _BYTE_VALUES[codes]


def to_bfloat16(values: np.ndarray) -> np.ndarray:
    return _from_codes(_to_codes(values.view(np.float32), 2)).view(np.complex64)


@dataclass(frozen=True)
class Spectra:
    """Gram-Schmidt normalises each component, so a row's scale carries no meaning."""

    positions: np.ndarray  # int64 [component, kept], rising; index beam * subcarriers + delay
    values: np.ndarray  # complex64 [component, kept], exact in bfloat16
    value_bytes: int  # per real number in the file

    @classmethod
    def rounded(cls, positions: np.ndarray, values: np.ndarray, value_bytes: int) -> "Spectra":
        parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
        parts = parts * (_BYTE_VALUES.max() / np.abs(parts).max(axis=1, keepdims=True))
        return cls(positions, _from_codes(_to_codes(parts, value_bytes)).view(np.complex64), value_bytes)

    def __len__(self) -> int:
        return len(self.positions)

    def select(self, rows: np.ndarray | slice) -> "Spectra":
        return Spectra(self.positions[rows], self.values[rows], self.value_bytes)

    def serialise(self, size: int) -> bytes:
        places = (self.positions + size * np.arange(len(self))[:, None]).ravel()
        skips, remainders = np.divmod(np.diff(places, prepend=-1) - 1, _SKIP)
        gaps = np.full(len(places) + skips.sum(), _SKIP, np.uint8)
        gaps[np.cumsum(skips + 1) - 1] = remainders
        codes = _to_codes(self.values.view(np.float32), self.value_bytes)
        return integers(*self.positions.shape, self.value_bytes, len(gaps)) + gaps.tobytes() + codes.tobytes()

    @classmethod
    def parse(cls, reader: Reader, size: int) -> "Spectra":
        count = reader.integer("number of components", 1, min(size, MAX_COMPONENTS))
        kept = reader.integer("number of kept coefficients", 1, size)
        value_bytes = reader.integer("coefficient width", 1, 2)
        gaps = reader.array("positions", "u1", reader.integer("size of the positions", 1, 2**32 - 1))
        parts = _from_codes(reader.array("coefficients", f"<u{value_bytes}", count, 2 * kept))

        placed = gaps != _SKIP
        reader.require(
            placed.sum() == count * kept and placed[-1], "positions and coefficients differ in number"
        )
        places = np.cumsum(gaps.astype(np.int64) + placed)[placed] - 1
        positions = places.reshape(count, kept) - size * np.arange(count)[:, None]
        reader.require(
            positions.min() >= 0 and positions.max() < size, "a position lies outside the spectrum"
        )
        reader.require(np.isfinite(parts).all(), "a coefficient is not finite")
        peaks = np.abs(parts).max(axis=1)
        reader.require(peaks.min() >= 1 and peaks.max() <= _MOST_VALUE, "a component's scale is out of range")
        return cls(positions, parts.view(np.complex64), value_bytes)
