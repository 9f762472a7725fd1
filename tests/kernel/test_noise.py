"""The account of noise, and the shrinking of coefficients, against plain statements of the same maths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from csifb_kernel._codecs.adaptive.transform.quiet import Evidence, Weak, measure_noise, new_marginals
from csifb_kernel._codecs.adaptive.transform.shrinkage import Prior, shrink
from csifb_kernel._compute.jit import compiled
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._compute.structs.buffers import aligned
from csifb_kernel._compute.structs.packing import pack, unpack
from csifb_kernel._dsp.noise import clutter_under, noise_under
from tests.plain_adaptive import unit
from tests.support import gaussian

shares = st.floats(0, 1)


@given(shares, shares, shares)
def test_the_noise_never_exceeds_its_ceiling_and_rises_with_it_without_a_jump(ceiling, clutter, usual):
    noise = noise_under(ceiling, clutter, usual)
    assert 0 <= noise <= ceiling
    assert 0 <= noise_under(ceiling + 1e-4, clutter, usual) - noise <= 2.001e-4


def marginals_of(layer, expected_beams, expected_delays):
    """For [beam, delay], whose second half of the beams is weak."""
    marginals, energies = new_marginals(HEAP, *layer.shape, 60, 16), np.abs(layer) ** 2
    marginals.beams[:], marginals.expected_beams[:] = energies.sum(axis=1), expected_beams
    by_delay = energies.sum(axis=0), energies[len(layer) // 2 :].sum(axis=0), expected_delays
    for out, values in zip(
        (marginals.delays, marginals.weak_delays, marginals.expected_delays), by_delay, strict=True
    ):
        out[: len(values)] = values * (1 + 1j)
    return pack(marginals)


@compiled
def shrunk(values, stride, width, marginals, noise, prior):
    return shrink((values, 0, stride), width, unpack(marginals), noise, 1.5, Prior(prior, 0.5j))


@given(st.integers(1, 9), st.integers(1, 19), st.integers(0, 3))
def test_shrinking_applies_wiener_gains(num_beams, width, spare):
    matrix = gaussian(num_beams, width + spare) * np.float32(0.7) ** np.arange(width + spare, dtype="f4") / 4
    layer, noise, expected = (
        matrix[:, :width],
        0.004,
        (unit(0.5 ** np.arange(n)) ** 2 for n in (num_beams, width)),
    )
    expected, energies = [*expected], np.abs(layer) ** 2
    values = aligned(np.pad(matrix.ravel(), (0, 8)))
    left = shrunk(values, width + spare, width, marginals_of(layer, *expected), noise, values * 0 + 0.1)

    signal = max((energies - noise).sum(), noise * np.sqrt(layer.size))
    measured, reaches = (
        [(energies - noise).sum(axis) for axis in (1, 0)],
        1.75 * noise * np.sqrt(layer.shape[::-1]),
    )
    beams, delays = (
        np.clip(0.6 * signal * share, excess - reach, excess + reach).clip(0)
        for share, excess, reach in zip(expected, measured, reaches, strict=True)
    )
    variances = 0.85 * np.outer(beams, delays) / signal + 0.15 * (energies - 4 * noise).clip(0)
    gains = np.maximum(variances / (variances + noise), 0.02)
    layer[:] = 1.5 * (gains * layer + (1 - gains) * np.minimum(2.5 * gains, 1) * 0.05j)
    assert_allclose(values[: matrix.size], matrix.ravel(), atol=1e-4)
    assert left == pytest.approx(gains.sum() * noise * 1.5**2, rel=1e-3)


@compiled
def measured(marginals, weak, width, evidence):
    return measure_noise(unpack(marginals), weak, width, evidence)


def share_of_noise(layer, decay, ceiling, usual=0.0):
    """In a band of 60 columns, where the classes expect the power to fall by `decay` along both axes."""
    beams, delays = (unit(decay ** (np.arange(count) / 2)) ** 2 for count in layer.shape)
    weak, marginals = beams[len(beams) // 2 :], marginals_of(layer, beams, delays)
    size = 60 * len(layer)
    evidence = Evidence(ceiling, clutter_under(ceiling * size, 60 * delays[-1]) / size, usual / size, 1.0)
    return measured(marginals, Weak(len(weak), weak.sum()), layer.shape[1], evidence)[1]


def decaying(num_beams, decay):
    return unit(gaussian(num_beams, 24, seed=1) * decay ** (np.indices((num_beams, 24)).sum(axis=0) / 2))


@pytest.mark.parametrize("num_beams", [1, 3, 16, 64])
@pytest.mark.parametrize("share", [0.01, 0.1, 0.8])
def test_white_noise_is_measured_where_the_classes_leave_room(num_beams, share):
    noise = share / (num_beams * 60)
    layer = decaying(num_beams, 0.1) * np.sqrt(1 - share) + gaussian(num_beams, 24) * np.sqrt(noise / 2)
    assert share_of_noise(layer, 0.1, noise) == pytest.approx(share, rel=0.3)


def test_smoothed_noise_is_measured_in_the_weak_beams():
    layer = decaying(32, 0.1) * np.sqrt(0.9) + gaussian(32, 24) * np.sqrt(0.1 / (32 * 24) / 2)
    assert share_of_noise(layer, 0.1, 0.0) == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("num_beams", [1, 3, 16])
def test_where_nothing_is_empty_the_usual_noise_stands_in(num_beams):
    layer = decaying(num_beams, 0.98)
    ceiling = float(np.mean(np.abs(layer[:, -4:]) ** 2))
    assert [share_of_noise(layer, 0.98, ceiling, usual) for usual in (0.0, 0.1)] == pytest.approx([0, 0.1])


def test_a_white_channel_is_not_noise_even_where_the_classes_expect_nothing():
    assert share_of_noise(unit(gaussian(16, 24)), 0.1, 1 / (16 * 24)) == 0
