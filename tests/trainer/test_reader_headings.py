"""A table is read as its headings say, however a spreadsheet or a person saved it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import CsifbError
from csifb_trainer import read_channels
from tests.trainer.saving import SHAPE, H, data

pytestmark = pytest.mark.filterwarnings("error")
PAIRED = "sample,antenna,subcarrier,complex"
ENTRIES = H.ravel().astype(complex)
PLACES = dict(zip(("user", "antenna", "subcarrier"), np.indices(H.shape).reshape(3, -1), strict=True))
RE, IM, SIZE, TURN = ENTRIES.real, ENTRIES.imag, np.abs(ENTRIES), np.angle(ENTRIES)


def table(columns, separator=",", above=(), below=(), opening=""):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    lines = [separator.join(map(str, row)) for row in rows]
    return data("\n".join([*above, opening + separator.join(columns), *below, *lines]).encode())


@pytest.mark.parametrize(
    "parts",
    [
        {"re": RE, "im": IM},
        {"Real": RE, "Imaginary": IM},
        {"I": RE, "Q": IM},
        {"In-phase": RE, "Quadrature": IM},
        {"Re(H)": RE, "Im(H)": IM},
        {"h11_r": RE, "h11_i": IM},
        {"csiReal": RE, "csiImag": IM},
        {"Realteil [V]": RE, "Imaginärteil": IM},
        {"amplitude": SIZE, "phase": TURN},
        {"Magnitude (dB)": 20 * np.log10(SIZE), "Phase (°)": np.degrees(TURN)},
        {"abs (linear)": SIZE, "angle (radians)": TURN},
    ],
    ids=",".join,
)
@pytest.mark.parametrize("way", [1, -1])
def test_parts_go_by_their_headings(read, parts, way):
    parts = dict(list(parts.items())[::way])
    assert_allclose(read(table(PLACES | parts)), H, atol=1e-6)
    assert_allclose(read(table(parts, ";"), axes=PAIRED), H, atol=1e-6)


@given(order=st.permutations(range(8)))
def test_columns_in_any_order_and_with_extras(tmp_path_factory, order):
    columns = [*PLACES.items(), ("re", RE), ("im", IM), ("abs", 2 * SIZE), ("phase", TURN), ("rssi", -SIZE)]
    table(dict(columns[at] for at in order))(path := tmp_path_factory.mktemp("table") / "h.csv")
    assert_array_equal(read_channels(path, shape=SHAPE), H)


SWAPPED = PLACES | {"im": IM, "re": RE}


@pytest.mark.parametrize(
    "save",
    [
        table(SWAPPED, below=["-,-,-,V,V"]),
        table(SWAPPED, above=["Real measurements", "place,place,place,value,value"]),
        table(SWAPPED, opening="# "),
        table(SWAPPED, " ", opening="% "),
        table({f" {name.upper()} ": column for name, column in SWAPPED.items()}, "\t"),
        table(SWAPPED | {"notes": [""] * H.size}),
        table({"": range(H.size)} | SWAPPED),
        table(dict(zip(("UE id", "Antenna index", "sc_idx", "im", "re"), SWAPPED.values(), strict=True))),
        table(SWAPPED | {"time": 0.5 * PLACES["user"]}),
        table(PLACES | {"snr": SIZE, "h": ENTRIES}),
    ],
    ids=range(10),
)
def test_headings_as_people_save_them(read, save):
    assert_array_equal(read(save), H)


def test_row_names_without_a_heading(read):
    lines = (f'"{at + 1}" {entry.imag} {entry.real}' for at, entry in enumerate(ENTRIES.tolist()))
    assert_array_equal(read(data("\n".join(['"im" "re"', *lines]).encode()), axes=PAIRED), H)


def test_the_option_overrides_the_headings(read):
    assert_array_equal(read(table(SWAPPED), parts="imag,real"), H)
    assert_array_equal(read(table(SWAPPED), parts="real,imag"), 1j * H.conj())
    assert_array_equal(read(table(PLACES | {"a": RE, "b": IM})), H)


COLUMNS = H.reshape(6, -1).T.astype(complex)
WIDE = {f"{part}_{at}": getattr(h, part) for at, h in enumerate(COLUMNS) for part in ("real", "imag")}
NUMBERED = {f"h{at}": h for at, h in enumerate(COLUMNS)}
NESTED = {f"sc{at % 24}_ant{at // 24}": h for at, h in enumerate(COLUMNS)}


@pytest.mark.parametrize(
    ("columns", "axes"),
    [
        (list(WIDE.items())[::-1], PAIRED),
        (sorted(WIDE.items(), key=lambda column: column[0]), "sample,complex,antenna,subcarrier"),
        (sorted(NUMBERED.items(), key=lambda column: column[0]), "sample,antenna,subcarrier"),
        (list(NESTED.items())[::-1], "sample,antenna,subcarrier"),
    ],
)
def test_numbered_columns_go_by_their_numbers(read, columns, axes):
    assert_array_equal(read(table(dict(columns)), axes=axes), H)


def test_other_columns_beside_flat_channels_are_named(read):
    with pytest.warns(UserWarning, match="'rssi'.* ignored"):
        assert_array_equal(read(table({"rssi": [-40] * 6} | WIDE), axes=PAIRED), H)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (PLACES | {"amplitude": SIZE}, {}, r"\['amplitude'\]. It needs"),
        (PLACES | {"a": RE, "b": IM, "c": SIZE}, {}, "headed re and im"),
        ({"I": ["about 1", *RE[1:].tolist()], "Q": IM}, {"axes": PAIRED}, "line 2, column 1"),
    ],
)
def test_faults_are_named(read, columns, options, message):
    with pytest.raises(CsifbError, match=message):
        read(table(columns), **options)
