"""What the antennas at both ends make of the paths: step 11 of TR 38.901 section 7.5."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .paths import Paths, phasors

# Each polarisation's field, as its vertical and horizontal parts (model 2 of section 7.3.2).
_VERTICAL = np.array([[1, 0]], np.float32)
_UPRIGHT_CROSS = np.eye(2, dtype=np.float32)
_SLANTED_CROSS = np.array([[1, 1], [1, -1]], np.float32) / 2**0.5


@dataclass(frozen=True)
class Link:
    """Where the channel is sampled. Lengths are in this link's wavelengths."""

    array: tuple[int, int]
    num_ue_antennas: int
    cross_polarised: bool
    spacing: float
    travelled: np.ndarray  # [report]
    offsets_hz: np.ndarray  # [subcarrier]

    def respond(self, bundles: Sequence[Paths], headings: np.ndarray) -> np.ndarray:
        """[user, report, ue_antenna, antenna, subcarrier], for users who move toward `headings` (radians)."""
        gains = np.concatenate([self._gains(paths, headings) for paths in bundles], axis=1)
        delays = np.concatenate([paths.delays for paths in bundles], axis=1)
        channels = gains.reshape(*delays.shape, -1).swapaxes(1, 2) @ phasors(
            -delays[..., None] * self.offsets_hz
        )
        return channels.reshape(len(gains), *gains.shape[2:], -1)

    def _gains(self, paths: Paths, headings: np.ndarray) -> np.ndarray:
        """[user, path, report, ue_antenna, antenna]."""
        azimuths, zeniths, *arrivals = np.moveaxis(np.radians(paths.angles, dtype=np.float32), -1, 0)
        ports = self._ports(paths.couplings, *arrivals) * _pattern(azimuths, zeniths)[..., None, None]
        closing = np.sin(arrivals[1]) * np.cos(arrivals[0] - headings[:, None, None])
        rays = phasors(closing[..., None] * self.travelled)[..., None, None] * ports[:, :, :, None]
        sums = rays.reshape(*azimuths.shape, -1).swapaxes(2, 3) @ self._steering(azimuths, zeniths)
        sums = sums.reshape(*paths.powers.shape, *rays.shape[3:], -1)
        powers = np.mean(np.abs(ports) ** 2, axis=2) * paths.powers.astype(np.float32)[..., None, None]
        _hold_power(sums, powers[:, :, None, :, :, None])
        return sums.reshape(*sums.shape[:4], -1)

    def _ports(self, couplings: np.ndarray, azimuths: np.ndarray, zeniths: np.ndarray) -> np.ndarray:
        """Each ray's gain [..., ue_antenna, panel polarisation]. The UE's antennas stand in a level row."""
        sent, received = (_SLANTED_CROSS, _UPRIGHT_CROSS) if self.cross_polarised else (_VERTICAL, _VERTICAL)
        places, kinds = np.divmod(np.arange(self.num_ue_antennas), len(received))
        mixing = np.kron(received[kinds], sent).T
        gains = (couplings.reshape(-1, 4) @ mixing).reshape(*azimuths.shape, len(kinds), len(sent))
        return gains * self._row(np.sin(zeniths) * np.sin(azimuths), places)[..., None]

    def _steering(self, azimuths: np.ndarray, zeniths: np.ndarray) -> np.ndarray:
        """Each ray's phase at each place on the panel."""
        num_x, num_y = self.array
        columns = np.arange(num_x // 2 if self.cross_polarised else num_x)
        across = self._row(np.sin(zeniths) * np.sin(azimuths), columns)
        upward = self._row(np.cos(zeniths), np.arange(num_y))
        return (across[..., None] * upward[..., None, :]).reshape(*azimuths.shape, -1)

    def _row(self, cosines: np.ndarray, places: np.ndarray) -> np.ndarray:
        return phasors(cosines[..., None] * (self.spacing * places).astype(np.float32))


def _pattern(azimuths: np.ndarray, zeniths: np.ndarray) -> np.ndarray:
    """The amplitude of the panel's element (Table 7.3-1)."""
    off_axis = ((azimuths + np.pi) % (2 * np.pi) - np.pi) ** 2 + (zeniths - np.pi / 2) ** 2
    return 10 ** (np.minimum(off_axis * np.float32(12 / np.radians(65) ** 2), 30) / -20)


def _hold_power(sums: np.ndarray, powers: np.ndarray) -> None:
    """Give each path its drawn power between each pair of antennas, on average over the reports (axis 2).

    This step is QuaDRiGa's, not the report's. It spreads a path over more beams than its rays fill, and
    without it channels are over 3 dB easier to code than QuaDRiGa's.
    """
    sums *= np.sqrt(powers / np.maximum(np.mean(np.abs(sums) ** 2, axis=2, keepdims=True), 1e-30))
