import csv
import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import csifb_kernel
import csifb_trainer
from csifb_kernel import Decoder, Encoder, Model
from csifb_trainer import read_channels, simulate
from csifb_trainer._cli.examples import EXAMPLES
from csifb_trainer._cli.main import main
from tests.support import (
    KINDS,
    downlink,
    error_db,
    likeness,
    moving,
    panel_model,
    plain_layers,
    round_trip,
    run_python,
    trained,
    uplink,
)


@pytest.fixture
def csifb(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds up.npy, down.npy and a model."""
    monkeypatch.chdir(tmp_path)
    np.save("up.npy", uplink())
    np.save("down.npy", downlink())
    trained(eta=8).save("model")

    def run(command, *more, status=0):
        with pytest.raises(SystemExit) as stop:
            main([*command.split(), *more])
        output = capsys.readouterr()
        assert stop.value.code == status, output.err
        return output

    return run


@pytest.mark.parametrize("kind", KINDS)
def test_commands_do_what_the_library_does(csifb, kind):
    flags = " ".join(f"--{name} {value}" for name, value in KINDS[kind].items())
    assert csifb(f"train up.npy -o model --array 4x2 --max-bits 200 --snr-db 20 {flags}").out == ""
    model = Model.load("model")
    assert model.to_bytes() == trained(**KINDS[kind]).to_bytes()
    csifb("encode model down.npy -o feedback --bits 99")
    csifb("decode model feedback -o decoded.npy")
    assert_array_equal(np.load("decoded.npy"), round_trip(model, downlink(), 99))


@pytest.mark.parametrize("stream", ["", "--stream --refresh 2"])
@pytest.mark.parametrize("rank", [None, 2])
def test_feedback_files_hold_ranks_and_streams(csifb, rank, stream):
    model, users = panel_model(rank and 4), moving()[:2, :3]
    model.save("model")
    np.save("moving.npy", users)
    csifb(f"encode model moving.npy -o feedback --bits 99 {stream}" + (" --rank 2" if rank else ""))
    csifb("decode model feedback -o decoded.npy")
    ue, bs = Encoder(model), Decoder(model)
    ue, bs = (ue.stream(refresh=2), bs.stream()) if stream else (ue, bs)
    expected = [bs.decode(ue.encode(h if rank else h[3], 99, rank=rank), 99, rank=rank) for h in users[1]]
    decoded = np.load("decoded.npy")
    assert decoded.shape == (2, 3, rank or 4, 16, 22)
    assert_array_equal(decoded[1] if rank else decoded[1, :, 3], expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--rank 1", "--subband"), ("--stream", "several reports"), ("--refresh 4", "add --stream")],
)
def test_encode_says_what_ranks_and_streams_need(csifb, flags, message):
    assert message in csifb(f"encode model down.npy -o feedback --bits 99 {flags}", status=1).err


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("h.npy", np.load),
        ("h.MAT", lambda name: scipy.io.loadmat(name)["H"].transpose(2, 0, 1)),
        ("h.h5", lambda name: h5py.File(name)["H"][:]),
    ],
)
def test_each_format_is_written_in_its_own_convention(csifb, name, load):
    csifb(
        f"simulate -o {name} --scenario rma --link downlink --samples 20 --array 3x2 --subcarriers 9 --seed 5"
    )
    expected = simulate(20, scenario="rma", link="downlink", array=(3, 2), num_subcarriers=9, seed=5)
    assert_array_equal(load(name), expected)
    assert_array_equal(read_channels(name, shape=(6, 9)), expected)


def test_evaluate_prints_only_json(csifb):
    results = json.loads(csifb("evaluate model down.npy --bits 1,200 --json").out)["results"]
    assert [row["bits"] for row in results] == [1, 200]
    assert {"nmse_db", "nmse_median_db", "rho", "sgcs", "sum_rate", "ber"} <= results[0].keys()
    assert results[1]["nmse_db"] == pytest.approx(
        error_db(downlink(), round_trip(trained(eta=8), downlink(), 200)), abs=1e-3
    )
    assert f"{results[1]['nmse_db']:.2f}" in csifb("evaluate model down.npy").out


def test_a_precoder_model_has_no_nmse_and_says_why(csifb):
    trained(**KINDS["precoder"]).save("model")
    output = csifb("evaluate model down.npy --json")
    assert "nmse_db" not in json.loads(output.out)["results"][0]
    assert "NMSE is left out" in output.err


def test_the_report_stands_alone_and_users_text_stays_text(csifb, model):
    model.save("model")
    shutil.copy("down.npy", "=<script>.npy")
    results = json.loads(csifb("evaluate model --bits 40,200 --json --report out/here", "=<script>.npy").out)[
        "results"
    ]
    page = Path("out/here/index.html").read_text()
    assert "<script>" not in page
    assert "=&lt;script&gt;.npy" in page
    assert set(re.findall(r'src="(.{5})', page)) == {"data:"}
    assert all(Path("out/here", link).exists() for link in re.findall(r'href="(.*?)"', page))
    with Path("out/here/results.csv").open() as file:
        assert [float(row["sgcs"]) for row in csv.DictReader(file)] == pytest.approx(
            [row["sgcs"] for row in results] + [1]
        )


def test_inspect_accounts_for_every_byte(csifb, model):
    model.save("model")
    facts = json.loads(csifb("inspect model --json").out)
    assert sum(facts["section_bytes"].values()) == facts["file_bytes"] == Path("model").stat().st_size
    assert [row["bits"] for row in facts["lengths"]][-2:] == [100, 200]
    assert model.fingerprint in csifb("inspect model").out


def test_demo_reports_both_codecs(csifb):
    table, progress = csifb("demo --samples 100 --array 4x2 --subcarriers 24 --max-bits 256")
    assert re.findall(r"^ *(\w+) +256 +-[\d.]+ +-\d", table, re.MULTILINE) == ["pca", "adaptive"]
    assert re.findall(r"^ *(.+?) +113 +0\.\d", table, re.MULTILINE) == ["adaptive", "Type II"]
    ((held, predicted),) = re.findall(r"30 km/h +111 +(\S+) +(\S+)", table)
    assert float(predicted) > float(held) + 0.05
    assert 32 <= float(re.search(r"by need +319 +(\S+)", table)[1]) < 319
    assert len(progress.splitlines()) == 8  # a log gets one line for each stage of the bar
    legend = table.split("\n\n")[-3]
    for headings in re.findall(r"(.*)\n-[- ]+\n", table):
        for heading in re.split(r"  +", headings.strip()):
            assert re.search(rf"^(\w+, )?{heading.removeprefix('with ').split()[0]}", legend, re.MULTILINE)
    assert table.endswith(f"{EXAMPLES['evaluate'][0]}\n")


def test_the_wrong_model_is_refused(csifb):
    csifb("encode model down.npy -o feedback --bits 64")
    trained(eta=1).save("other")
    assert "the model that encoded it" in csifb("decode other feedback -o out.npy", status=1).err
    assert not Path("out.npy").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train up.npy -o up.npy --array 4x2", "is the input"),
        ("train up.npy -o link --array 4x2", "is the input"),
        ("encode model up.npy -o ./model --bits 8", "is the input"),
        ("train up.npy -o absent/model --array 4x2", "folder that exists"),
        ("train up.npy -o new --array eight", "8x8"),
        ("train up.npy -o new --array 5x5", "25 antennas"),
        ("encode model up.npy -o new --bits 201", "from 1 to 200"),
        ("encode up.npy model -o new --bits 8", "not a csifb model"),
        ("evaluate model model", "order of the arguments"),
        ("evaluate model up.npy --bits 8;9", "512,1024"),
        ("evaluate model down.npy --report model", "cannot make the folder"),
        ("simulate -o new.txt", ".npy, .mat or .h5"),
        ("simulate -o new.npy --array 64x64", "limits"),
    ],
)
def test_mistakes_get_one_line_and_change_nothing(csifb, command, message):
    Path("link").symlink_to("up.npy")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    last_line = csifb(command, status=1).err.splitlines()[-1]
    assert last_line.startswith("error: ")
    assert message in last_line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("name", ["h.npy", "h.mat", "h.h5"])
def test_a_full_disk_leaves_the_old_file_whole(tmp_path, name):
    pytest.importorskip("resource")
    (tmp_path / name).write_bytes(b"old")
    code = f"""
import resource, sys
from csifb_trainer._cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
sys.stderr = sys.stdout
try:
    main("simulate -o {name} --samples 10".split())
except SystemExit as stop:
    print("status", stop.code)
"""
    assert re.fullmatch(
        rf"(Simulating\n)?error: cannot write {name}.*\nstatus 1\n", run_python(code, cwd=tmp_path)
    )
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {name: b"old"}


def test_evaluate_points_out_antennas_in_the_other_order(csifb):
    np.save("turned.npy", uplink().reshape(-1, 4, 2, 24).swapaxes(1, 2))
    warning = csifb("evaluate model turned.npy --bits 8 --axes sample,antenna,antenna,subcarrier").err
    assert "fit a 2x4 array clearly better" in warning


def test_help_imports_no_heavy_library():
    code = """
import contextlib, sys
from csifb_trainer._cli.main import app, main
for command in ["", *(command.callback.__name__ for command in app.registered_commands)]:
    with contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
print({"h5py", "matplotlib", "numba", "numpy", "scipy", "sklearn"} & sys.modules.keys())
"""
    output = run_python(code, NO_COLOR="1")
    assert output.count("Usage:") >= 8
    assert output.endswith("set()\n")


def test_a_command_imports_only_what_it_needs(csifb, tmp_path):
    code = """
import contextlib, sys
from csifb_trainer._cli.main import main
for command in "simulate -o h.npy --samples 2", "encode model down.npy -o f --bits 8":
    with contextlib.suppress(SystemExit):
        main(command.split())
print({"h5py", "matplotlib", "scipy.io", "sklearn"} & sys.modules.keys())
"""
    assert run_python(code, cwd=tmp_path) == "set()\n"
    assert Path("f").exists()


@pytest.mark.parametrize("package", [csifb_kernel, csifb_trainer])
def test_every_public_name_loads(package):
    assert set(package.__all__) <= set(dir(package))
    assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__
    assert not hasattr(package, "absent")


def test_noise_leaves_given_layers_in_their_order(csifb):
    layers = plain_layers(moving()[:, 0], 4, 2)
    panel_model().save("model")
    np.save("layers.npy", layers)
    csifb("encode model layers.npy -o feedback --bits 600 --rank 2 --snr-db 10")
    csifb("decode model feedback -o decoded.npy")
    assert likeness(layers, np.load("decoded.npy")) > 0.85
