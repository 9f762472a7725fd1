"""Cells, structs, groups and links, and files that are only partly readable or not at all."""

import io
import pickle
import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from csifb_kernel import CsifbError
from tests.support import downlink
from tests.trainer.saving import (
    MATLAB,
    SHAPE,
    H,
    cells,
    data,
    hdf5,
    mat,
    matlab_73,
    npy,
    npz,
    octave_matrix,
    text,
)

pytestmark = pytest.mark.filterwarnings("error")
PACKETS = [{"rssi": 40.0, "perm": np.arange(3.0), "csi": h} for h in H]
OCTAVE_CELL = "# name: c\n# type: cell\n# rows: 1\n# columns: 6\n"


def as_cells(value):
    if isinstance(value, dict):
        return {key: as_cells(field) for key, field in value.items()}
    return cells([as_cells(item) for item in value]) if isinstance(value, list) else value


def mat_bytes(**settings):
    file = io.BytesIO()
    scipy.io.savemat(file, **settings)
    return file.getvalue()


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("save", [lambda value: mat(v=as_cells(value)), lambda value: matlab_73(v=value)])
@pytest.mark.parametrize(
    "value",
    [
        list(H),
        PACKETS,
        [{"user": PACKETS[:2]}, {"user": PACKETS[2:]}],
        {"site": [list(H[:3]), list(H[3:])]},
        [list(H[:1]), list(H[1:])],
        [{"h": MATLAB[..., :2]}, {"h": MATLAB[..., 2:]}],
        [{"h": MATLAB[..., :3]}, {"h": MATLAB[..., 3:]}],
        [{"csi": h[None]} for h in H],
        [{"re": h.real, "im": h.imag} for h in H],
        {f"ue{number}": {"H": h} for number, h in enumerate(H, 8)},
    ],
)
def test_a_field_that_repeats_is_one_set(read, save, value):
    channels = read(save(value))
    assert_array_equal(channels, H)
    assert_array_equal(channels[1:4], H[1:4])


@pytest.mark.parametrize(
    "save",
    [
        matlab_73(s=tuple(PACKETS)),
        hdf5({f"user_{number}/h": h for number, h in enumerate(H, 8)}),
        hdf5({f"h/{number}": block for number, block in enumerate([H[:2], H[2:]])}),
        text(OCTAVE_CELL + "".join(octave_matrix("<cell-element>", h) for h in H)),
    ],
)
def test_other_nestings(read, save):
    assert_array_equal(read(save), H)
    assert_array_equal(read(save, shape=None, array=(4, 2), axes=read(save)._origin.split(" as ")[1]), H)


def test_cells_with_ue_antennas(read):
    users = H.reshape(3, 2, *SHAPE)
    value = [{"user": [{"channel": h} for h in users]}]
    for save in (mat(v=as_cells(value)), matlab_73(v=value)):
        with pytest.warns(UserWarning, match="as ue_antenna,antenna,subcarrier,sample"):
            assert_array_equal(read(save), users)


def test_a_field_of_records(read):
    packets = np.zeros(6, [("note", "S4"), ("rssi", "f4"), ("data", [("csi", "c8", SHAPE)])])
    packets["data"]["csi"] = H
    for save in (npy(packets), npz(trace=packets), hdf5({"trace": packets})):
        assert_array_equal(read(save)[1:4], H[1:4])
    assert_array_equal(read(hdf5({"trace": packets[:2], "H": H})), H)


def test_a_pattern_joins_arrays_in_the_order_of_their_numbers(read):
    save = hdf5({"other": H[0]} | {f"ue{number}": h for number, h in enumerate(H, 8)})
    with pytest.raises(CsifbError, match="Join them with a pattern"):
        read(save)
    assert_array_equal(read(save, var="ue*"), H)


def test_cells_settle_which_axis_counts_samples(read):
    many = downlink()
    assert_array_equal(read(mat(c=cells([{"h": h.T} for h in many])), shape=None, array=(4, 2)), many)


def test_var_takes_a_set_or_one_of_its_members(read):
    both = [{"up": 2 * h, "down": h} for h in H]
    for save in (mat(t=as_cells(both)), matlab_73(t=both)):
        with pytest.raises(CsifbError, match=r"--var: .*t\{:\}\.down \(8 x 24 x 6"):
            read(save)
        assert_array_equal(read(save, var="t.down"), H)
        assert_array_equal(read(save, var="t{:}.up"), 2 * H)
        assert_array_equal(read(save, var="t{2}.down"), H[1:2])


