"""The paper's classical baseline: keep the first delay taps of every antenna."""

import numpy as np

from bench.peers.latent import LatentQuantiser


class TruncatedIdft:
    def __init__(self, uplink: np.ndarray, num_taps: int, depth: int) -> None:
        """`depth` bits for each real and imaginary part of `num_taps` taps."""
        length = uplink.shape[2]
        self._idft = (
            np.exp(2j * np.pi * np.outer(range(length), range(num_taps)) / length) / length**0.5
        ).astype(np.complex64)
        self._quantise = LatentQuantiser(self._latents(uplink), depth)

    def _latents(self, channels: np.ndarray) -> np.ndarray:
        return (channels @ self._idft).reshape(len(channels), -1).view(np.float32)

    def round_trip(self, channels: np.ndarray, _bits: int) -> np.ndarray:
        taps = np.ascontiguousarray(self._quantise(self._latents(channels)), np.float32).view(np.complex64)
        return taps.reshape(*channels.shape[:2], -1) @ self._idft.conj().T
