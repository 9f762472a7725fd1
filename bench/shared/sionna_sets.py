"""The recipes for the manual's sets from Sionna. Importing this needs the `link` extra."""

import math
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import CDL, AntennaArray

from bench.link.cell import draw_channels
from bench.shared.cells import DRIVING_KMH

_SITE_DISTANCE_M = 200  # of `mimo` and `moving`. `driving` keeps UMa's usual 500 m
_CDL_PROFILES, _CDL_CARRIER_HZ = "ABCDE", 3.5e9
_CDL_SUBBANDS, _CDL_TONES, _CDL_TONE_HZ = 8, 256, 30e3
_CDL_USERS_PER_DRAW = 20  # who share a delay spread

_uma = partial(draw_channels, site_distance_m=_SITE_DISTANCE_M)


def _in_turn(groups: list[np.ndarray], count: int) -> np.ndarray:
    return np.stack(groups, axis=1).reshape(-1, *groups[0].shape[1:])[:count]


def _mimo(link: str, count: int) -> np.ndarray:
    return _uma(link, count, 1, ue_antennas=4)[:, 0]


def _driving(count: int) -> np.ndarray:
    each = math.ceil(count / len(DRIVING_KMH))
    return _in_turn([draw_channels("downlink", each, 24, 0.0, outdoor_kmh=kmh) for kmh in DRIVING_KMH], count)


def _cdl_users(profile: str, count: int, spreads_s: tuple[float, float]) -> np.ndarray:
    """[user, ue_antenna, antenna, subband], where a subband is the mean of its tones."""
    panel = AntennaArray(4, 4, "dual", "cross", "38.901", _CDL_CARRIER_HZ)
    phone = AntennaArray(1, 1, "dual", "cross", "omni", _CDL_CARRIER_HZ)
    tones, blocks = subcarrier_frequencies(_CDL_TONES, _CDL_TONE_HZ), []
    for start in range(0, count, _CDL_USERS_PER_DRAW):
        model = CDL(profile, config.np_rng.uniform(*spreads_s), _CDL_CARRIER_HZ, phone, panel, "downlink")
        paths = model(min(_CDL_USERS_PER_DRAW, count - start), 1, 1.0)
        responses = cir_to_ofdm_channel(tones, *paths, normalize=True)[:, 0, :, 0, :, 0]
        blocks.append(responses.unflatten(-1, (_CDL_SUBBANDS, -1)).mean(-1).cpu().numpy())
    # Sionna counts a panel's rows from the top, and PRISM, whose sets these follow, from the bottom.
    return np.concatenate(blocks).reshape(count, 2, 8, 4, -1)[:, :, :, ::-1].reshape(count, 2, 32, -1)


def _cdl(spreads_s: tuple[float, float], count: int) -> np.ndarray:
    each = math.ceil(count / len(_CDL_PROFILES))
    return _in_turn([_cdl_users(profile, each, spreads_s) for profile in _CDL_PROFILES], count)


# Each set's number of users, and how to draw a number of them.
SETS: dict[str, tuple[int, Callable[[int], np.ndarray]]] = {
    "mimo_uplink": (3000, partial(_mimo, "uplink")),
    "mimo_downlink": (600, partial(_mimo, "downlink")),
    "moving_uplink": (400, partial(_uma, "uplink", num_reports=8)),
    "moving_downlink": (150, partial(_uma, "downlink", num_reports=20)),
    "driving_downlink": (120, _driving),
    "cdl_train": (3000, partial(_cdl, (30e-9, 300e-9))),
    "cdl_test": (1000, partial(_cdl, (100e-9, 100e-9))),
}


def draw_set(name: str, scale: float, seed: int) -> np.ndarray:
    """Each set has a seed of its own, so it is the same whichever others are drawn."""
    count, draw = SETS[name]
    config.seed = zlib.crc32(f"{name} {seed}".encode())
    return draw(math.ceil(scale * count))
