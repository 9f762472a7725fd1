"""Users' delays, powers, angles and phases: steps 4 to 10 of TR 38.901 section 7.5."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.polynomial.polynomial import polyval

from .scenarios import UE_HEIGHT, Propagation

_SECTOR_DEGREES = 120.0
_CLUSTER_SHADOWING_DB = 3.0
_MOST_SPREADS = {"ASD": 104, "ASA": 104, "ZSD": 52, "ZSA": 52}
_OFFSETS = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
_RAY_OFFSETS = np.concatenate([_OFFSETS, -_OFFSETS])
# Each sub-cluster's rays, and its delay in units of the cluster's delay spread (Table 7.5-5).
_SUBCLUSTERS = ((slice(0, 10), 0.0), (slice(10, 16), 1.28), (slice(16, 20), 2.56))
_WHOLE_CLUSTER = ((slice(0, 20), 0.0),)
# Polynomials in K (dB) that keep the azimuth and zenith spreads beside a direct path (7.5-10 and 7.5-15).
_LOS_SCALINGS = ((1.1035, -0.028, -0.002, 0.0001), (1.3086, 0.0339, -0.0077, 0.0002))


@dataclass(frozen=True)
class Paths:
    """Bundles of rays that share a delay. Both links have the same ones, but for their phases."""

    delays: np.ndarray  # [user, path], in seconds after the direct path
    powers: np.ndarray  # [user, path]
    angles: np.ndarray  # [user, path, ray, 4]: departure azimuth and zenith, then arrival, in degrees
    couplings: np.ndarray  # [user, path, ray, 2, 2]: from each polarisation sent to each one received

    def __getitem__(self, users: slice) -> "Paths":
        return Paths(*(getattr(self, field.name)[users] for field in fields(self)))


def phasors(turns: np.ndarray) -> np.ndarray:
    angles = (turns - np.rint(turns)).astype(np.float32, copy=False) * np.float32(2 * np.pi)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


def _draw_spreads(
    table: Propagation, distances: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each large-scale parameter as [user, 1]."""
    names = list(table.logs)
    correlations = np.eye(len(names))
    for pair, value in table.correlations.items():
        first, second = map(names.index, pair.split())
        correlations[first, second] = correlations[second, first] = value
    normals = np.linalg.cholesky(correlations) @ rng.standard_normal((len(distances), len(names), 1))
    zsd_means = np.maximum(table.logs["ZSD"][0] + table.zsd_slope * distances / 1000, table.zsd_floor)
    spreads = {}
    for index, (name, (mean, deviation)) in enumerate(table.logs.items()):
        centre = zsd_means if name == "ZSD" else mean
        drawn = 10 ** (centre + deviation * normals[:, index])
        spreads[name] = np.minimum(drawn, _MOST_SPREADS.get(name, np.inf))
    return spreads


def _draw_clusters(
    table: Propagation, delay_spreads: np.ndarray, direct_shares: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Delays and powers [user, cluster], earliest first. The powers and the direct share add up to 1."""
    delays = np.sort(rng.exponential(size=(len(delay_spreads), table.num_clusters)))
    if "K" in table.logs:  # otherwise delays count from the blocked direct path
        delays -= delays[:, :1]
    shadowing = 10 ** (rng.normal(0, _CLUSTER_SHADOWING_DB, delays.shape) / 10)
    powers = np.exp(-delays * (table.delay_scaling - 1)) * shadowing
    powers *= (1 - direct_shares) / powers.sum(axis=1, keepdims=True)
    # Scaling to the very spread that was drawn also does the work of the report's fit for a direct path.
    variances = np.sum(powers * delays**2, axis=1) - np.sum(powers * delays, axis=1) ** 2
    return delays * delay_spreads / np.sqrt(variances)[:, None], powers


def _draw_angles(
    table: Propagation, spreads: dict[str, np.ndarray], powers: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Rays' angles from their user's mean ones, as [user, cluster, ray, 4]. Weak clusters lie further out."""
    weakness = np.log(powers.max(axis=1, keepdims=True) / powers)
    shapes = (2 / 1.4 * np.sqrt(weakness), weakness)
    angles = []
    for name, kind in (("ASD", 0), ("ZSD", 1), ("ASA", 0), ("ZSA", 1)):
        away = rng.choice([-1, 1], powers.shape) * shapes[kind] / table.angle_scalings[kind]
        if "K" in spreads:
            # The polynomials are fits, and turn negative far below the usual K.
            away /= polyval(np.clip(10 * np.log10(spreads["K"]), -5, 25), _LOS_SCALINGS[kind])
        centres = spreads[name] * (away + rng.normal(0, 1 / 7, powers.shape))
        if "K" in spreads:
            centres -= centres[:, :1]
        offsets = rng.permuted(np.broadcast_to(_RAY_OFFSETS, (*powers.shape, len(_RAY_OFFSETS))), axis=2)
        angles.append(centres[..., None] + table.cluster_spreads[name] * offsets)
    return np.stack(angles, axis=-1)


def draw_paths(
    table: Propagation,
    bs_height: float,
    distances: np.ndarray,
    shared: np.random.Generator,
    fading: np.random.Generator,
) -> list[Paths]:
    """The clusters, a sub-cluster at a time, then any direct path, for `distances` [user, 1]."""
    bearings = shared.uniform(-_SECTOR_DEGREES / 2, _SECTOR_DEGREES / 2, distances.shape)
    zeniths = 90 + np.degrees(np.arctan((bs_height - UE_HEIGHT) / distances))
    facing = shared.uniform(-180, 180, distances.shape)  # arrival azimuths count from the UE's own front
    means = np.stack([bearings, zeniths + table.zenith_offset(distances), facing, 180 - zeniths], axis=-1)

    spreads = _draw_spreads(table, distances, shared)
    ricean = spreads.get("K", np.zeros_like(distances))
    direct = ricean / (1 + ricean)
    delays, powers = _draw_clusters(table, spreads["DS"], direct, shared)
    with_direct = powers + direct * (np.arange(table.num_clusters) == 0)
    angles = means[:, :, None] + _draw_angles(table, spreads, with_direct, shared)

    couplings = phasors(fading.random((*angles.shape[:3], 2, 2), np.float32))
    leaks = 10 ** (shared.normal(*table.xpr_db, angles.shape[:3]).astype(np.float32) / -20)
    couplings[..., 0, 1] *= leaks
    couplings[..., 1, 0] *= leaks
    paths = [
        Paths(
            delays + lag * table.cluster_delay_ns * 1e-9,
            powers * (rays.stop - rays.start) / len(_RAY_OFFSETS),
            angles[:, :, rays],
            couplings[:, :, rays],
        )
        for rays, lag in (_SUBCLUSTERS if table.cluster_delay_ns else _WHOLE_CLUSTER)
    ]
    if "K" in spreads:
        coupling = phasors(fading.random((len(direct), 1, 1, 1, 1))) * np.diag([1, -1]).astype(np.float32)
        paths.append(Paths(np.zeros_like(direct), direct, means[:, :, None], coupling))
    return paths
