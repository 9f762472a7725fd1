"""Numbers that are not plain real and imaginary parts never pass for them, and plain ones always do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError
from csifb_trainer import nmse, read_channels
from tests.support import downlink, gaussian
from tests.trainer.saving import SHAPE, data, hdf5, mat, npy, npz

pytestmark = pytest.mark.filterwarnings("error")
H = downlink()
PAIRS = np.stack([H.real, H.imag], -1)
SIZE, TURN = np.abs(H), np.angle(H)


def min_max(axes):
    least = PAIRS.min(axes, keepdims=True)
    return (PAIRS - least) / (PAIRS.max(axes, keepdims=True) - least)


@pytest.mark.parametrize(
    ("save", "most_error"),
    [
        (npy(PAIRS / 16 + 0.5), 1e-10),
        (npy(PAIRS + 0.5), 1e-10),
        (npz(re=H.real / 9 + 0.5, im=H.imag / 9 + 0.5), 1e-10),
        (npy(np.round(PAIRS * 30 + 128).astype(np.uint8)), 1e-3),
        (npy(min_max(None)), 5e-3),
        (npy(min_max((0, 1, 2))), 0.1),  # the parts keep their unequal scales
        (npy(2 * min_max(None) - 1), 5e-3),
        (npy(min_max((1, 2, 3))), 0.2),
        (npy(2 * min_max((1, 2, 3)) - 1), 0.2),
    ],
)
def test_an_offset_is_named_and_removed(obey, save, most_error):
    channels = obey(save, "offset")[:]
    unit = channels / np.sqrt(np.mean(np.abs(channels) ** 2, axis=(1, 2), keepdims=True))
    assert np.mean(nmse(H, unit)) < most_error


@pytest.mark.parametrize("axes", [None, (1, 2, 3), (2, 3)])
@pytest.mark.parametrize("count", [3, 6, 40])
def test_scaling_by_peaks_is_no_offset(read, axes, count):
    scaled = PAIRS[:count] / np.abs(PAIRS[:count]).max(axes, keepdims=True)
    for pairs in (scaled, np.clip(1.5 * scaled, -1, 1)):
        assert_array_equal(read(npy(pairs)), pairs[..., 0] + 1j * pairs[..., 1])


def test_an_offset_is_found_whatever_else_is_said(read):
    moved = PAIRS / 16 + 0.5
    with pytest.raises(CsifbError, match=r"offset of about 0\.5"):
        read(npy(moved), axes="sample,antenna,subcarrier,complex", parts="real,imag")
    with pytest.warns(UserWarning, match=r"offset of about 0\.5"):
        read(npy(moved[..., 0] + 1j * moved[..., 1]))
    with pytest.warns(UserWarning, match=r"offset of about -(2\.9|3\.0)"):
        read(npy(PAIRS - 3))
    assert_array_equal(read(npy(moved), offset=0), moved[..., 0] + 1j * moved[..., 1])


@pytest.mark.parametrize(
    "parts",
    [
        (SIZE, TURN),
        (TURN, 1e-5 * SIZE),
        (SIZE, TURN % (2 * np.pi)),
        (40 * SIZE, np.degrees(TURN)),
        (20 * np.log10(SIZE), TURN),
        (SIZE, np.unwrap(TURN)),
        (20 * np.log10(SIZE), np.unwrap(TURN)),
        (SIZE, TURN / np.pi),
        (SIZE / SIZE.max(), TURN / (2 * np.pi) % 1),
    ],
)
def test_amplitude_and_phase_are_named_and_read(obey, parts):
    for save in (npy(np.stack(parts, 1)), npy(np.stack(parts, -1))):
        channels = obey(save, "looks like amplitude and phase")[:]
        assert_allclose(channels / np.abs(channels[0, 0, 0]) * SIZE[0, 0, 0], H, atol=1e-4)


@pytest.mark.parametrize(
    "arrays",
    [
        {"csi_amp": SIZE, "csi_phase": TURN},
        {"phases": TURN, "magnitudes": SIZE},
        {"absH": SIZE, "angleH": TURN},
        {"Hmag": SIZE, "Hphase": TURN},
        {"h_mag_dB": 20 * np.log10(SIZE), "h_phase_deg": np.degrees(TURN)},
        {"H": H, "H_abs": SIZE + 1, "H_angle": TURN},
    ],
)
def test_arrays_named_for_amplitude_and_phase(read, arrays):
    for save in (mat(**arrays), hdf5(arrays)):
        assert_allclose(read(save), H, atol=1e-5)


def test_units_that_the_names_leave_out_are_pointed_out(read):
    with pytest.warns(UserWarning, match="--parts db,degrees"):
        assert_allclose(read(npz(amp=20 * np.log10(SIZE), phase=np.degrees(TURN))), H, atol=1e-5)


@pytest.mark.parametrize(
    "junk", [0, 25 - 10j, 1, 30 * gaussian(8, 4), 30 * gaussian(len(H), 8, 4), gaussian(len(H), 1, 4)]
)
def test_guards_are_named_and_dropped(read, junk):
    spoilt = H.copy()
    spoilt[..., [0, 1, 2, 12]] = junk
    with pytest.warns(UserWarning, match="like guards.*--drop-subcarriers 0-2,12 "):
        read(npy(spoilt))
    with pytest.warns(UserWarning, match="--drop-subcarriers 0-2,12 "):
        read(npy(spoilt), shape=(8, 23), drop_subcarriers="1")
    assert_array_equal(
        read(npy(spoilt), shape=(8, 20), drop_subcarriers="0-2,12"), np.delete(H, [0, 1, 2, 12], -1)
    )


def test_guards_without_numbers(read):
    spoilt = H.copy()
    spoilt[..., 23] = np.nan
    with pytest.raises(CsifbError, match="add --drop-subcarriers 23,"):
        read(npy(spoilt))
    assert_array_equal(read(npy(spoilt), shape=(8, 23), drop_subcarriers=[23]), H[..., :23])


@given(
    seed=st.integers(0, 1000),
    count=st.sampled_from([1, 6, 40]),
    scatter=st.sampled_from([0, 0.01, 0.1, 0.3, 30]),
    spread=st.sampled_from([0, 0.1, 1]),
    is_static=st.booleans(),
    scale=st.sampled_from([1e-6, 1, 300]),
)
def test_lines_of_sight_and_static_sets_raise_no_alarm(
    tmp_path_factory, seed, count, scatter, spread, is_static, scale
):
    rng, users = np.random.default_rng(seed), 1 if is_static else count
    angle, delay, phase = spread * rng.uniform(-1, 1, (3, users, 1, 1))
    ray = np.exp(1j * np.pi * (angle * np.arange(8)[:, None] - 0.2 * delay * np.arange(24) + phase))
    channels = scale * (ray + scatter * H[:users] + 0.01 * scatter * gaussian(count, *SHAPE, seed=seed))
    path = tmp_path_factory.mktemp("sight") / "h.npy"
    np.save(path, np.stack([channels.real, channels.imag], -1))
    assert_array_equal(read_channels(path, shape=SHAPE), channels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parts": "amplitude"}, "two parts"),
        ({"parts": 3}, "two parts"),
        ({"offset": "half"}, "not an offset"),
        ({"offset": np.nan}, "not an offset"),
        ({"drop_subcarriers": "5-2"}, "write it as"),
        ({"drop_subcarriers": [-1]}, "whole number"),
        ({"drop_subcarriers": "24", "shape": (8, 23)}, "are 0 to 23"),
        ({"csinet": True, "offset": 0.5}, "leave out --offset"),
        ({"raw": "int16"}, "leave out --raw"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(CsifbError, match=message):
        read(npy(H), **options)


def test_unsigned_raw_data_has_an_offset(obey):
    save = data(np.round(PAIRS * 30 + 128).astype(np.uint8).tobytes())
    assert_allclose(obey(save, "offset", raw="uint8", axes="sample,antenna,subcarrier")[:] / 30, H, atol=0.03)
