"""Sets of simulated users."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from csifb_kernel import CsifbError
from csifb_kernel._errors import whole_number
from csifb_kernel._format.geometry import MAX_UE_ANTENNAS, Geometry, check_array

from .._channels.blocks import block_slices, check_snr, normalise, receive
from .._channels.receiver import Receiver
from .paths import draw_paths
from .response import Link
from .scenarios import CARRIERS_HZ, SCENARIOS

_LIGHT_KMH = 299_792_458 * 3.6
_WALKING_KMH, _USUAL_INTERVAL_S = 3.0, 5e-3
_MOST_REPORTS = 1_000_000
_CACHED_ENTRIES = 1 << 18
_USERS_PER_DRAW = 32  # fixed, so that a user does not depend on how many follow
_SHARED, _FADING, _RECEIVER = 2, 3, 5  # random streams of a seed; the last two take one for each link


@dataclass(frozen=True)
class Simulation:
    """A set of users that is generated as it is read. `simulate` explains the fields."""

    num_samples: int
    scenario: str
    link: str
    geometry: Geometry
    bandwidth_hz: float
    seed: int
    line_of_sight: bool
    cross_polarised: bool
    ue_antennas: int | None
    reports: int | None
    speed_kmh: float
    interval_s: float
    snr_db: float | None
    receiver: Receiver

    def __post_init__(self) -> None:
        whole_number("the number of samples", self.num_samples, 1)
        whole_number("seed", self.seed, 0)
        if self.ue_antennas is not None:
            whole_number("the number of UE antennas", self.ue_antennas, 1, MAX_UE_ANTENNAS)
        if self.reports is not None:
            whole_number("the number of reports", self.reports, 1, _MOST_REPORTS)
        for name, value, choices in (
            ("scenario", self.scenario, SCENARIOS),
            ("link", self.link, CARRIERS_HZ),
        ):
            if not isinstance(value, str) or value not in choices:
                raise CsifbError(f"there is no {name} {value!r}: choose {' or '.join(choices)}")
        for name, flag in (("line_of_sight", self.line_of_sight), ("cross_polarised", self.cross_polarised)):
            if not isinstance(flag, bool | np.bool_):
                raise CsifbError(f"{name} must be True or False, not {flag!r}")
        if not (isinstance(self.bandwidth_hz, numbers.Real) and 0 < self.bandwidth_hz <= 2e9):
            raise CsifbError(f"the bandwidth must be above 0 and at most 2 GHz, not {self.bandwidth_hz!r} Hz")
        if not (isinstance(self.speed_kmh, numbers.Real) and 0 <= self.speed_kmh <= 1000):
            raise CsifbError(f"the speed must be from 0 to 1000 km/h, not {self.speed_kmh!r}")
        if not (isinstance(self.interval_s, numbers.Real) and 0 < self.interval_s <= 10):
            raise CsifbError(f"the interval must be above 0 and at most 10 s, not {self.interval_s!r} s")
        if self.reports is None and (self.speed_kmh, self.interval_s) != (_WALKING_KMH, _USUAL_INTERVAL_S):
            raise CsifbError("a speed or an interval shows only over time: set reports (--reports) too")
        if self.cross_polarised and self.geometry.array[0] % 2:
            raise CsifbError(
                f"a cross-polarised array's first side counts both polarisations, so it cannot be "
                f"{self.geometry.array[0]}: 8 columns and 2 rows of crossed pairs are 16x2"
            )
        check_snr(self.snr_db, self.receiver)

    @property
    def _full_shape(self) -> tuple[int, ...]:
        return self.num_samples, self.reports or 1, self.ue_antennas or 1, *self.geometry.shape

    @property
    def shape(self) -> tuple[int, ...]:
        if self.reports:
            return self._full_shape
        return self.num_samples, *self._full_shape[2 if self.ue_antennas else 3 :]

    @property
    def num_blocks(self) -> int:
        return -(-self.num_samples // _USERS_PER_DRAW)

    def blocks(self) -> Iterator[np.ndarray]:
        clean = (normalise(block).reshape(-1, *self.shape[1:]) for block in self._responses())
        stream = _RECEIVER + list(CARRIERS_HZ).index(self.link)
        return (estimate for _, estimate in receive(clean, self.snr_db, self.seed, stream, self.receiver))

    def _link(self) -> Link:
        carrier_hz, count = CARRIERS_HZ[self.link], self.geometry.num_subcarriers
        step = self.interval_s * self.speed_kmh * carrier_hz / _LIGHT_KMH
        return Link(
            self.geometry.array,
            self.ue_antennas or 1,
            self.cross_polarised,
            spacing=0.5 * carrier_hz / CARRIERS_HZ["uplink"],
            travelled=np.arange(self.reports or 1) * step,
            offsets_hz=(np.arange(count) / count - 0.5) * self.bandwidth_hz,
        )

    def _responses(self) -> Iterator[np.ndarray]:
        scenario, link = SCENARIOS[self.scenario], self._link()
        nearest, furthest = scenario.distances
        shared = np.random.default_rng([self.seed, _SHARED])
        fading = np.random.default_rng([self.seed, _FADING + list(CARRIERS_HZ).index(self.link)])
        for start in range(0, self.num_samples, _USERS_PER_DRAW):
            distances = np.sqrt(shared.uniform(nearest**2, furthest**2, (_USERS_PER_DRAW, 1)))
            headings = shared.uniform(0, 2 * np.pi, _USERS_PER_DRAW)
            in_sight = shared.random(_USERS_PER_DRAW) < scenario.los_probability(distances[:, 0])
            in_sight &= self.line_of_sight
            count = min(_USERS_PER_DRAW, self.num_samples - start)
            block = np.empty((count, *self._full_shape[1:]), np.complex64)
            for table, chosen in ((scenario.nlos, ~in_sight), (scenario.los, in_sight)):
                if not chosen.any():
                    continue
                bundles = draw_paths(table, scenario.bs_height, distances[chosen], shared, fading)
                users = np.flatnonzero(chosen[:count])
                for rows in block_slices((len(users), *block.shape[1:]), _CACHED_ENTRIES):
                    places = users[rows]
                    block[places] = link.respond([paths[rows] for paths in bundles], headings[places])
            yield block


def simulate(
    num_samples: int,
    *,
    scenario: str = "umi",
    link: str = "uplink",
    array: tuple[int, int] = (8, 8),
    num_subcarriers: int = 160,
    bandwidth_hz: float = 8e6,
    seed: int = 0,
    line_of_sight: bool = False,
    cross_polarised: bool = False,
    ue_antennas: int | None = None,
    reports: int | None = None,
    speed_kmh: float = _WALKING_KMH,
    interval_s: float = _USUAL_INTERVAL_S,
    snr_db: float | None = None,
    timing_offset: float = 0,
    snr_spread_db: float = 0,
    phase_seed: int | None = None,
) -> np.ndarray:
    """TR 38.901 V16.1.0 channels at unit power, as complex64 [sample, antenna, subcarrier].

    Args:
        num_samples: How many users.
        scenario: "umi", "uma" or "rma".
        link: "uplink" or "downlink". One seed gives the same users on both: the same delays, angles
            and powers, with independent fading.
        array: The panel (nx, ny). The antenna index is x * ny + y.
        line_of_sight: Users see the panel with the scenario's probability. Otherwise none does.
        cross_polarised: Both ends have crossed pairs. The panel's first half has one slant and its
            second half the other, so (16, 2) is 2 polarisations x 8 columns x 2 rows.
        ue_antennas: From 1 to 8. The result is then [sample, ue_antenna, antenna, subcarrier].
        reports: Users move at `speed_kmh`, and report this many times, `interval_s` apart. The result
            is then [user, report, ue_antenna, antenna, subcarrier].
        snr_db: Add estimation noise at this SNR. The default is clean channels.
        timing_offset: Each report is early or late by up to this many samples of 1 / bandwidth.
        snr_spread_db: Each user's SNR is up to this far above or below `snr_db`.
        phase_seed: Give each antenna a fixed phase, the same for every link and `seed`.

    >>> uplink, downlink = simulate(100), simulate(100, link="downlink")
    >>> moving = simulate(10, array=(16, 2), cross_polarised=True, ue_antennas=2, reports=8)
    """
    simulation = Simulation(
        num_samples,
        scenario,
        link,
        Geometry(check_array(array), whole_number("num_subcarriers", num_subcarriers, 1)),
        bandwidth_hz,
        seed,
        line_of_sight,
        cross_polarised,
        ue_antennas,
        reports,
        speed_kmh,
        interval_s,
        snr_db,
        Receiver(timing_offset, snr_spread_db, phase_seed),
    )
    return np.concatenate(list(simulation.blocks()))
