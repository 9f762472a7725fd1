"""The paper's online stage in plain NumPy, reading the model file as docs/formats.md specifies it.

It shares no code with the kernel. It is both the kernel's reference and its baseline for speed.
"""

import io

import numpy as np


class NumpyPca:
    def __init__(self, model_bytes: bytes, dtype: type = np.complex64) -> None:
        file = io.BytesIO(model_bytes[20:-4])

        def take(kind: str, count: int) -> np.ndarray:
            return np.frombuffer(file.read(count * np.dtype(kind).itemsize), kind)

        _, num_x, num_y, subcarriers, max_bits, count, kept, width, num_gaps = take("<u4", 9).tolist()
        self.shape, size = (num_x * num_y, subcarriers), num_x * num_y * subcarriers
        gaps, codes = take("u1", num_gaps).astype(int), take(f"<u{width}", 2 * count * kept).astype(np.uint32)
        self.shared, self.signal_gain = take("<u4", 1)[0], take("<f4", 1)[0]
        self.mean, self.scales, self.order = take("<c8", size), take("<f4", count), take("<u2", max_bits)
        deepest = np.bincount(self.order)[: 1 if self.shared else count]
        self.codebooks = [[take("<c8", 2 << depth) for depth in range(depths)] for depths in deepest]

        if width == 2:
            parts = (codes << 16).view(np.float32).astype(float)
        else:
            exponents, mantissas = (codes >> 4 & 7).astype(int), codes & 15
            magnitudes = np.where(exponents, (16 + mantissas) * 2.0 ** (exponents - 1), mantissas)
            parts = np.where(codes >> 7, -magnitudes, magnitudes)
        spectra = np.zeros(count * size, complex)
        spectra[np.cumsum(gaps + (gaps < 255))[gaps < 255] - 1] = parts.view(complex)
        pruned = np.fft.ifftn(spectra.reshape(count, num_x, num_y, subcarriers), axes=(1, 2, 3))
        q, r = np.linalg.qr(pruned.reshape(count, size).T)
        # Gram-Schmidt is the QR decomposition whose diagonal is positive.
        self.basis = np.ascontiguousarray((q * np.sign(np.diag(r))).T, dtype)
        self.analysis = self.basis.conj()

    def _runs(self, bits: int) -> list[tuple[slice, int, np.ndarray]]:
        """Components that share a codebook, with its depth and its levels."""
        depths = np.bincount(self.order[:bits])
        starts = np.flatnonzero(np.diff(depths, prepend=0)) if self.shared else np.arange(len(depths))
        return [
            (
                slice(start, stop),
                depths[start],
                self.codebooks[0 if self.shared else start][depths[start] - 1],
            )
            for start, stop in zip(starts, [*starts[1:], len(depths)], strict=True)
        ]

    def coefficients(self, h: np.ndarray, bits: int) -> np.ndarray:
        vector = h.ravel() * (h.size**0.5 / np.linalg.norm(h))
        return self.analysis[: self.order[:bits].max() + 1] @ (vector - self.mean)

    def encode(self, h: np.ndarray, bits: int) -> bytes:
        coefficients = self.coefficients(h, bits)
        unit, stream = coefficients / self.scales[: len(coefficients)], []
        for run, depth, levels in self._runs(bits):
            nearest = np.abs(unit[run, None] - levels).argmin(axis=1)
            stream.append((nearest[:, None] >> np.arange(depth)[::-1] & 1).ravel())
        return np.packbits(np.concatenate(stream)).tobytes()

    def levels(self, payload: bytes, bits: int) -> np.ndarray:
        stream, values = np.unpackbits(np.frombuffer(payload, np.uint8)), []
        for run, depth, levels in self._runs(bits):
            digits, stream = np.split(stream, [(run.stop - run.start) * depth])
            values.append(
                levels[digits.reshape(-1, depth) @ (1 << np.arange(depth)[::-1])] * self.scales[run]
            )
        return np.concatenate(values)

    def decode(self, payload: bytes, bits: int) -> np.ndarray:
        values = self.levels(payload, bits)
        vector = values @ self.basis[: len(values)] + self.mean
        return (vector * min(self.signal_gain, vector.size**0.5 / np.linalg.norm(vector))).reshape(self.shape)
