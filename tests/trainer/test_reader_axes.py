"""UE antennas, reports, and axes that sizes alone do not settle."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from csifb_kernel import CsifbError
from csifb_trainer import read_channels, simulate
from csifb_trainer._files.writer import write_channels
from tests.support import downlink, gaussian
from tests.trainer.saving import MATLAB, SHAPE, H, hdf5, mat, npy, npz

PANEL = {"shape": None, "array": (4, 2)}
SEQUENCES = downlink()[:24].reshape(4, 3, 2, *SHAPE)
MOVING = simulate(6, array=(4, 2), num_subcarriers=24, ue_antennas=2, reports=3)


@given(order=st.permutations(range(6)), start=st.integers(0, 3))
def test_reports_and_ue_antennas_in_any_order(tmp_path_factory, order, start):
    path = tmp_path_factory.mktemp("axes") / "h.npy"
    np.save(path, np.stack([SEQUENCES.real, SEQUENCES.imag], -1).transpose(order))
    words = np.array(["user", "report", "ue_antenna", "antenna", "subcarrier", "complex"])[order]
    assert_array_equal(read_channels(path, axes=",".join(words))[start:], SEQUENCES[start:])


@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ("user,ue", (12,)),
        ("time,user", (12,)),
        ("user,ue_antennas", (4, 3)),
        ("user,report", (4, 3, 1)),
        ("report,ue_antenna", (1, 4, 3)),
    ],
)
def test_words_decide_the_number_of_axes(read, axes, shape):
    channels = read(npy(SEQUENCES[:, :, 0]), axes=f"{axes},antenna,subcarrier")
    assert channels.shape == (*shape, *SHAPE)
    assert_array_equal(channels, SEQUENCES[:, :, 0].reshape(channels.shape))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sizes", [{}, PANEL])
@pytest.mark.parametrize("array", [MOVING[:, 0], MOVING, MOVING[:, :, :1], MOVING[:1], MOVING[:1, :, :1]])
def test_arrays_from_python_are_read_in_trains_order(read, array, sizes):
    for save in (npy(array), hdf5({"h": array})):
        assert_array_equal(read(save, **sizes), array, strict=True)


@pytest.mark.filterwarnings("error")
def test_the_data_alone_can_confirm_trains_order(read):
    assert_array_equal(read(npy(MOVING), shape=None), MOVING, strict=True)


@pytest.mark.parametrize(
    "array", [gaussian(4, 2, *SHAPE), MOVING.swapaxes(1, 2), MOVING[:, 0].swapaxes(0, 1)]
)
def test_trains_order_is_pointed_out_unless_the_data_confirm_it(read, array):
    with pytest.warns(UserWarning, match="train's order, as sample,.*ue_antenna,antenna,subcarrier"):
        assert_array_equal(read(npy(array)), array, strict=True)


@pytest.mark.parametrize(
    "save",
    [
        npy(gaussian(2, 9, *SHAPE)),
        npy(gaussian(2, 3, 9, *SHAPE)),
        npy(SEQUENCES[0].swapaxes(1, 2)),
        npy(np.stack([SEQUENCES[:, :, 0].real, SEQUENCES[:, :, 0].imag], -1)),
        mat(H=SEQUENCES[0]),
    ],
)
def test_other_arrays_of_four_or_five_axes_are_asked_about(read, save):
    with pytest.raises(CsifbError, match=r"extra axes.*ue_antenna"):
        read(save)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("array", [H[:, None], H[None], H[None, :, None], H[:, None, None]])
def test_axes_of_length_one_are_still_dropped(read, array):
    assert_array_equal(read(npy(array)), H, strict=True)


def test_without_sizes_three_long_axes_keep_their_meaning(read):
    with pytest.warns(UserWarning, match="by convention"):
        assert_array_equal(read(npy(H[:, :, None]), shape=None), H, strict=True)


def capture(bins, empty, value=0):
    """[frame, bin] of one antenna, smooth along both."""
    frames, turns = np.arange(90)[:, None], np.arange(bins) / bins
    h = sum(
        np.exp(2j * np.pi * (doppler * frames + delay * turns)) for doppler, delay in [(0.01, 1), (-0.02, 3)]
    )
    h[:, empty] = value
    return h


@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.parametrize(
    ("bins", "empty"),
    [(64, np.r_[:6, 32, 59:64]), (64, np.r_[0, 27:38]), (64, np.r_[52:64]), (1024, np.r_[:112, 912:1024])],
)
@pytest.mark.filterwarnings("ignore:.*(guards|by convention)")
def test_empty_guards_are_not_taken_for_bad_channels(read, bins, empty, value):
    h, options = capture(bins, empty, value), {"shape": None, "array": (1, 1), "skip_bad": True}
    with pytest.raises(CsifbError, match="use --axes sample,subcarrier or"):
        read(mat(H=h), **options)
    assert read(mat(H=h.T), drop_subcarriers=empty, **options).shape == (90, 1, bins - len(empty))


@pytest.mark.filterwarnings("ignore:.*(skipped|by convention)")
def test_lost_frames_are_not_taken_for_guards(read):
    h = capture(64, [])
    h[[0, 17, 18, 89]] = 0
    assert read(mat(H=h.T), shape=None, array=(1, 1), skip_bad=True).shape == (86, 1, 64)


def test_a_bad_report_costs_its_sequence_and_a_dead_antenna_nothing(read):
    spoilt = SEQUENCES.copy()
    spoilt[0, 1, 0], spoilt[1, 2], spoilt[3, 0, 1, 2, 3] = 0, 0, np.nan
    axes = "user,report,ue_antenna,antenna,subcarrier"
    with pytest.raises(CsifbError, match="all zero: report 2 of user 1; not finite: report 0 of user 3"):
        read(npy(spoilt), axes=axes)
    with pytest.warns(UserWarning, match="skipped 2 users"):
        assert_array_equal(read(npy(spoilt), axes=axes, skip_bad=True), spoilt[[0, 2]])
    with pytest.warns(UserWarning, match="skipped 2 reports"):
        assert_array_equal(read(npy(spoilt), axes=axes, skip_bad="reports"), spoilt)
    with pytest.warns(UserWarning, match="skipped 2 channels"):
        channels = read(npy(spoilt), axes=axes.replace("report", "time"), skip_bad=True)
    assert_array_equal(channels.rows, np.delete(np.arange(12), [5, 9]))


@pytest.mark.parametrize("ending", ["npy", "mat", "h5"])
@pytest.mark.parametrize("array", [SEQUENCES[0], SEQUENCES, SEQUENCES[:, :, :1], SEQUENCES[:1]])
@pytest.mark.filterwarnings("error", "ignore:.*train's order")
def test_what_is_written_reads_back(tmp_path, ending, array):
    write_channels(tmp_path / f"h.{ending}", array.shape, [array[:1], array[1:]])
    assert_array_equal(read_channels(tmp_path / f"h.{ending}", shape=SHAPE), array, strict=True)


def test_matlab_gets_samples_last(tmp_path):
    write_channels(tmp_path / "h.mat", SEQUENCES.shape, [SEQUENCES])
    assert_array_equal(scipy.io.loadmat(tmp_path / "h.mat")["H"][..., 2, 1], SEQUENCES[1, 2])


def slot(symbols):
    """One user, barely moving: [symbol, antenna, subcarrier]."""
    return H[0] + np.linspace(0, 0.05, symbols, dtype=np.float32)[:, None, None] * H[1]


@pytest.mark.parametrize(
    ("save", "symbols"),
    [
        (lambda grid: mat(hest=grid.transpose(2, 0, 1)[:, :, None]), 14),
        (lambda grid: mat(hest=grid.transpose(2, 0, 1)), 40),
        (lambda grid: mat(hest=grid.transpose(1, 0, 2)), 14),
        (lambda grid: npy(grid.transpose(2, 0, 1)), 14),
        (lambda grid: npy(grid.transpose(1, 0, 2)[None, None, None, None]), 20),
    ],
)
def test_symbols_are_not_taken_for_subcarriers(obey, save, symbols):
    assert_array_equal(obey(save(slot(symbols)), "ambiguous", **PANEL), slot(symbols))


@pytest.mark.filterwarnings("ignore:the axes")
@pytest.mark.parametrize("symbols", [12, 14, 30])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (0, 2, 1)])
def test_static_sets_in_usual_orders_need_no_option(read, symbols, order):
    assert_array_equal(read(npy(slot(symbols).transpose(order)), **PANEL), slot(symbols))


def test_users_on_one_subcarrier_are_not_one_channel(read):
    with pytest.warns(UserWarning, match="as sample,antenna"):
        assert_array_equal(read(npy(downlink()[:, None, :, :1]), **PANEL), downlink()[..., :1])


@pytest.mark.parametrize("save", [npy(H), npz(h=H), mat(H=MATLAB), hdf5({"h": H})])
@pytest.mark.filterwarnings("error")
def test_a_pickle_holds_no_data(read, save):
    pickled = pickle.dumps(read(save, drop_subcarriers=[0], shape=(8, 23)))
    assert len(pickled) < H.nbytes / 4
    assert_array_equal(pickle.loads(pickled), H[..., 1:])
    read(npy(H[:3]))
    with pytest.raises(CsifbError, match="has changed"):
        pickle.loads(pickled)[0]


def test_channels_cross_to_another_process(read):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_array_equal(pool.submit(np.asarray, read(npy(H))).result(), H)
