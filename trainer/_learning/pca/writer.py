"""What has been learnt, and the model file that holds it."""

from typing import NamedTuple

import numpy as np

from csifb_kernel import Model
from csifb_kernel._codecs import PCA
from csifb_kernel._codecs.pca.learning import MAGNITUDES, SKIP, Spectra, as_values, as_words
from csifb_kernel._format.container import MODEL, integers, reals, seal
from csifb_kernel._format.geometry import Sides


def _nearest_bytes(parts: np.ndarray) -> np.ndarray:
    """Codes of the 8-bit floats."""
    magnitudes = np.searchsorted((MAGNITUDES[1:] + MAGNITUDES[:-1]) / 2, np.abs(parts))
    return (magnitudes + 128 * np.signbit(parts)).astype(np.uint8)


def rounded(bins: np.ndarray, values: np.ndarray, value_bytes: int) -> Spectra:
    """To numbers of one or two bytes, with each row scaled to fill their range."""
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    parts = parts * (np.float32(MAGNITUDES[-1]) / np.abs(parts).max(axis=1, keepdims=True))
    if value_bytes == 1:
        parts = np.copysign(MAGNITUDES[_nearest_bytes(parts) % 128], parts).astype(np.float32)
    return Spectra(bins.astype(np.uint32), as_words(parts.view(np.complex64)))


class Learnt(NamedTuple):
    sides: Sides
    spectra: Spectra  # as `rounded` gives them. Those beyond the scales are left out
    value_bytes: int
    signal_gain: float
    shared: bool  # one set of codebooks for all components
    mean: np.ndarray  # [antenna, subcarrier]
    scales: np.ndarray  # [component]
    order: np.ndarray  # the component that gets each bit
    codewords: np.ndarray  # by depth from 1, for the first or for every component

    def model(self) -> Model:
        bins, words = (table[: len(self.scales)] for table in self.spectra)
        places = (bins + self.mean.size * np.arange(len(bins))[:, None]).ravel()
        skips, remainders = np.divmod(np.diff(places, prepend=-1) - 1, SKIP)
        gaps = np.full(len(places) + skips.sum(), SKIP, np.uint8)
        gaps[np.cumsum(skips + 1) - 1] = remainders
        codes = words if self.value_bytes == 2 else _nearest_bytes(as_values(words).view(np.float32))
        sections = (
            integers(PCA, *self.sides, len(self.order), *bins.shape, self.value_bytes, len(gaps)),
            gaps.tobytes(),
            codes.tobytes(),
            integers(self.shared),
            reals(self.signal_gain),
            self.mean.astype("<c8").tobytes(),
            self.scales.astype("<f4").tobytes(),
            self.order.astype("<u2").tobytes(),
            self.codewords.astype("<c8").tobytes(),
        )
        return Model(seal(MODEL, 1, *sections))