def test_members_that_are_left_out_are_counted(read):
    odd = [{"csi": H[0, :5]}, *PACKETS]
    for save in (mat(t=as_cells([{"csi": np.zeros((0, 0))}, *odd])), matlab_73(t=[{"csi": None}, *odd])):
        with pytest.warns(UserWarning, match="leaves out 2 that are empty or of another size"):
            assert_array_equal(read(save), H)


def test_a_plain_array_goes_before_cells_of_version_73(read):
    assert_array_equal(read(matlab_73(H=MATLAB, c=list(2 * H[:2]))), H)
    with pytest.warns(UserWarning, match=r"not the larger c\{:\}"):
        assert_array_equal(read(matlab_73(H=H[0], c=list(H))), H[:1])


def test_matlab_objects_and_level_4(read):
    flags, name = struct.pack("<4I", 6, 8, 17, 0), struct.pack("<2H4s", 1, 4, b"note")
    opaque = struct.pack("<2I", 14, len(flags + name)) + flags + name
    whole = mat_bytes(mdict={"H": MATLAB, "mask": scipy.sparse.eye(30)})
    assert_array_equal(read(data(whole[:128] + opaque + whole[128:])), H)
    assert_array_equal(read(data(mat_bytes(mdict={"note": "text", "H": H[0]}, format="4"))), H[:1])


@pytest.mark.parametrize(
    "save",
    [
        data(mat_bytes(mdict={"H": MATLAB, "more": np.ones(999)})[:-99]),
        data(mat_bytes(mdict={"H": MATLAB, "more": np.arange(999)}, do_compression=True)[:-99] + bytes(99)),
        text(octave_matrix("more", np.ones((3, 3))).replace("1.0", "?") + octave_matrix("H", MATLAB)),
        hdf5({"H": H, "gone": h5py.SoftLink("/nowhere"), "far": h5py.ExternalLink("other.h5", "/h")}),
    ],
)
def test_a_bad_variable_leaves_the_others_usable(read, save):
    with pytest.warns(UserWarning, match="is ignored, because"):
        assert_array_equal(read(save), H)
    assert_array_equal(read(save, var="H"), H)


def test_hdf5_names_and_links(tmp_path, read):
    def save(path):
        with h5py.File(path, "w") as file:
            file[b"gr\xfcn/H, raw"] = H
            file["hard"], file["soft"] = file[b"gr\xfcn/H, raw"], h5py.SoftLink("/hard")
            file[b"gr\xfcn/loop"] = file["/"]

    for var in (None, "gr\xfcn/H, raw", "hard", "soft"):
        assert_array_equal(read(save, var=var), H)
    assert_array_equal(read(npz(**{"a,1": H.real, "b,2": H.imag}), var="a,1,b,2"), H)


def test_an_hdf5_filter_that_is_missing(read):
    def save(path):
        with h5py.File(path, "w") as file:
            settings = {"chunks": H.shape, "compression": 32700, "allow_unknown_filter": True}
            file.create_dataset("h", H.shape, H.dtype, **settings).id.write_direct_chunk((0, 0, 0), b"packed")

    with pytest.raises(CsifbError, match=r"filter number 32700.*hdf5plugin"):
        read(save)


def test_an_hdf5_file_that_is_being_written(tmp_path, read):
    hdf5({"h": H})(tmp_path / "channels.DAT")
    code = "import h5py; file = h5py.File('channels.DAT', 'a', locking=True); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        try:
            with pytest.raises(CsifbError, match="locked by a program that is writing it"):
                read(lambda path: None)
        finally:
            writer.communicate(b"\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(**{"h/data.pkl": b"", "h/data/0": b""}), "PyTorch.*np.save"),
        (pickle.dumps(0x1950A86A20F9469CFC6C, 2), "PyTorch"),
        (pickle.dumps(H), "pickle"),
        (zipped(**{"xl/workbook.xml": b""}), "spreadsheet"),
        (zipped(**{"h.mat": b""}), "unpack it"),
        (b"\x28\xb5\x2f\xfd\0\0", "unpack it"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "git lfs pull"),
        (b"\n<!DOCTYPE html><p>404", "web page"),
        (b'{"h": [1, 2]}', "JSON"),
        (b"Octave-1-L\0", "-v7"),
        (b"Dear colleague,\nhere they are.", "no rows of numbers"),
    ],
)
def test_other_formats_get_their_own_cause(read, content, cause):
    with pytest.raises(CsifbError, match=cause):
        read(data(content))
