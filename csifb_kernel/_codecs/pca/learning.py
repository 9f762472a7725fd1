"""All that the trainer may use of the `pca` codec."""

from .load.gram_schmidt import as_square, orthonormal_weights
from .load.parameters import LEAST_SCALE
from .load.spectra import MAGNITUDES, MAX_COMPONENTS, SKIP, Spectra, as_values, as_words
from .payload import MAX_DEPTH

__all__ = [
    "LEAST_SCALE",
    "MAGNITUDES",
    "MAX_COMPONENTS",
    "MAX_DEPTH",
    "SKIP",
    "Spectra",
    "as_square",
    "as_values",
    "as_words",
    "orthonormal_weights",
]
