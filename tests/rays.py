"""Multipath channels of any size, which need no panel, band or scenario."""

import numpy as np

from tests.support import gaussian

_CLUSTERS, _RAYS = 5, 4


def rays(shape, taps=1.0, doppler=0.0, seed=0):
    """[user, report, ue_antenna, antenna, subcarrier] on a row of antennas, each report at unit power.

    `taps` is the delay spread times the bandwidth, and `doppler` the largest shift times the interval.
    """
    users, reports, ue_antennas, antennas, subcarriers = shape
    rng, paths = np.random.default_rng([seed, *shape]), (users, _CLUSTERS, _RAYS)
    delays = rng.exponential(taps, (users, _CLUSTERS, 1)) * np.ones(paths)
    departures = rng.uniform(-1, 1, (users, 1, 1)) + 0.15 * rng.standard_normal(paths)
    arrivals = rng.uniform(0, 2 * np.pi, (users, _CLUSTERS, 1)) + 0.2 * rng.standard_normal(paths)
    gains = rng.standard_normal((*paths, ue_antennas, 2)) @ [1, 1j] * np.exp(-delays / (2 * taps))[..., None]

    def waves(cycles, count):
        return np.exp(2j * np.pi * cycles.reshape(users, -1, 1) * np.arange(count)).astype(np.complex64)

    time, panel = waves(doppler * np.cos(arrivals), reports), waves(np.sin(departures) / 2, antennas)
    gains = gains.reshape(users, -1, ue_antennas).astype(np.complex64)
    weights = np.einsum("upt,upr,upa->utrap", time, gains, panel).reshape(users, -1, _CLUSTERS * _RAYS)
    h = (weights @ waves(-delays / subcarriers, subcarriers)).reshape(shape)
    return h / np.sqrt(np.mean(np.abs(h) ** 2, axis=(2, 3, 4), keepdims=True))


def noisy(h, snr_db, seed=0):
    """With white noise under a power of 1, or none for None. An array gives each UE antenna its own SNR."""
    if snr_db is None:
        return h
    amplitude = np.sqrt(10 ** (-np.reshape(snr_db, (-1, 1, 1)) / 10) / 2).astype(np.float32)
    return h + amplitude * gaussian(*h.shape, seed=seed)
