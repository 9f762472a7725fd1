"""Sionna's UMa channels, and its estimates of them, as [user, report, ue_antenna, antenna, subcarrier]."""

import numpy as np
import torch
from sionna.phy.channel import (
    ApplyOFDMChannel,
    cir_to_ofdm_channel,
    gen_single_sector_topology,
    subcarrier_frequencies,
)
from sionna.phy.channel.tr38901 import AntennaArray, UMa
from sionna.phy.ofdm import LSChannelEstimator, ResourceGrid

from .points import INDOOR_SHARES

ARRAY = (16, 2)  # Sionna numbers ports by polarisation, then column, then row, as csifb does
NUM_TONES, TONE_SPACING_HZ = 52, 180e3  # one subcarrier from each resource block
_CARRIERS_HZ = {"uplink": 2.0e9, "downlink": 2.1e9}
_INTERVAL_S = 5e-3
_INDOOR_KMH, _OUTDOOR_KMH = 3, 30
_USERS_PER_DRAW = 16


def _model(link: str, ue_antennas: int) -> UMa:
    carrier_hz = _CARRIERS_HZ[link]
    # The same metal serves both links, so its spacing in wavelengths differs.
    stretch = carrier_hz / _CARRIERS_HZ["downlink"]
    panel = AntennaArray(
        ARRAY[1], ARRAY[0] // 2, "dual", "cross", "38.901", carrier_hz, 0.8 * stretch, 0.5 * stretch
    )
    phone = AntennaArray(1, ue_antennas // 2, "dual", "VH", "omni", carrier_hz)
    return UMa(carrier_hz, "low", phone, panel, link, enable_pathloss=False, spec_version="19.2")


def draw_channels(
    link: str,
    num_users: int,
    num_reports: int,
    indoor_share: float = INDOOR_SHARES["mixed"],
    *,
    ue_antennas: int = 2,
    outdoor_kmh: float = _OUTDOOR_KMH,
    site_distance_m: float = 500,
) -> np.ndarray:
    """Independent users of one sector, each at a mean entry power of 1. Those outdoors drive."""
    model, tones = _model(link, ue_antennas), subcarrier_frequencies(NUM_TONES, TONE_SPACING_HZ)
    blocks = []
    for _ in range(0, num_users, _USERS_PER_DRAW):
        *places, velocities, indoors = gen_single_sector_topology(
            _USERS_PER_DRAW,
            1,
            "uma",
            isd=site_distance_m,
            indoor_probability=indoor_share,
            min_ut_velocity=1,
            max_ut_velocity=1,
        )
        speeds = torch.where(indoors, _INDOOR_KMH, outdoor_kmh)[..., None] / 3.6
        model.set_topology(*places, velocities * speeds, indoors, los="random")
        paths = model(num_reports, 1 / _INTERVAL_S)
        responses = cir_to_ofdm_channel(tones, *paths, normalize=True)[:, 0, :, 0]
        ends = (2, 1) if link == "uplink" else (1, 2)
        blocks.append(responses.permute(0, 3, *ends, 4).cpu().numpy())
    return np.concatenate(blocks)[:num_users]


def estimate(channels: np.ndarray, snr_db: float) -> np.ndarray:
    """Least-squares estimates. Each port has a pilot to itself on each tone, with the full power."""
    grid = ResourceGrid(
        1, NUM_TONES, TONE_SPACING_HZ, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0]
    )
    pilots = grid.pilot_pattern.pilots.reshape(1, 1, 1, 1, NUM_TONES)
    links = torch.as_tensor(channels, device=pilots.device).reshape(-1, 1, 1, 1, 1, 1, NUM_TONES)
    noise = torch.tensor(10 ** (-snr_db / 10), device=pilots.device)
    estimates, _ = LSChannelEstimator(grid)(ApplyOFDMChannel()(pilots, links, noise), noise)
    return estimates.reshape(channels.shape).cpu().numpy()
