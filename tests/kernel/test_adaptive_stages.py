"""The adaptive encoder's stages against plain statements of the same maths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import Encoder
from csifb_kernel._codecs.adaptive.learning import SYMBOL, Tracer, precisions, timings_of
from csifb_kernel._codecs.adaptive.transform.noise import measure_noise, new_denoiser, shrink
from csifb_kernel._codecs.adaptive.transform.rates import Rates
from csifb_kernel._codecs.adaptive.transform.steering import find_steering, new_panel
from csifb_kernel._compute.buffers import aligned, zeros
from csifb_kernel._compute.jit import compiled
from csifb_kernel._compute.structs import pack, unpack
from tests.plain_adaptive import PlainAdaptive, RangeDecoder, unit
from tests.support import downlink, gaussian, moving, panel_model, plain_layers, trained

shrink = compiled(shrink)


def sent(model, h, bits, rank=None):
    """The plain decoder, and what it reads from a payload."""
    encoder, plain = Encoder(model), PlainAdaptive(model.to_bytes())
    frame, _, values = plain.intra(RangeDecoder(encoder.encode(h, bits, rank=rank), bits), bits, rank or 1)
    return plain, frame, values


def untimed(plain, h, timing):
    ramp = np.exp(2j * np.pi * (timing % SYMBOL) / SYMBOL * (np.arange(h.shape[1]) - (h.shape[1] - 1) / 2))
    return h * ramp * plain.calibration.conj()[:, None] / np.linalg.norm(h)


@pytest.mark.parametrize(("array", "subcarriers"), [((4, 2), 15), ((3, 5), 8), ((9, 1), 3)])
def test_the_encoder_rounds_the_transform_and_the_decoder_gets_every_index(array, subcarriers):
    model = trained(array, subcarriers, 3000, codec="adaptive")
    channels = [gaussian(*model.shape), np.eye(*model.shape), *downlink(array, subcarriers)]
    for h, bits in zip(channels, [3000, 999, 512, 200, 33] * 3, strict=False):
        plain, (timing, _, classes), values = sent(model, h, bits)
        tensor = untimed(plain, h, timing).reshape(*array, -1)
        exact = np.einsum("xi,yj,ck,xyc->ijk", *map(np.conj, plain.bases(classes)), tensor).ravel()
        *_, nonzeros, in_steps = Tracer(model._codec).trace(h[None].astype(np.complex64), bits, 1)
        assert_array_equal(np.flatnonzero(values), np.sort(nonzeros.position))
        assert_allclose(in_steps / np.linalg.norm(in_steps), unit(exact[nonzeros.position]), atol=3e-5)
        for part, indices in ((np.real, nonzeros.real), (np.imag, nonzeros.imag)):
            assert_array_equal(np.sign(part(values.ravel()[nonzeros.position])), np.sign(indices))
            assert np.all(np.abs(part(in_steps) - indices)[np.abs(indices) < 60_000] < 0.8)


def test_the_classes_have_the_least_misfit_and_cost():
    model = trained((3, 5), 8, 3000, codec="adaptive")
    for h in downlink((3, 5), 8)[:10]:
        plain, (timing, _, classes), _ = sent(model, h, 120)
        tensor = (untimed(plain, h, timing) @ plain.delay_basis.conj()).reshape(3, 5, 8)
        for axis, (_, bases, attenuations) in enumerate(plain.axes):
            rows = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
            covariance = rows @ rows.conj().T - plain.noise * np.eye(len(rows)) / len(rows)
            costs = 800 / 120**2 * -np.log2(plain.tables[("x", "y", "delay")[axis]][1])
            matrices, constants = precisions(bases, 2 ** (attenuations[0] / -4), model._codec.settings.water)
            assert classes[axis] == np.argmin(
                np.einsum("kij,ji->k", matrices, covariance / covariance.trace()).real + constants + costs
            )


@compiled
def steering_of(panel, rates, triangle, lags):
    return find_steering(panel, rates, triangle, 1, lags)


@pytest.mark.parametrize("beam", [0, 3, 13])
def test_the_covariance_is_steered_as_the_rows_will_be(beam):
    rows = np.exp(2j * np.pi * beam / 16 * np.arange(5))[:, None] + 0.2 * gaussian(5, 9)
    lower, steered = np.tril_indices(5), rows * np.exp(-2j * np.pi * beam / 16 * np.arange(5))[:, None]
    triangle = (rows @ rows.conj().T)[lower].astype(np.complex64)
    rates = Rates(np.zeros(16, np.int32), (0, 0, 0, 0), 0.0)
    assert steering_of(new_panel(5, 1, np.ones(5), 4), rates, triangle, np.empty(5, np.complex64)) == beam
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


@given(st.integers(1, 9), st.integers(1, 19), st.integers(0, 3))
def test_shrinking_applies_wiener_gains(num_rows, width, spare):
    matrix, noise = gaussian(num_rows, width + spare) * np.float32(0.7) ** np.arange(width + spare), 0.02
    values = aligned(matrix.ravel(), shape=(matrix.size + 8,))
    shrink((values, 0, width + spare), num_rows, width, noise, 1.5, zeros(40))
    energies = np.abs(matrix[:, :width]) ** 2
    beams, delays = ((energies - noise).sum(axis).clip(0) for axis in (1, 0))
    variances = 0.8 * (noise + np.outer(beams, delays) / max((energies - noise).sum(), 1e-6)) + 0.2 * energies
    matrix[:, :width] *= 1.5 * np.maximum(1 - noise / variances, 0.02)
    assert_allclose(values[: matrix.size], matrix.ravel(), atol=1e-4)


@compiled
def measured(denoiser, values, width, beyond):
    return measure_noise(unpack(denoiser), (values, 0, width), len(values) // width, width, beyond)


def plain_noise(tensor, head, num_columns, beyond):
    """For [x, y, delay]."""
    energies, width = np.abs(tensor) ** 2, tensor.shape[2]
    weakest = energies[len(tensor) // 2 :, tensor.shape[1] // 2 :]
    far, late, early = (
        weakest[..., width // 2 :],
        weakest[..., head // 2 : head],
        weakest[..., head // 4 : head // 2],
    )
    noise = beyond = min(beyond, far.mean() * (1 + 1.5 / np.sqrt(far.size)))
    if early.mean() < 1.6 * late.mean():
        noise = max(noise, late.mean() * (1 - 2 / np.sqrt(late.size)))
    share = tensor[..., 0].size * (noise * width + beyond * (num_columns - width))
    return (noise, share) if energies.mean() > 1.3 * noise and share < 0.92 else (0, 0)


@pytest.mark.parametrize("panel", [(8, 8), (5, 3), (16, 1)])
@pytest.mark.parametrize(
    ("kind", "share"), [("white", 0.1), ("white", 0.6), ("smoothed", 0.1), ("no signal", 1)]
)
def test_noise_is_measured_in_the_weakest_beams_and_the_empty_delays(panel, kind, share):
    (head, width, num_columns), num_rows = (16, 24, 60), panel[0] * panel[1]
    signal = gaussian(*panel, width, seed=1) * np.exp(-2.0 * np.indices((*panel, width)).sum(axis=0))
    noise = share / (num_rows * (width if kind == "smoothed" else num_columns))
    tensor = unit(signal) * np.sqrt(1 - share) + gaussian(*panel, width) * np.sqrt(noise / 2)
    beyond, denoiser = (
        noise * (kind != "smoothed"),
        pack(new_denoiser(panel, num_rows, num_columns, head, 0.1)),
    )
    found = measured(denoiser, aligned(tensor.ravel()), width, beyond)
    assert found == pytest.approx(plain_noise(tensor, head, num_columns, beyond), rel=1e-4)
    assert found[1] == pytest.approx(0 if kind == "no signal" else share, rel=0.5)


@pytest.mark.parametrize(("num_subcarriers", "late"), [(160, 14), (160, 26), (64, 16)])
@pytest.mark.parametrize("first", [0, 40.3, -20])
def test_a_strong_late_echo_does_not_pull_the_timing_away_from_the_first_path(num_subcarriers, late, first):
    taps = first + np.array([0, late / 2, late])
    paths = np.exp(-2j * np.pi * np.outer(taps, np.arange(num_subcarriers)) / num_subcarriers)
    channel = (gaussian(64, 3) * [0.9, 0.6, 1]) @ paths + 0.3 * gaussian(64, num_subcarriers, seed=1)
    timing = timings_of(channel[None].astype(np.complex64), 1)[0] / SYMBOL * num_subcarriers
    assert (timing - first) % num_subcarriers == pytest.approx(5, abs=0.6)
