"""Rows of numbers, in arrays, in text and as raw bytes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError
from csifb_trainer import read_channels
from tests.support import downlink, gaussian
from tests.trainer.saving import H, data, mat, npy, npz

pytestmark = pytest.mark.filterwarnings("error")
PANEL = {"shape": None, "array": (4, 2)}
AXES = "sample,antenna,subcarrier"
ROWS, PAIRS = H.reshape(6, -1), np.stack([H.real, H.imag], -1)


def lines(spell, separator=","):
    return [separator.join(spell(value.real, value.imag) for value in row) for row in ROWS.tolist()]


def csv(rows, encoding="utf-8", newline="\n"):
    return data((newline.join(rows) + newline).encode(encoding))


PLAIN = lines("{}{:+}i".format)


@pytest.mark.parametrize("sizes", [{}, PANEL])
@pytest.mark.parametrize(
    "save",
    [
        npy(np.hstack([ROWS.real, ROWS.imag])),
        npy(PAIRS.reshape(6, -1)),
        npy(PAIRS.reshape(6, 8, 48)),
        npy(PAIRS.reshape(6, -1, 2)),
        npy(PAIRS.transpose(0, 3, 2, 1).reshape(6, -1)),
        mat(x=PAIRS.reshape(6, -1).T),
        npz(x=PAIRS.reshape(6, -1), positions=np.ones((6, 3))),
        csv(lines("{},{}".format)),
    ],
)
def test_the_refusal_names_the_option_that_reads_flat_rows(obey, save, sizes):
    assert_array_equal(obey(save, r"flattened, add --axes \S+ \(.*\b24\b", **sizes), H)


@pytest.mark.parametrize("save", [npy(ROWS), mat(x=H.T.reshape(-1, 6)), csv(PLAIN)])
def test_complex_rows_are_read_if_the_data_show_their_order(read, save):
    with pytest.warns(UserWarning, match="smoothest when read as"):
        assert_array_equal(read(save, **PANEL), H)


def test_rows_that_could_also_be_stacked_antennas(read):
    with pytest.warns(UserWarning, match="smoothest when read as"):
        assert_array_equal(read(npy(downlink()[:16].reshape(16, -1)), **PANEL), downlink()[:16])


def test_and_asked_about_if_not(read, obey):
    assert_array_equal(obey(npy(H.reshape(48, 24)), "flattened"), H)
    assert_array_equal(obey(npy(H.reshape(48, 24)), "flattened", **PANEL), H)
    with pytest.raises(CsifbError, match="delete any other columns"):
        read(npy(np.insert(ROWS, 0, 5, axis=1)))
    with pytest.raises(CsifbError, match="antenna=8,subcarrier=24"):
        read(npy(gaussian(6, 192)))


@given(order=st.permutations(range(4)), cut=st.integers(0, 3), start=st.integers(0, 5))
def test_sizes_split_any_flattening(tmp_path_factory, order, cut, start):
    path, turned = tmp_path_factory.mktemp("flat") / "h.npy", PAIRS.transpose(order)
    np.save(path, turned.reshape(*turned.shape[:cut], -1))
    words = np.array(["sample", "antenna=8", "subcarrier=24", "complex"])[order]
    assert_array_equal(read_channels(path, axes=",".join(words))[start:], H[start:])


HEADINGS = ",".join(f"h{index}" for index in range(192))
TABLES = {
    "Python": csv(lines(lambda *parts: repr(complex(*parts)))),
    "savetxt": csv(["# a comment", *lines(" ({:.18e}+{:.18e}j)".format, " ")]),
    "MATLAB's display": csv(lines(lambda real, imag: f"{real} {'+-'[imag < 0]} {abs(imag)}i", "   ")),
    "Julia": csv(lines(lambda real, imag: f"{real} {'+-'[imag < 0]} {abs(imag)}im", "\t")),
    "Mathematica": csv(lines("{}{:+}*I".format)),
    "unit first": csv(lines(lambda real, imag: f"{real}{'+-'[imag < 0]}j{abs(imag)}", ", ")),
    "C++": csv(lines("({},{})".format, " ")),
    "pairs between commas": csv(lines("({}, {})".format)),
    "Fortran": csv([line.replace("e", "D") for line in lines("({:.17e},{:.17e})".format, "  ")]),
    "German": csv(
        ["Kanäle;;", *(line.replace(",", ";").replace(".", ",") for line in PLAIN)], "cp1252", "\r\n"
    ),
    "quoted decimal commas": csv([line.replace(".", ",") for line in lines('"{}{:+}i"'.format)]),
    "decimal commas and spaces": csv([line.replace(",", " ").replace(".", ",") for line in PLAIN]),
    "Excel's Unicode": csv([line.replace(",", "\t").replace("-", "\u2212") for line in PLAIN], "utf-16"),
    "UTF-16 without a mark": csv(PLAIN, "utf-16-be"),
    "mark and hint": csv(["sep=|", *(line.replace(",", "|") + "|" for line in PLAIN)], "utf-8-sig"),
    "title, headings and footer": csv(
        ["Run of 2024-01-02", "", HEADINGS, *PLAIN[:3], HEADINGS, *PLAIN[3:], "End"]
    ),
    "pandas": csv(
        [",".join(["", *map(str, range(192))]), *(f"{at},{line}" for at, line in enumerate(PLAIN))]
    ),
    "lists": csv([str(row) for row in ROWS.tolist()]),
    "MATLAB's source": csv(["H = [" + PLAIN[0] + ";", *(f"{line};" for line in PLAIN[1:5]), PLAIN[5] + "];"]),
    "a logger's": csv(["type,rssi,data", *(f'CSI,-40,"[{line}]"' for line in PLAIN)]),
    "labels": csv([f"ue {at},{line}" for at, line in enumerate(PLAIN)]),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(read, name):
    assert_array_equal(read(TABLES[name], axes=AXES), H)


def test_a_line_for_each_entry(read):
    entries = [f"{k},{n + 1},{a},{h.real.item()},{h.imag.item()}" for (n, a, k), h in np.ndenumerate(H)]
    assert_array_equal(read(csv(["Subcarrier,user,antenna,re,im", *entries[::-1]])), H)
    with pytest.raises(CsifbError, match="each of 6 x 8 x 24 entries once"):
        read(csv(["subcarrier,user,antenna,re,im", *entries[1:]]))
    assert_array_equal(
        read(csv(["I,Q", *(line.split(",", 3)[3] for line in entries)]), axes=f"{AXES},complex"), H
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*PLAIN[:5], PLAIN[5][:500]], "line 6.* (values|not a number)"),
        ([PLAIN[0], PLAIN[1].replace("i", "x", 1)], "line 2, column 1: .* is not a number"),
        ([PLAIN[0], "," + PLAIN[1].split(",", 1)[1]], "not finite: 1"),
        (["#DIV/0!," + PLAIN[0].split(",", 1)[1], PLAIN[1]], "not finite: 0"),
        ([PLAIN[0], "(0.5)," + PLAIN[1].split(",", 1)[1]], r"'\(0.5\)' is not a number"),
        (["1.234;987;2.345;-1.200"] * 4, "thousands"),
    ],
)
def test_faults_in_a_table_are_placed(read, rows, message):
    with pytest.raises(CsifbError, match=message):
        read(csv(rows), axes=AXES)


@pytest.mark.parametrize(
    ("raw", "dtype"), [("int16", "<i2"), ("int16be", ">i2"), ("float32", "<f4"), ("complex128", "<f8")]
)
def test_raw_data(read, obey, raw, dtype):
    save = data(np.round(PAIRS * 2048).astype(dtype).tobytes())
    with pytest.raises(CsifbError, match="add --raw"):
        read(save)
    with pytest.warns(UserWarning, match="smoothest"):
        assert_allclose(read(save, raw=raw)[:] / 2048, H, atol=1e-3)
    assert_allclose(obey(save, "jumps every 24", raw=raw, **PANEL)[:] / 2048, H, atol=1e-3)


def test_raw_planes(read):
    save = data(PAIRS.transpose(0, 3, 1, 2).tobytes())
    assert_array_equal(read(save, raw="float32", axes="sample,complex,antenna,subcarrier"), H)


@pytest.mark.parametrize(
    ("content", "raw", "message"),
    [
        (PAIRS.tobytes(), "int16", "random bits"),
        (PAIRS.tobytes(), "float32be", "random bits"),
        ((PAIRS * 2048).astype(">i2").tobytes(), "int16", "random bits"),
        ((PAIRS * 8000).astype("<i2").tobytes(), "float32", "random bits"),
        (PAIRS.tobytes()[:-2], "float32", "not whole pairs"),
        (PAIRS.tobytes()[:-8], "float32", "does not divide"),
        (PAIRS.tobytes(), "object", "--raw takes"),
    ],
    ids=range(7),
)
def test_raw_data_of_another_type_is_not_misread(read, content, raw, message):
    with pytest.raises(CsifbError, match=message):
        read(data(content), raw=raw, axes=AXES)
