import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j0

from csifb_kernel import CsifbError
from csifb_trainer import read_channels, simulate
from csifb_trainer._cli.main import main
from csifb_trainer._simulator.paths import draw_paths
from csifb_trainer._simulator.response import Link
from csifb_trainer._simulator.scenarios import SCENARIOS

SMALL = {"array": (8, 2), "num_subcarriers": 32}
EVERYTHING = SMALL | {
    "scenario": "uma",
    "line_of_sight": True,
    "cross_polarised": True,
    "ue_antennas": 3,
    "reports": 4,
    "speed_kmh": 30,
    "interval_s": 0.002,
    "snr_db": 10,
    "timing_offset": 2,
    "snr_spread_db": 5,
    "phase_seed": 7,
}


def paths_of(table, count, distance=60.0):
    return draw_paths(table, 20, np.full((count, 1), distance), *np.random.default_rng(0).spawn(2))


def spread(values, powers):
    return np.sqrt(np.sum(powers * values**2, axis=1) - np.sum(powers * values, axis=1) ** 2)


def joined(bundles, part):
    return np.concatenate([part(paths) for paths in bundles], axis=1)


def test_a_seed_fixes_the_users_whatever_their_number():
    channels = simulate(40, **SMALL)
    assert_array_equal(simulate(5, **SMALL), channels[:5])
    assert not np.allclose(simulate(40, seed=1, **SMALL), channels)
    assert_allclose(simulate(35, **EVERYTHING), simulate(70, **EVERYTHING)[:35], atol=1e-4)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ({}, ()),
        ({"ue_antennas": 1}, (1,)),
        ({"ue_antennas": 8, "cross_polarised": True}, (8,)),
        ({"reports": 3}, (3, 1)),
        ({"reports": 3, "ue_antennas": 2}, (3, 2)),
    ],
)
def test_each_report_has_unit_power(scenario, axes, shape):
    channels = simulate(40, scenario=scenario, line_of_sight=True, **axes, **SMALL)
    assert (channels.shape, channels.dtype) == ((40, *shape, 16, 32), np.complex64)
    reports = channels.reshape(40 * axes.get("reports", 1), -1)
    assert_allclose(np.mean(np.abs(reports) ** 2, axis=1), 1, rtol=1e-5)


def test_the_links_share_geometry_but_not_fading():
    def beams(channels):
        power = np.sum(np.abs(np.fft.fft(channels.reshape(-1, 8, 64), axis=1)) ** 2, axis=2)
        return (power - power.mean(axis=0)).ravel()

    uplink, downlink = simulate(200, **SMALL), simulate(200, link="downlink", **SMALL)
    assert np.corrcoef(beams(uplink), beams(downlink))[0, 1] > 0.4
    assert abs(np.corrcoef(beams(uplink), beams(downlink[::-1]))[0, 1]) < 0.15
    assert abs(np.mean(uplink * downlink.conj())) < 0.06


@pytest.mark.parametrize(
    ("name", "kind", "nanoseconds", "departure", "arrival"),
    [
        ("umi", "nlos", 109.5, 25.4, 58.4),
        ("umi", "los", 53.6, 15.2, 48.6),
        ("uma", "nlos", 364.1, 25.8, 74.1),
        ("uma", "los", 93.3, 14.0, 64.6),
        ("rma", "nlos", 37.2, 8.9, 33.1),
        ("rma", "los", 32.4, 7.9, 33.1),
    ],
)
def test_median_spreads_follow_the_standard(name, kind, nanoseconds, departure, arrival):
    bundles = paths_of(getattr(SCENARIOS[name], kind), 1000)
    powers, delays = joined(bundles, lambda paths: paths.powers), joined(bundles, lambda paths: paths.delays)
    assert_allclose(powers.sum(axis=1), 1)
    assert np.median(spread(delays, powers)) * 1e9 == pytest.approx(nanoseconds, rel=0.12)
    azimuths = joined(bundles, lambda paths: paths.angles.mean(axis=2))
    medians = [np.median(spread(azimuths[..., end], powers)) for end in (0, 2)]
    assert_allclose(medians, [departure, arrival], rtol=0.25)


@pytest.mark.parametrize(("name", "num_paths"), [("umi", 3 * 19), ("uma", 3 * 20), ("rma", 10)])
def test_only_urban_clusters_split(name, num_paths):
    delays = joined(paths_of(SCENARIOS[name].nlos, 1), lambda paths: paths.delays)
    assert len(np.unique(delays)) == delays.size == num_paths


def test_the_response_is_the_sum_of_its_rays():
    bundles, headings = paths_of(SCENARIOS["umi"].los, 1), np.array([1.0])
    link = Link((6, 2), 3, True, 0.52, np.array([0, 0.3]), np.array([-4e6, 0, 1e6]))
    slants, columns, rows = np.unravel_index(np.arange(12), (2, 3, 2))
    sent = np.stack([np.ones(12), 1 - 2 * slants]) / np.sqrt(2)
    received, places = np.array([[1, 0], [0, 1], [1, 0]]), np.array([0, 0, 1])
    expected = np.zeros((2, 3, 12, 3), complex)
    for paths in bundles:
        for delay, power, angles, couplings in zip(*(part[0] for part in vars(paths).values()), strict=True):
            rays = []
            for degrees, coupling in zip(angles, couplings, strict=True):
                loss_db = 12 * (((degrees[0] + 180) % 360 - 180) ** 2 + (degrees[1] - 90) ** 2) / 65**2
                aod, zod, aoa, zoa = np.radians(degrees)
                panel = 0.52 * (np.sin(zod) * np.sin(aod) * columns + np.cos(zod) * rows)
                ue = 0.52 * np.sin(zoa) * np.sin(aoa) * places[:, None]
                moved = np.sin(zoa) * np.cos(aoa - 1.0) * link.travelled[:, None, None]
                field = 10 ** (-min(loss_db, 30) / 20) * received @ coupling @ sent
                rays.append(field * np.exp(2j * np.pi * (panel + ue + moved)))
            gain = np.sum(rays, axis=0)
            gain *= np.sqrt(
                power * np.mean(np.abs(rays) ** 2, axis=(0, 1)) / np.mean(np.abs(gain) ** 2, axis=0)
            )
            expected += gain[..., None] * np.exp(-2j * np.pi * delay * link.offsets_hz)
    assert_allclose(link.respond(bundles, headings)[0], expected, atol=1e-4 * np.abs(expected).max())


