"""The steps of the pca learner, its choice of settings, and what it warns of or refuses."""

import itertools

import numpy as np
import pytest

from csifb_kernel import CsifbError
from csifb_trainer import simulate, train
from csifb_trainer._learning.pca import limits, spectral
from csifb_trainer._learning.pca.allocation import greedy_order
from csifb_trainer._learning.pca.codebooks import CodebookLearner, Effort, squared_errors
from csifb_trainer._learning.pca.components import principal_components
from csifb_trainer._learning.pca.quantiser import learn_quantiser
from csifb_trainer._progress import silent
from tests.support import ARRAY, SUBCARRIERS, downlink, error_db, gaussian, round_trip, run_python, uplink


@pytest.mark.parametrize("quiet_bins", [0, 2000])
def test_components_capture_what_an_exact_svd_does(quiet_bins):
    busy = uplink().reshape(300, -1)
    rows = np.concatenate([busy, 0.01 * busy @ gaussian(busy.shape[1], quiet_bins) / 20], axis=1)
    spectra = spectral.SpectralSet(lambda _: [rows[:100], rows[100:]])
    np.testing.assert_allclose(spectra.mean, rows.mean(axis=0), atol=1e-5)
    bins, components = principal_components(spectra, 12, rows.shape[1], 0, np.random.default_rng(0))
    centred = (rows - spectra.mean)[:, bins]
    captured = np.linalg.norm(centred @ components.conj().T, axis=0) / np.linalg.norm(components, axis=1)
    np.testing.assert_allclose(captured, np.linalg.svd(centred, compute_uv=False)[:12], rtol=3e-3)


def test_greedy_allocation_is_optimal_at_every_length():
    variances = np.array([9.0, 4.0, 3.9, 0.5])
    order = list(itertools.islice(greedy_order(lambda n, bits: variances[n] * 0.55**bits, 4), 10))
    for bits in range(1, 11):
        splits = np.array(
            [split for split in itertools.product(range(bits + 1), repeat=4) if sum(split) == bits]
        )
        assert 0.55 ** np.bincount(order[:bits], minlength=4) @ variances == pytest.approx(
            (0.55**splits @ variances).min()
        )


def test_codewords_reach_the_known_distortions_of_a_gaussian():
    learner = CodebookLearner(gaussian(50_000) / np.sqrt(2), Effort(8192, 1e8))
    assert learner.distortion(1) == pytest.approx(1 - 1 / np.pi, rel=0.02)
    assert learner.distortion(2) == pytest.approx(1 - 2 / np.pi, rel=0.03)
    # Zador's limit for many codewords in the plane.
    assert learner.distortion(9) == pytest.approx(5 / (18 * np.sqrt(3)) * 4 * np.pi / 512, rel=0.15)


@pytest.mark.parametrize("count", [1, 2, 300])
def test_the_error_is_to_the_nearest_codeword(count):
    codewords, values = gaussian(count).astype(complex), 2 * gaussian(500, seed=1).astype(complex)
    nearest = np.abs(values[:, None] - codewords).min(axis=1)
    assert squared_errors(codewords, values) == pytest.approx(nearest**2)


@pytest.mark.parametrize(
    "samples",
    [np.zeros(50), np.ones(50), np.ones(1), np.eye(1, 20_000)[0] * 141],
    ids=["zeros", "circle", "single", "outlier"],
)
def test_a_degenerate_source_gets_finite_codebooks_quietly(samples, recwarn):
    learner = CodebookLearner(samples.astype(np.complex64), Effort(512, 1e6))
    assert np.all(np.diff([learner.distortion(depth) for depth in range(7)]) < 0)
    assert np.isfinite(np.concatenate(learner.codebooks)).all()
    assert not recwarn


def test_scikit_learn_loads_late_and_its_threads_change_no_codeword():
    code = """
import sys, zlib
import numpy as np
import csifb_trainer._learning.train
from csifb_trainer._learning.pca.codebooks import CodebookLearner, Effort
assert "sklearn" not in sys.modules
learner = CodebookLearner(np.linspace(0, 2, 500), Effort(8192, 2e6))
learner.distortion(5)
print(zlib.crc32(np.concatenate(learner.codebooks)))
"""
    assert run_python(code, OMP_NUM_THREADS="1") == run_python(code, OMP_NUM_THREADS="5")


def test_a_heavy_tail_does_not_keep_bits_from_the_components_after_it():
    coefficients = gaussian(1000, 8)
    coefficients[0, 2] = 100
    coefficients /= np.linalg.norm(coefficients, axis=0)
    depths = np.bincount(learn_quantiser(coefficients, 40, False, Effort(512, 1e6), silent).order)
    assert len(depths) == 8
    assert 4 <= depths.min() <= depths.max() <= 6


def test_a_set_too_large_to_hold_gives_the_same_model(monkeypatch):
    held = train(uplink(), ARRAY, 64, eta=4, snr_db=10).to_bytes()
    monkeypatch.setattr(spectral, "MOST_HELD_BYTES", 0)
    assert train(uplink(), ARRAY, 64, eta=4, snr_db=10).to_bytes() == held


def test_a_small_channel_gets_about_the_best_settings():
    channels = downlink((2, 2), 8, 300)

    def error(**settings):
        model = train(uplink((2, 2), 8), (2, 2), 256, **settings)
        return error_db(channels, round_trip(model, channels, 256))

    errors = {
        (eta, codebook): error(eta=eta, codebook=codebook)
        for eta in (1, 4, 16)
        for codebook in ("shared", "per-component")
    }
    assert error() < min(errors.values()) + 1.5 < errors[16, "shared"]


@pytest.mark.parametrize(
    ("subcarriers", "given", "expected"),
    [
        (257, {}, (16, "shared")),
        (SUBCARRIERS, {"eta": 2}, (2, "shared")),
        (SUBCARRIERS, {"codebook": "per-component"}, (16, "per-component")),
    ],
)
def test_a_large_channel_or_one_given_option_keeps_the_usual_settings(subcarriers, given, expected):
    described = train(uplink(ARRAY, subcarriers), ARRAY, 200, **given)._codec.describe([])
    assert (round(described["eta"]), described["codebook"]) == expected


@pytest.mark.parametrize("scenario", ["umi", "uma", "rma"])
@pytest.mark.parametrize("snr_db", [0, None])
def test_spread_timing_is_pointed_out(scenario, snr_db, recwarn):
    def train_on(offset):
        settings = {"scenario": scenario, "snr_db": snr_db, "timing_offset": offset}
        train(simulate(200, array=ARRAY, num_subcarriers=64, **settings), ARRAY, 16, eta=16)

    train_on(0)
    assert not recwarn
    with pytest.warns(UserWarning, match="differ in timing.*'adaptive'") as caught:
        train_on(8)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(("array", "subcarriers"), [((1, 1), 8), ((4, 2), 16), ((8, 8), 40)])
def test_independent_entries_have_no_timing_to_warn_of(array, subcarriers, recwarn):
    train(gaussian(200, array[0] * array[1], subcarriers), array, 16, eta=1)
    assert not recwarn


def test_a_job_beyond_the_memory_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(limits, "_machine_bytes", lambda: 2e9)
    with pytest.raises(CsifbError, match=r"about \d+\.\d GB of memory, and this machine has 2.0 GB"):
        train(np.broadcast_to(np.complex64(1), (1000, 256, 3300)), (16, 16))
