"""Files as users save them all give the channels of their clean twin."""

import io
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError
from csifb_trainer import nmse, read_channels
from csifb_trainer._channels import blocks
from tests.support import downlink, gaussian
from tests.trainer.saving import MATLAB, SHAPE, H, cells, hdf5, mat, npy, npz, octave_matrix, records, text

OCTAVE_STRUCT = (
    "# name: data\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
    "# name: fc\n# type: scalar\n2.5\n\n\n" + octave_matrix("H", MATLAB)
)
TWINS = {
    "npy": npy(H),
    "big-endian doubles in Fortran order": npy(np.asfortranarray(H, ">c16")),
    "parts last": npy(np.stack([H.real, H.imag], -1)),
    "parts second": npy(np.stack([H.real, H.imag], 1)),
    "Sionna": npy(H[:, None, None, None, :, None, :]),
    "MATLAB's order in npy": npy(MATLAB),
    "npz with extras": npz(h=H, positions=np.ones((6, 3)), xy=np.ones((6, 2)), note=np.array(["x"], object)),
    "npz pair": npz(real=H.real, imag=H.imag),
    "mat with extras": mat(fc=2.5, note="text", H=MATLAB),
    "mat from Python": mat(H=H),
    "mat struct": mat(data={"inner": {"H": MATLAB}, "fc": 2.5}),
    "mat pair": mat(H_re=MATLAB.real, H_im=MATLAB.imag),
    "mat pair in camel case": mat(realH=MATLAB.real, imagH=MATLAB.imag),
    "mat cells": mat(H=cells(H)),
    "mat v7.3": hdf5({"data/H": records(MATLAB.T), "#refs#/a": records(H)}, b"MATLAB 7.3 MAT-file"),
    "hdf5 group": hdf5({"run/1/h": H, "run/1/snr": 10.0}),
    "hdf5 pair": hdf5({"h/re": H.real, "h/im": H.imag}),
    "Octave hdf5": hdf5({"H/value": records(MATLAB.T)}, octave=True),
    "Octave text": text(octave_matrix("H", MATLAB)),
    "Octave text struct": text(OCTAVE_STRUCT),
    "Octave text pair": text(octave_matrix("Hr", MATLAB.real) + octave_matrix("Hi", MATLAB.imag)),
    "Octave text through Windows": text(octave_matrix("H", MATLAB), "utf-16", "\r\n"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TWINS)
def test_twins(read, name):
    assert_array_equal(read(TWINS[name]), H)
    assert_array_equal(read(TWINS[name], shape=None, array=(4, 2)), H)


@pytest.mark.parametrize("save", [npy(H[0]), mat(H=H[0]), text(octave_matrix("H", H[0]))])
def test_a_single_channel(read, save):
    assert_array_equal(read(save), H[:1])


@pytest.mark.parametrize("scale", [1e-300, 1e-30, 1e30, 1e300])
def test_any_scale(read, scale):
    assert_allclose(blocks.normalise(read(npy(H.astype(complex) * scale))[:]), H, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.int8, np.float16])
def test_coarse_parts(read, dtype):
    coarse = np.round(H * 20)
    assert_array_equal(read(npy(np.stack([coarse.real, coarse.imag], -1).astype(dtype))), coarse)


def test_several_candidates_are_listed_and_var_chooses(read):
    save = mat(up=2 * MATLAB, s={"down": MATLAB}, a=MATLAB.real, b=MATLAB.imag)
    with pytest.raises(CsifbError, match=r"--var: up \(8 x 24 x 6, complex\); s.down"):
        read(save)
    for var in ("s.down", "/s/down", "a,b"):
        assert_array_equal(read(save, var=var), H)
    with pytest.raises(CsifbError, match=r"no array called 'H'.*s\.down"):
        read(save, var="H")


