"""Format version 4: its lists and its bases, the size of its files, and what a file can ask for."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError, Model
from csifb_kernel._codecs.adaptive.load.bases import parse_bases
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._format.container import MODEL, open_bytes, seal
from csifb_kernel._format.sections import LIST, parse_array, parse_table, read
from csifb_trainer import train
from csifb_trainer._learning.adaptive import rounding
from csifb_trainer._learning.adaptive.folding import folded
from csifb_trainer._learning.adaptive.lists import write_list, write_table
from csifb_trainer._learning.adaptive.rounding import round_bases
from tests.feedback import quality, separately
from tests.plain_adaptive import PlainAdaptive
from tests.rays import noisy, rays
from tests.support import FROZEN, gaussian, resealed

V4 = sorted(FROZEN.glob("v4-*.csifb"))


def reader_of(data):
    return open_bytes(MODEL, seal(MODEL, 4, data))


def read_list(reader, name, least, most, count):
    return read(reader.data, parse_array(reader, name, LIST, least, most, count), HEAP)


def read_table(reader, name, least, most, *shape):
    return read(reader.data, parse_table(reader, name, least, most, (1, *shape)), HEAP).reshape(shape)


@given(st.lists(st.integers(-(2**17), 2**17) | st.integers(-2, 2), max_size=70))
def test_a_list_comes_back_and_a_shorter_file_is_refused(values):
    data = write_list(np.array(values))
    reader = reader_of(data + b"\xff")
    assert read_list(reader, "list", -(2**17), 2**17, len(values)).tolist() == values
    assert len(reader.data) - reader.place[0] == 1
    if values:
        with pytest.raises(CsifbError, match="ends inside its list"):
            read_list(reader_of(data[:-1]), "list", -(2**17), 2**17, len(values))


def test_a_smooth_table_takes_little_more_than_a_bit_for_each_entry_and_its_range_is_checked():
    table = np.add.outer(np.arange(40), 2 * np.arange(32))
    data = write_table(table)
    assert 8 * len(data) < 1.5 * table.size
    assert_array_equal(read_table(reader_of(data), "table", 0, 127, 40, 32), table)
    with pytest.raises(CsifbError, match="outside 0 to 100"):
        read_table(reader_of(data), "table", 0, 100, 40, 32)


BASES = {
    "random": lambda size: np.linalg.qr(gaussian(3, size, size).astype(complex)).Q,
    "real": lambda size: np.linalg.qr(gaussian(3, size, size).real.astype(float)).Q,
    "identity": lambda size: -np.eye(size)[None],
    "reversed": lambda size: np.eye(size)[None, ::-1],
    "dft": lambda size: np.fft.fft(np.eye(size), norm="ortho")[None],
}


@pytest.mark.parametrize("kind", BASES)
@pytest.mark.parametrize(("size", "num_columns"), [(1, 1), (2, 2), (13, 13), (70, 9)])
@pytest.mark.parametrize("weight", [0, 1e3, 1e7])
def test_rounded_bases_are_orthonormal_and_as_near_as_was_asked(kind, size, num_columns, weight):
    bases = BASES[kind](size)[..., :num_columns]
    stored = round_bases(bases, np.full((len(bases), num_columns), weight))
    rebuilt = stored.bases().astype(complex)
    assert_allclose(
        rebuilt.conj().mT @ rebuilt,
        np.broadcast_to(np.eye(num_columns), (len(bases), num_columns, num_columns)),
        atol=2e-7,
    )
    missed = 1 - np.abs(np.vecdot(bases, rebuilt, axis=1)) ** 2
    assert weight * (missed.mean() - 1e-7) < 3 * size


@pytest.mark.parametrize("path", V4, ids=lambda path: path.stem)
def test_the_format_page_builds_the_same_bases_and_the_same_integers(path):
    tables, plain = Model.load(path)._codec.tables(encoding=False), PlainAdaptive(path.read_bytes())
    basis, codes = folded(plain.delay_basis), tables.syntax.codes
    basis[: len(basis) // 2 * 2] *= 0.5**0.5
    assert_allclose(tables.basis.synthesis.T, basis * (1 + 1j * tables.basis.is_real), atol=2e-7)
    for axis, (_, bases, attenuations) in zip(tables.axes, plain.axes, strict=True):
        assert_allclose(axis.bases.mT, bases * (1 + 1j * axis.is_real), atol=2e-7)
        assert_array_equal(axis.attenuations, attenuations)
    assert np.diff(tables.contexts.starts).tolist() == plain.frequencies
    fields = np.split(codes.starts, codes.firsts[1:-1], axis=1)
    assert [np.diff(starts).tolist() for starts in fields] == [*plain.tables.values()]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("antennas", "subcarriers", "subband", "most_bytes"),
    [(32, 52, 4, 14_000), (1, 120, None, 7_000), (128, 12, None, 11_000)],
)
def test_a_model_is_small_and_as_good_as_one_that_is_hardly_rounded(
    antennas, subcarriers, subband, most_bytes, monkeypatch
):
    uplink, truth = (rays((400, 1, 2 if subband else 1, antennas, subcarriers), seed=seed) for seed in (0, 1))

    def trained():
        model = train(noisy(uplink, 20)[:, 0], (antennas, 1), 300, codec="adaptive", subband=subband)
        rank = 1 if subband else None
        # User by user, or the few whom one model happens to fit badly would decide a mean of errors.
        decoded = (separately(model, truth, bits, rank) for bits in (128, 300))
        scores = [
            np.mean([quality(model, *user) for user in zip(truth[:, None], each[:, None], strict=True)])
            for each in decoded
        ]
        return len(model.to_bytes()), np.array(scores)

    size, scores = trained()
    monkeypatch.setattr(rounding, "_RATE_LOSS", 1e-7)
    monkeypatch.setattr(rounding, "_LATER_SLACK", 0.5)
    larger, exact = trained()
    assert size < most_bytes and size < 0.85 * larger
    assert (exact - scores).max() < (0.003 if subband else 0.1)


def test_a_small_file_cannot_ask_for_large_tables():
    data = bytearray(Model.load(V4[0]).to_bytes())
    data[24:36] = np.array([512, 1, 8192], "<u4").tobytes()  # the panel and the band
    tracemalloc.start()
    with pytest.raises(CsifbError, match="damaged"):
        Model.from_bytes(resealed(data))
    with pytest.raises(CsifbError, match="ends inside"):
        parse_bases(reader_of(bytes(4) + write_list(np.zeros(256)) + bytes(2000)), "bases", (1, 8192, 256))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_an_oversized_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.write(V4[0].read_bytes()[:12] + (1 << 26).to_bytes(8, "little"))
        file.truncate(1 << 26)
    tracemalloc.start()
    with pytest.raises(CsifbError, match="at most"):
        Model.load(tmp_path / "large")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
