"""All that the trainer may use of the `pca` codec."""

from .codec import LEAST_SCALE, PcaCodec
from .gram_schmidt import orthonormal_weights
from .payload import MAX_DEPTH
from .spectra import MAX_COMPONENTS, Spectra

__all__ = ["LEAST_SCALE", "MAX_COMPONENTS", "MAX_DEPTH", "PcaCodec", "Spectra", "orthonormal_weights"]