@pytest.mark.parametrize(("save", "order"), [(npy, (0, 1, 2)), (lambda array: mat(H=array), (1, 2, 0))])
def test_a_cube_is_read_by_convention_and_says_so(read, save, order):
    cube = downlink((4, 4), 16)[:16]
    with pytest.warns(UserWarning, match="by convention"):
        assert_array_equal(read(save(cube.transpose(order)), shape=(16, 16)), cube)


def test_data_that_contradict_the_convention_are_not_guessed(read):
    with pytest.raises(CsifbError, match=r"ambiguous: use --axes .*subcarrier,antenna,sample"):
        read(mat(H=downlink().T), shape=None, array=(4, 2))


@given(order=st.permutations(range(5)), start=st.integers(0, 11), count=st.integers(1, 12))
def test_extra_axes_fold_into_samples(tmp_path_factory, order, start, count):
    tensor, path = gaussian(3, 4, 5, 6), tmp_path_factory.mktemp("axes") / "h.npy"
    words = np.array(["user", "time", "antenna", "subcarrier", "complex"])[order]
    np.save(path, np.stack([tensor.real, tensor.imag], -1).transpose(order))
    expected = (tensor if order.index(0) < order.index(1) else tensor.swapaxes(0, 1)).reshape(12, 5, 6)
    assert_array_equal(
        read_channels(path, axes=",".join(words))[start : start + count], expected[start : start + count]
    )


def test_channels_index_like_an_array(read):
    channels = read(npy(H))
    for index in (
        2,
        -1,
        slice(None, None, -2),
        [4, 0, 1],
        (slice(1, 3), 0),
        slice(0),
        (..., 0),
        ([0, 1], [2, 3]),
    ):
        assert_array_equal(channels[index], H[index])


def test_bad_rows_are_named_or_skipped(read):
    spoilt = H.copy()
    spoilt[1], spoilt[4, 2, 3] = 0, np.inf
    with pytest.raises(CsifbError, match=r"all zero: 1; not finite: 4.*--skip-bad"):
        read(npy(spoilt))
    with pytest.warns(UserWarning, match="skipped 2 channels"):
        channels = read(npy(spoilt), skip_bad=True)
    assert_array_equal(channels.rows, [0, 2, 3, 5])
    assert_array_equal(channels, H[channels.rows])


def test_csinet_needs_its_option_and_keeps_its_nmse(read):
    truth, noisy = gaussian(4, 1024) / 50, gaussian(4, 1024) / 50 + gaussian(4, 1024, seed=1) / 200
    files = [mat(HT=np.hstack([image.real, image.imag]) + 0.5) for image in (truth, noisy)]
    with pytest.raises(CsifbError, match="--csinet"):
        read(files[0], shape=(32, 32))
    channels = [read(save, shape=(32, 32), csinet=True)[:] for save in files]
    published = np.sum(np.abs(noisy - truth) ** 2, axis=1) / np.sum(np.abs(truth) ** 2, axis=1)
    assert_allclose(nmse(*channels), published, rtol=1e-4)
    assert_allclose(np.fft.ifft2(channels[0], norm="ortho").reshape(4, -1), truth, atol=1e-6)


def boastful_npy():
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<c8", "fortran_order": False, "shape": (10**9, *SHAPE)}
    )
    return file.getvalue() + bytes(100)


def boastful_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("h.npy", boastful_npy())


def boastful_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", (10**9, *SHAPE), "c8", chunks=(1, *SHAPE))[0] = H[0]


def cut(save):
    def save_half(path):
        save(path)
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])

    return save_half


