"""The parameters of 3GPP TR 38.901 V16.1.0, Tables 7.4.2-1 and 7.5-2 to 7.5-9, for outdoor users.

Angles are in degrees, and distances in metres along the ground. DS is the delay spread, ASD, ASA, ZSD
and ZSA the azimuth and zenith spreads of departure and arrival, and K the Ricean factor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

CARRIERS_HZ = {"uplink": 2.5e9, "downlink": 2.62e9}
UE_HEIGHT = 1.5
# Both links take the tables at one carrier. Those of UMa stop at 6 GHz on the way down.
_UMI, _UMA = np.log10(1 + CARRIERS_HZ["uplink"] / 1e9), np.log10(6)

ByDistance = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Propagation:
    """One column of Table 7.5-6: a scenario with line of sight, or without."""

    logs: dict[str, tuple[float, float]]  # the mean and deviation of each parameter's log10
    zsd_slope: float  # the mean of log10 ZSD changes by this per km...
    zsd_floor: float  # ...down to this
    correlations: dict[str, float]  # between the logs; pairs left out have none
    num_clusters: int
    delay_scaling: float
    angle_scalings: tuple[float, float]  # for azimuth and zenith
    cluster_delay_ns: float  # 0 where the table has none, which leaves clusters whole
    cluster_spreads: dict[str, float]  # ZSD is QuaDRiGa's: the report's formula gives 0.4 degrees in UMi
    xpr_db: tuple[float, float]  # the mean and deviation of the cross-polarisation ratio
    zenith_offset: ByDistance = np.zeros_like


@dataclass(frozen=True)
class Scenario:
    bs_height: float
    distances: tuple[float, float]
    los_probability: ByDistance
    los: Propagation
    nlos: Propagation


def _urban_los(decay: float) -> ByDistance:
    return lambda distance: 18 / distance + np.exp(-distance / decay) * (1 - 18 / distance)


# fmt: off
_UMI_LOS = Propagation(
    logs={
        "DS": (-7.14 - 0.24 * _UMI, 0.38), "K": (0.9, 0.5),
        "ASD": (1.21 - 0.05 * _UMI, 0.41), "ASA": (1.73 - 0.08 * _UMI, 0.28 + 0.014 * _UMI),
        "ZSD": (0.83 + 0.01 * (20 - UE_HEIGHT), 0.35), "ZSA": (0.73 - 0.1 * _UMI, 0.34 - 0.04 * _UMI),
    },
    zsd_slope=-14.8, zsd_floor=-0.21,
    correlations={
        "ASD DS": 0.5, "ASA DS": 0.8, "ASD ASA": 0.4, "ASD K": -0.2, "ASA K": -0.3, "DS K": -0.7,
        "ZSA DS": 0.2, "ZSD ASD": 0.5, "ZSA ASD": 0.3,
    },
    num_clusters=12, delay_scaling=3.0, angle_scalings=(1.146, 1.104), xpr_db=(9, 3),
    cluster_delay_ns=5, cluster_spreads={"ASD": 3, "ASA": 17, "ZSD": 4, "ZSA": 7},
)
_UMI_NLOS = Propagation(
    logs={
        "DS": (-6.83 - 0.24 * _UMI, 0.28 + 0.16 * _UMI),
        "ASD": (1.53 - 0.23 * _UMI, 0.33 + 0.11 * _UMI), "ASA": (1.81 - 0.08 * _UMI, 0.3 + 0.05 * _UMI),
        "ZSD": (0.2, 0.35), "ZSA": (0.92 - 0.04 * _UMI, 0.41 - 0.07 * _UMI),
    },
    zsd_slope=-3.1, zsd_floor=-0.5,
    correlations={"ASA DS": 0.4, "ZSD DS": -0.5, "ZSD ASD": 0.5, "ZSA ASD": 0.5, "ZSA ASA": 0.2},
    num_clusters=19, delay_scaling=2.1, angle_scalings=(1.273, 1.184), xpr_db=(8, 3),
    cluster_delay_ns=11, cluster_spreads={"ASD": 10, "ASA": 22, "ZSD": 4, "ZSA": 7},
    zenith_offset=lambda distance: -(10**3.3) * distance**-1.5,
)
_UMA_LOS = Propagation(
    logs={
        "DS": (-6.955 - 0.0963 * _UMA, 0.66), "K": (0.9, 0.35),
        "ASD": (1.06 + 0.1114 * _UMA, 0.28), "ASA": (1.81, 0.2), "ZSD": (0.75, 0.4), "ZSA": (0.95, 0.16),
    },
    zsd_slope=-2.1, zsd_floor=-0.5,
    correlations={
        "ASD DS": 0.4, "ASA DS": 0.8, "ASA K": -0.2, "DS K": -0.4,
        "ZSD DS": -0.2, "ZSD ASD": 0.5, "ZSD ASA": -0.3, "ZSA ASA": 0.4,
    },
    num_clusters=12, delay_scaling=2.5, angle_scalings=(1.146, 1.104), xpr_db=(8, 4),
    cluster_delay_ns=6.5622 - 3.4084 * _UMA, cluster_spreads={"ASD": 5, "ASA": 11, "ZSD": 5, "ZSA": 7},
)
_UMA_NLOS = Propagation(
    logs={
        "DS": (-6.28 - 0.204 * _UMA, 0.39),
        "ASD": (1.5 - 0.1144 * _UMA, 0.28), "ASA": (2.08 - 0.27 * _UMA, 0.11),
        "ZSD": (0.9, 0.49), "ZSA": (1.512 - 0.3236 * _UMA, 0.16),
    },
    zsd_slope=-2.1, zsd_floor=-0.5,
    correlations={
        "ASD DS": 0.4, "ASA DS": 0.6, "ASD ASA": 0.4, "ZSD DS": -0.5, "ZSD ASD": 0.5, "ZSA ASD": -0.1,
    },
    num_clusters=20, delay_scaling=2.3, angle_scalings=(1.289, 1.178), xpr_db=(7, 3),
    cluster_delay_ns=6.5622 - 3.4084 * _UMA, cluster_spreads={"ASD": 2, "ASA": 15, "ZSD": 1.5, "ZSA": 7},
    zenith_offset=lambda distance: (
        7.66 * _UMA - 5.96 - 10 ** (2.03 - 0.13 * _UMA) * distance ** (0.208 * _UMA - 0.782)
    ),
)
_RMA_LOS = Propagation(
    logs={
        "DS": (-7.49, 0.55), "K": (0.7, 0.4),
        "ASD": (0.9, 0.38), "ASA": (1.52, 0.24), "ZSD": (0.22, 0.34), "ZSA": (0.47, 0.4),
    },
    zsd_slope=-0.17, zsd_floor=-1,
    correlations={
        "ZSA K": -0.02, "ZSD DS": -0.05, "ZSA DS": 0.27, "ZSD ASD": 0.73, "ZSA ASD": -0.14,
        "ZSD ASA": -0.2, "ZSA ASA": 0.24, "ZSD ZSA": -0.07,
    },
    num_clusters=11, delay_scaling=3.8, angle_scalings=(1.123, 1.031), xpr_db=(12, 4),
    cluster_delay_ns=0, cluster_spreads={"ASD": 2, "ASA": 3, "ZSD": 3, "ZSA": 3},
)
_RMA_NLOS = Propagation(
    logs={
        "DS": (-7.43, 0.48), "ASD": (0.95, 0.45), "ASA": (1.52, 0.13),
        "ZSD": (0.28, 0.3), "ZSA": (0.58, 0.37),
    },
    zsd_slope=-0.19, zsd_floor=-1,
    correlations={
        "ASD DS": -0.4, "ZSD DS": -0.1, "ZSA DS": -0.4, "ZSD ASD": 0.42, "ZSA ASD": -0.27,
        "ZSD ASA": -0.18, "ZSA ASA": 0.26, "ZSD ZSA": -0.27,
    },
    num_clusters=10, delay_scaling=1.7, angle_scalings=(1.09, 0.957), xpr_db=(7, 3),
    cluster_delay_ns=0, cluster_spreads={"ASD": 2, "ASA": 3, "ZSD": 3, "ZSA": 3},
    zenith_offset=lambda distance: np.degrees(np.arctan(31.5 / distance) - np.arctan(33.5 / distance)),
)
# fmt: on

SCENARIOS = {
    "umi": Scenario(20, (20, 100), _urban_los(36), _UMI_LOS, _UMI_NLOS),
    "uma": Scenario(25, (35, 300), _urban_los(63), _UMA_LOS, _UMA_NLOS),
    "rma": Scenario(20, (20, 100), lambda distance: np.exp((10 - distance) / 1000), _RMA_LOS, _RMA_NLOS),
}
