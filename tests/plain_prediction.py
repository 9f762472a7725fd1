"""Cells, denoising and the Wiener predictor in plain NumPy, from their docstrings."""

import numpy as np


class PlainCells:
    """For a `Grid` and its panel. Cells are [view, delay, beam]."""

    def __init__(self, grid, array):
        self.half = array[0] // grid.num_halves, array[1]
        self.num_delays, self.num_subcarriers = len(grid.band.rows), grid.num_subcarriers
        self.width = grid.num_cells // self.num_delays
        self.scale = 1 / np.sqrt(grid.num_beams * self.num_subcarriers)

    def forward(self, h):
        views = h.reshape(-1, *self.half, self.num_subcarriers)
        spectra = np.fft.fftn(views, (*self.half, self.num_delays), (1, 2, 3)) * self.scale
        return spectra.reshape(len(views), -1, self.num_delays).swapaxes(1, 2)

    def inverse(self, cells, shape):
        spectra = cells.swapaxes(1, 2).reshape(len(cells), *self.half, -1) / self.scale
        return np.fft.ifftn(spectra, axes=(1, 2, 3))[..., : self.num_subcarriers].reshape(shape)

    def beams_in(self, buffer, h):
        """[view, x, y, subcarrier], from rows of whole lines."""
        stride = -(-self.num_subcarriers // 8) * 8
        rows = buffer[: h.size // self.num_subcarriers * stride].reshape(-1, *self.half, stride)
        return rows[..., : self.num_subcarriers]

    def from_beams(self, buffer, h):
        """What the kernel's `denoise` left of `h`, as a channel on that scale."""
        beams = self.beams_in(buffer, h).conj() / (self.scale * self.num_delays)
        return np.fft.ifft2(beams, axes=(1, 2)).reshape(h.shape) * np.sqrt(np.mean(np.abs(h) ** 2))

    def in_lines(self, cells):
        """With the beams repeated to fill whole lines, as the kernels hold them."""
        return cells[..., np.arange(self.width) % cells.shape[-1]]

    def median_noise(self, cells):
        return np.median(self.in_lines(np.mean(np.abs(cells) ** 2, axis=0))) / (1 - 1 / (3 * len(cells)))

    def denoised(self, h):
        """Where the delay profile agrees with the median about the noise."""
        cells = self.forward(h)
        threshold = self.median_noise(cells) * (1 + 0.4 / np.sqrt(len(cells)))
        gains = np.maximum(0, 1 - threshold / np.mean(np.abs(cells) ** 2, axis=0))
        return self.inverse(cells * gains, h.shape)


def plain_predictions(history, noise):
    """The next cells after each of [time, view, cell], from the fourth on."""
    covariance, weight, num_views = 0, 0, history.shape[1]
    for now in range(3, len(history)):
        x = history[now - 3 : now + 1][::-1]
        snapshot = np.einsum("ivc,jvc->cij", x, x.conj()) / num_views
        weight = 0.95 * weight + 1
        covariance = covariance + ((snapshot + snapshot[:, ::-1, ::-1].conj()) / 2 - covariance) / weight
        loading = 8 * noise / (weight * num_views) + 0.5e-4 * (covariance[:, 0, 0] + covariance[:, 1, 1]).real
        system = covariance[:, 1:, 1:].swapaxes(1, 2) + loading[:, None, None] * np.eye(3)
        taps = np.linalg.solve(system, covariance[:, 0, 1:, None])[..., 0]
        yield np.einsum("ck,kvc->vc", taps, x[:3])