@pytest.mark.parametrize(
    ("save", "options", "message"),
    [
        (lambda path: None, {}, "cannot read"),
        (lambda path: path.touch(), {}, "empty"),
        (lambda path: path.write_bytes(bytes(range(256))), {}, "format is unknown.*--raw"),
        (lambda path: path.write_bytes(boastful_npy()), {}, "more than the file holds"),
        (boastful_npz, {}, "more than the file holds"),
        (boastful_hdf5, {}, "more than the file holds"),
        (cut(TWINS["mat from Python"]), {}, "more than the file holds"),
        (cut(TWINS["npz pair"]), {}, "damaged"),
        (cut(TWINS["hdf5 group"]), {}, "damaged"),
        (cut(TWINS["Octave text"]), {}, "cut short"),
        (npy(np.array([{}])), {}, "not numbers"),
        (npy(np.abs(H)), {}, "phase is missing"),
        (npy(H.real), {}, "no imaginary part"),
        (npy(H[:, :7]), {}, "8 antennas and 24 subcarriers"),
        (npy(H[:0]), {}, "no channel"),
        (npy(0 * H), {"skip_bad": True}, "no channel is usable"),
        (mat(H=H.reshape(2, 3, *SHAPE)), {}, "extra axes.*--axes"),
        (npy(H), {"axes": "sample,antenna"}, "2 axes are named"),
        (npy(H), {"axes": "sample,antenna,tone"}, "'tone' is not an axis"),
        (npy(H), {"axes": "antenna,sample,subcarrier"}, "do not give"),
        (npz(H=H.reshape(6, 4, 2, 24), W=H[0]), {}, "several arrays"),
        (npy(H), {"csinet": True}, "leave out --csinet"),
        (npy(gaussian(2, 9000)), {"shape": None, "array": (2, 1)}, "limits"),
    ],
)
def test_refusals_name_the_cause_and_allocate_little(read, save, options, message):
    tracemalloc.start()
    with pytest.raises(CsifbError, match=rf"channels\.DAT: .*{message}"):
        read(save, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("save", [npy, lambda array: hdf5({"h": array})])
def test_large_files_are_read_in_blocks(tmp_path, monkeypatch, save):
    channels = np.tile(downlink(), (100, 1, 1))
    save(channels)(tmp_path / "large")
    monkeypatch.setattr(blocks, "_BLOCK_ENTRIES", 50 * H[0].size)
    tracemalloc.start()
    source = read_channels(tmp_path / "large", shape=SHAPE)
    count = sum(len(noisy) for _, noisy in blocks.observe(source, 10, 0, blocks.TRAINING))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == len(channels)
    assert peak < channels.nbytes / 4


def test_an_unusual_order_is_read_and_pointed_out(read):
    with pytest.warns(UserWarning, match="unusual order.* as sample,subcarrier,antenna"):
        assert_array_equal(read(npy(H.swapaxes(1, 2))), H)


@pytest.mark.parametrize("save", [npy(H[..., :1]), mat(H=MATLAB[:, :1])])
def test_one_subcarrier_is_not_taken_for_one_sample(read, save):
    with pytest.warns(UserWarning, match="by convention"):
        assert_array_equal(read(save, shape=None, array=(4, 2)), H[..., :1])


@pytest.mark.filterwarnings("error")
def test_axes_that_an_hdf5_file_names_are_used(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["H"] = H[..., :8].swapaxes(1, 2)
        file["H"].attrs["axes"] = "sample,subcarrier,antenna"
    assert_array_equal(read_channels(tmp_path / "h.h5", shape=(8, 8)), H[..., :8])


def test_csinet_with_parts_last_and_a_bad_row(read):
    images = gaussian(3, 32, 32) / 50
    parts = np.stack([images.real, images.imag], -1) + 0.5
    parts[0, 0, 0, 0] = np.nan
    with pytest.raises(CsifbError, match="add --csinet"):
        read(npy(parts), shape=(32, 32))
    with pytest.warns(UserWarning, match="skipped 1"):
        channels = read(npy(parts), shape=(32, 32), csinet=True, skip_bad=True)
    assert_allclose(np.fft.ifft2(channels[:], norm="ortho"), images[1:], atol=1e-6)


@pytest.mark.parametrize(
    "options", [{"shape": H.shape}, {"shape": 8}, {"axes": (0, 1, 2)}, {"axes": 3}, {"var": ("a", "b")}]
)
def test_wrong_arguments_are_not_blamed_on_the_file(read, options):
    with pytest.raises(CsifbError, match=r"^(shape|var and axes) "):
        read(npy(H), **options)