def test_paths_spread_over_the_rows_as_quadrigas_do():
    # Rays alone leave the fourth strongest of 8 vertical directions below -30 dB. QuaDRiGa's is at -19.
    rows = simulate(100, num_subcarriers=16).reshape(100, 8, 8, 16).swapaxes(1, 2).reshape(100, 8, -1)
    shares = np.mean(np.linalg.svd(rows, compute_uv=False) ** 2, axis=0) / rows[0].size
    assert 10 * np.log10(shares[3]) == pytest.approx(-19, abs=1.5)


def test_a_direct_path_takes_the_ricean_share_and_steadies_the_band():
    direct = paths_of(SCENARIOS["umi"].los, 1000)[-1].powers
    ricean_db = 10 * np.log10(direct / (1 - direct))
    assert_allclose([ricean_db.mean(), ricean_db.std()], [9, 5], atol=0.4)
    blocked, clear = (simulate(100, scenario="rma", line_of_sight=flag, **SMALL) for flag in (False, True))
    assert np.std(np.abs(clear)) < 0.7 * np.std(np.abs(blocked))


def test_crossed_pairs_carry_a_second_layer_in_line_of_sight():
    def second_layer(cross):
        channels = simulate(
            60, scenario="rma", line_of_sight=True, cross_polarised=cross, ue_antennas=2, **SMALL
        )
        values = np.linalg.svd(channels[..., 0], compute_uv=False)
        return np.median(values[:, 1] / values[:, 0])

    assert second_layer(False) < 0.35 < 0.7 < second_layer(True)


@pytest.mark.parametrize("speed_kmh", [0, 3, 30])
def test_moving_users_fade_as_clarke_predicts(speed_kmh):
    channels = simulate(200, array=(2, 2), num_subcarriers=8, reports=16, speed_kmh=speed_kmh)
    doppler_hz = speed_kmh / 3.6 * 2.5e9 / 3e8
    for lag in (1, 4):
        correlation = np.mean(channels[:, lag:] * channels[:, :-lag].conj()).real
        assert correlation == pytest.approx(j0(2 * np.pi * doppler_hz * lag * 5e-3), abs=0.1)


def test_faults_fall_on_the_same_users():
    clean = simulate(40, **SMALL)
    assert_allclose(np.abs(simulate(40, timing_offset=3, **SMALL)), np.abs(clean), atol=1e-5)
    assert np.mean(np.abs(simulate(40, timing_offset=3, **SMALL) - clean) ** 2) > 1
    assert np.mean(np.abs(simulate(40, snr_db=10, **SMALL) - clean) ** 2) == pytest.approx(0.1, rel=0.05)
    other = {"link": "downlink", "seed": 4} | SMALL
    phases = simulate(40, phase_seed=1, **SMALL) / clean
    assert_allclose(simulate(40, phase_seed=1, **other) / simulate(40, **other), phases, atol=1e-5)
    assert abs(phases.mean()) < 0.6


@pytest.mark.filterwarnings("ignore:the axes of")
@pytest.mark.parametrize("name", ["h.npy", "h.mat", "h.h5"])
def test_the_command_writes_what_the_function_returns(tmp_path, name):
    flags = (
        "--samples 5 --array 8x2 --subcarriers 32 --scenario uma --line-of-sight --cross-polarised "
        "--ue-antennas 3 --reports 4 --speed-kmh 30 --interval-ms 2 --snr-db 10 --timing-offset 2 "
        "--snr-spread-db 5 --phase-seed 7"
    )
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", "-o", str(tmp_path / name), *flags.split()])
    assert_array_equal(read_channels(tmp_path / name)[:], simulate(5, **EVERYTHING))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scenario": "moon"}, "uma"),
        ({"scenario": ["umi"]}, "uma"),
        ({"link": "side"}, "downlink"),
        ({"bandwidth_hz": 0}, "bandwidth"),
        ({"num_subcarriers": 0}, "num_subcarriers"),
        ({"ue_antennas": 9}, "UE antennas"),
        ({"reports": 0}, "reports"),
        ({"reports": 2, "speed_kmh": np.nan}, "speed"),
        ({"reports": 2, "interval_s": 0}, "interval"),
        ({"speed_kmh": 30}, "--reports"),
        ({"cross_polarised": True, "array": (3, 2)}, "16x2"),
        ({"line_of_sight": 0.5}, "True or False"),
        ({"snr_spread_db": 3}, "--snr-db"),
        ({"timing_offset": -1}, "timing"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(CsifbError, match=message):
        simulate(3, **change)
