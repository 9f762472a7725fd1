"""The adaptive encoder's stages against plain statements of the same maths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import Encoder, Model
from csifb_kernel._codecs.adaptive.learning import SYMBOL, Tracer, timings_of
from csifb_kernel._codecs.adaptive.transform.side_info import Rates
from csifb_kernel._codecs.adaptive.transform.steering import Panel, find_steering, steer_covariance
from csifb_kernel._compute.jit import compiled
from tests.plain_adaptive import PlainAdaptive, RangeDecoder, unit
from tests.support import downlink, gaussian, moving, panel_model, plain_layers, resealed, trained


def sent(model, h, bits, rank=None):
    """The plain decoder, and what it reads from a payload."""
    encoder, plain = Encoder(model), PlainAdaptive(model.to_bytes())
    frame, _, values = plain.intra(RangeDecoder(encoder.encode(h, bits, rank=rank), bits), bits, rank or 1)
    return plain, frame, values


def leaving_noise_in(model):
    """As small models of earlier releases do, so that the coefficients are those of the plain transform."""
    data, noise_flag_at = bytearray(model.to_bytes()), 48
    noise_share_at = model._codec.parameters.delay_basis.exponents.start - 8
    data[noise_flag_at], data[noise_share_at : noise_share_at + 4] = 0, np.float32(0.01).tobytes()
    return Model(resealed(data))


def untimed(plain, h, timing):
    ramp = np.exp(2j * np.pi * (timing % SYMBOL) / SYMBOL * (np.arange(h.shape[1]) - (h.shape[1] - 1) / 2))
    return h * ramp * plain.calibration.conj()[:, None] / np.linalg.norm(h)


@pytest.mark.parametrize(("array", "subcarriers"), [((4, 2), 15), ((3, 5), 8), ((9, 1), 3)])
def test_the_encoder_rounds_the_transform_and_the_decoder_gets_every_index(array, subcarriers):
    model = leaving_noise_in(trained(array, subcarriers, 3000, codec="adaptive"))
    channels = [gaussian(*model.shape), np.eye(*model.shape), *downlink(array, subcarriers)]
    for h, bits in zip(channels, [3000, 999, 512, 200, 33] * 3, strict=False):
        plain, (timing, _, classes), values = sent(model, h, bits)
        tensor = untimed(plain, h, timing).reshape(*array, -1)
        exact = np.einsum("xi,yj,ck,xyc->ijk", *map(np.conj, plain.bases(classes)), tensor).ravel()
        *_, nonzeros, in_steps = Tracer(model).trace(h[None].astype(np.complex64), bits, 1)
        assert_array_equal(np.flatnonzero(values), np.sort(nonzeros.position))
        assert_allclose(in_steps / np.linalg.norm(in_steps), unit(exact[nonzeros.position]), atol=3e-5)
        for part, indices in ((np.real, nonzeros.real), (np.imag, nonzeros.imag)):
            assert_array_equal(np.sign(part(values.ravel()[nonzeros.position])), np.sign(indices))
            assert np.all(np.abs(part(in_steps) - indices)[np.abs(indices) < 60_000] < 0.8)


def test_the_classes_have_the_least_misfit_and_cost():
    model = leaving_noise_in(trained((3, 5), 8, 3000, codec="adaptive"))
    for h in downlink((3, 5), 8)[:10]:
        plain, (timing, _, classes), _ = sent(model, h, 120)
        tensor = (untimed(plain, h, timing) @ plain.delay_basis.conj()).reshape(3, 5, 8)
        for axis, (_, bases, attenuations) in enumerate(plain.axes):
            rows = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
            covariance = rows @ rows.conj().T - plain.noise * np.eye(len(rows)) / len(rows)
            costs = 800 / 120**2 * -np.log2(plain.tables[("x", "y", "delay")[axis]][1])
            shares, water = 2 ** (attenuations[0] / -4), model._codec.parameters.settings.water
            variances = shares / shares.sum(axis=1, keepdims=True) + water / len(rows)
            matrices, constants = bases / variances[:, None] @ bases.conj().mT, np.log(variances).sum(axis=1)
            assert classes[axis] == np.argmin(
                np.einsum("kij,ji->k", matrices, covariance / covariance.trace()).real + constants + costs
            )


@compiled
def steering_of(panel, rates, triangle, lags):
    steering = find_steering(panel, rates, triangle, 1, lags)
    steer_covariance(panel, steering, triangle)
    return steering


@pytest.mark.parametrize("beam", [0, 3, 13])
def test_the_covariance_is_steered_as_the_rows_will_be(beam):
    rows = np.exp(2j * np.pi * beam / 16 * np.arange(5))[:, None] + 0.2 * gaussian(5, 9)
    lower, steered = np.tril_indices(5), rows * np.exp(-2j * np.pi * beam / 16 * np.arange(5))[:, None]
    triangle = (rows @ rows.conj().T)[lower].astype(np.complex64)
    rates = Rates(np.zeros(16, np.int32), (0, 0, 0, 0), 0.0)
    panel = Panel(
        5, 1, np.ones(5, np.complex64), np.exp(2j * np.pi * np.arange(16) / 16).astype(np.complex64)
    )
    assert steering_of(panel, rates, triangle, np.empty(5, np.complex64)) == beam
    assert_allclose(triangle, (steered @ steered.conj().T)[lower], atol=1e-4)


def test_steering_turns_the_strongest_beam_to_broadside():
    for h in moving()[:, 0]:
        plain, (_, steering, _), _ = sent(panel_model(), h, 600, 2)
        layers = (plain_layers(h, 4, 2)[..., ::4] * plain.calibration.conj()[:, None]).reshape(
            2, plain.planes, -1, 2, 6
        )
        assert (
            steering
            == np.sum(
                np.abs(np.fft.fft(layers, 2**plain.steering_bits, axis=2)) ** 2, axis=(0, 1, 3, 4)
            ).argmax()
        )


@given(st.integers(0, SYMBOL - 1), st.integers(1, 40), st.sampled_from([4, 13, 64]), st.sampled_from([1, 2]))
def test_the_timing_of_a_lone_path_is_its_delay(timing, num_antennas, num_subcarriers, lag):
    channel = gaussian(1, num_antennas, 1) * np.exp(
        -2j * np.pi * timing / SYMBOL * np.arange(num_subcarriers)
    )
    assert (timings_of(channel.astype(np.complex64), lag)[0] - timing + 2) % SYMBOL <= 4


@pytest.mark.parametrize(("num_subcarriers", "late"), [(160, 14), (160, 26), (64, 16)])
@pytest.mark.parametrize("first", [0, 40.3, -20])
def test_a_strong_late_echo_does_not_pull_the_timing_away_from_the_first_path(num_subcarriers, late, first):
    taps = first + np.array([0, late / 2, late])
    paths = np.exp(-2j * np.pi * np.outer(taps, np.arange(num_subcarriers)) / num_subcarriers)
    channel = (gaussian(64, 3) * [0.9, 0.6, 1]) @ paths + 0.3 * gaussian(64, num_subcarriers, seed=1)
    timing = timings_of(channel[None].astype(np.complex64), 1)[0] / SYMBOL * num_subcarriers
    assert (timing - first) % num_subcarriers == pytest.approx(5, abs=0.6)
