"""`evaluate` against the protocol written out by hand."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_trainer import simulate
from csifb_trainer._channels.blocks import TESTING, normalise, observe
from csifb_trainer._channels.eigenvectors import holds_layers
from csifb_trainer._channels.receiver import Receiver
from csifb_trainer._cli.main import main
from csifb_trainer._evaluation import conditions, schemes, type2
from csifb_trainer._evaluation.conditions import Conditions, sample_of
from csifb_trainer._evaluation.curves import Curve, Point, bits_for, measure
from csifb_trainer._evaluation.layers import leading_layers, squared_cosines, throughput
from csifb_trainer._evaluation.scores import evaluate
from csifb_trainer._files.writer import write_channels
from tests.support import (
    ARRAY,
    FROZEN,
    KINDS,
    PANEL,
    downlink,
    error_db,
    gaussian,
    moving,
    panel_model,
    round_trip,
    trained,
)


def uncoded(channels, **options):
    """The estimates themselves, as the one point of a measured curve."""
    rules = Conditions([8], **options)
    point = Point(rules, 8)
    points = {point: lambda h, arrived: schemes._held(h[arrived.ravel()], arrived)}
    measure([Curve(points, rules, whole_channels=True)], channels)
    return point


def against_type2(channels, lengths, array=ARRAY, **options):
    """Type II's rows, and that of perfect knowledge."""
    curve = schemes.type_ii(array, sample_of(channels), Conditions(lengths, **options))
    perfect = measure([curve], channels)
    return curve.rows(), perfect.summary()


def two_antennas():
    return normalise(downlink().reshape(20, 2, 8, 24))


def drifting(reports=6):
    """Users whose channels turn slowly into other users'."""
    angles = 0.08 * np.arange(reports)[:, None, None, None]
    return normalise(np.cos(angles) * two_antennas()[:10, None] + np.sin(angles) * two_antennas()[10:, None])


def read_csv(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def csifb(tmp_path, monkeypatch, capsys):
    """Run `evaluate` in a folder that holds down.npy, moving.h5 and a model of each kind."""
    monkeypatch.chdir(tmp_path)
    np.save("down.npy", downlink())
    write_channels(Path("moving.h5"), drifting().shape, [drifting()])
    for kind, settings in KINDS.items():
        trained(**settings).save(kind)

    def run(command, *more, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["evaluate", *command.split(), *more])
        output = capsys.readouterr()
        assert stop.value.code == status, output.err
        return json.loads(output.out) if "--json" in command and not status else output

    return run


def test_impairments_are_part_of_the_truth(csifb):
    impairments = "--snr-db 10 --timing-offset 3 --snr-spread-db 5 --phase-seed 2"
    summary = csifb(f"pca down.npy --bits 200 --json {impairments}")
    ((truth, noisy),) = observe(downlink(), 10, 0, TESTING, receiver=Receiver(3, 5, 2))
    expected = error_db(truth, round_trip(trained(**KINDS["pca"]), noisy, 200))
    assert summary["results"][0]["nmse_db"] == pytest.approx(expected, abs=1e-3)
    assert (summary["timing_offset"], summary["snr_spread_db"], summary["phase_seed"]) == (3, 5, 2)


def test_without_a_rank_each_live_ue_antenna_is_a_sample():
    channels = two_antennas() * np.array([1, 5])[:, None, None]
    channels[-1, 1] = 0
    model = trained(**KINDS["adaptive"])
    split, flat = (evaluate(model, h, [64], snr_db=10).summary() for h in (channels, downlink()[:-1]))
    assert split["samples"] == 39
    assert split["results"][0]["nmse_db"] == pytest.approx(flat["results"][0]["nmse_db"], abs=0.01)


def test_type2_is_scored_by_layer_at_its_best_setting():
    channels = normalise(moving()[:, 0, :2])
    (none, row), perfect = against_type2(channels, [20, 100], PANEL, rank=2)
    assert (none["bits"], none["combination"], none["used_bits"]) == (20, None, None)
    truth = leading_layers(channels, 4, 2)
    tries = [type2.quantised(one, truth) for one in type2.legal_codebooks(PANEL, 22, 4, 2) if one.bits <= 100]
    best = max(tries, key=lambda layers: squared_cosines(truth, layers).mean())
    cosines, layers = squared_cosines(truth, best), best.repeat(4, axis=3)[..., :22]
    assert row["sgcs_by_layer"] == pytest.approx(cosines.mean(axis=(0, 2)), abs=1e-3)
    assert row["sgcs"] == pytest.approx(np.mean(row["sgcs_by_layer"]))
    assert row["throughput"] == pytest.approx(throughput(channels, layers, 0).mean(), abs=1e-2)
    assert row["throughput"] < perfect["throughput"]
    assert row["used_bits"] <= row["bits"] == 100


def test_settings_of_one_size_all_compete():
    rules = Conditions([62], rank=1)
    curve = schemes.type_ii(
        (16, 2), simulate(8, array=(16, 2), num_subcarriers=52, cross_polarised=True, ue_antennas=2), rules
    )
    assert [point.bits for point in curve.points][:4] == [35, 50, 62, 62]


@pytest.mark.parametrize("array", [PANEL, (4, 4)])
def test_type2_scores_the_same_with_the_polarisation_running_fastest(array):
    channels = moving()[:, 0]
    reordered = channels[:, :, np.arange(16).reshape(2, 8).T.ravel()]
    (usual,), _ = against_type2(channels, [60], PANEL, rank=1)
    (found,), _ = against_type2(reordered, [60], array, rank=1)
    assert (found["panel"], found["port_order"]) == ((4, 2), ("column", "row", "polarisation"))
    for key in ("sgcs", "throughput", "rho"):
        assert found[key] == pytest.approx(usual[key], abs=1e-3)


def test_the_port_order_and_r_are_stated(csifb):
    panel_model().save("panel")
    np.save("turned.npy", moving()[:, 0][:, :, np.arange(16).reshape(2, 4, 2).swapaxes(1, 2).ravel()])
    summary = csifb("panel turned.npy --rank 2 --bits 48 --against type2 --json")
    (row,) = summary["against"]["type2"]
    assert (row["port_order"], row["precoders_per_subband"]) == (["polarisation", "row", "column"], 2)
    assert "polarisation, row, column" in summary["notes"][-1]


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize(("snr_db", "tolerance"), [(None, 0.002), (15, 0.02)])
def test_type2_codes_given_layers_like_the_channels_that_they_came_from(rank, snr_db, tolerance):
    channels = moving()[:, 0]
    (raw,), _ = against_type2(channels, [120], PANEL, rank=rank)
    layers = leading_layers(channels, 4, 3)
    (given,), _ = against_type2(layers, [120], PANEL, rank=rank, subband=1, snr_db=snr_db)
    assert given["sgcs_by_layer"] == pytest.approx(raw["sgcs_by_layer"], abs=tolerance)


def test_noisy_layers_are_still_layers_and_the_notes_say_so():
    layers = leading_layers(moving()[:, 0], 4, 2).repeat(4, axis=3)[..., :22]
    (trial,) = Conditions([], snr_db=10, rank=2).trials(layers)
    assert holds_layers(trial.estimates).all()
    assert error_db(trial.truth, trial.estimates) == pytest.approx(-10.4, abs=0.5)

    def notes(channels, **options):
        return " ".join(evaluate(panel_model(), channels, [64], **options).notes)

    assert "made orthogonal again" in notes(layers, snr_db=10)
    assert "taken as layers" in notes(layers) and "noise" not in notes(layers)
    assert "taken as layers" not in notes(moving()[:, 0], snr_db=10)


def test_a_channel_that_only_looks_like_layers_is_scored_as_a_channel():
    channels = normalise(moving()[:, 0, :2])
    channels[0] = leading_layers(channels[:1], 4, 2).repeat(4, axis=3)[0, ..., :22] * [[[1]], [[1.02]]]
    (trial,) = Conditions([], snr_db=10, rank=1).trials(channels)
    assert holds_layers(channels)[0] and not holds_layers(trial.estimates)[0]
    assert squared_cosines(trial.layers[0, 0], channels[0, 1, :, ::4]) == pytest.approx(1, abs=1e-3)
    assert "taken as layers" not in " ".join(evaluate(panel_model(), channels, [64]).notes)


def test_a_layer_that_no_channel_has_is_null():
    (row,), _ = against_type2(np.ones((3, 2, 8, 24), complex), [200], snr_db=20, rank=2)
    assert row["sgcs_by_layer"] == [pytest.approx(1, abs=0.02), None]
    assert row["sgcs"] == row["sgcs_by_layer"][0]


def test_a_lost_report_leaves_the_last_one_in_any_block_size(monkeypatch):
    # Every report is orthogonal to the others, so one that is stale has an NMSE of exactly 2.
    channels = np.broadcast_to(np.eye(8, dtype=complex)[:, None, :, None], (200, 8, 1, 8, 4))
    nmse = uncoded(channels, loss=0.25)["nmse"]
    assert set(np.round(nmse, 5).ravel()) == {0, 2}
    assert not nmse[:, 0].any()
    assert nmse[:, 1:].mean() / 2 == pytest.approx(0.25, abs=0.03)
    monkeypatch.setattr(conditions, "_BLOCK_ENTRIES", 7 * channels[0].size)
    np.testing.assert_array_equal(uncoded(channels, loss=0.25)["nmse"], nmse)


def test_layers_come_from_all_ue_antennas(csifb):
    summary = csifb("precoder moving.h5 --rank 2 --json")
    assert [row["bits"] for row in summary["results"]] == [48, 50, 100, 200]
    model, truth = trained(**KINDS["precoder"]), drifting().reshape(-1, 2, 8, 24)
    layers = Decoder(model).decode_batch(Encoder(model).encode_batch(truth, 200, rank=2), 200, rank=2)
    cosines = squared_cosines(leading_layers(truth, 5, 2), layers[..., ::5])
    assert summary["results"][-1]["sgcs_by_layer"] == pytest.approx(cosines.mean(axis=(0, 2)), abs=2e-3)
    assert summary["results"][-1]["throughput"] == pytest.approx(
        throughput(truth, layers, 0).mean(), abs=0.01
    )
    assert csifb("precoder moving.h5 --bits 64 --json") == csifb(
        "precoder moving.h5 --bits 64 --rank 1 --json"
    )


@pytest.mark.parametrize("kind", ["adaptive", "precoder"])
def test_a_stream_gains_from_its_second_report_on(csifb, kind):
    summary = csifb(f"{kind} moving.h5 --bits 64 --stream --against pca --json --report out")
    (streamed,), (separate,) = summary["results"], summary["separate"]
    assert streamed["sgcs"] > separate["sgcs"] + 0.02
    assert separate["bits_to_match"] > 64 > separate["model_bits_to_match"]
    (alone,) = csifb(f"{kind} moving.h5 --bits 64 --against pca --json")["results"]
    assert {key: separate[key] for key in alone} == alone
    assert "pca cannot stream, so it sends separate reports." in summary["notes"]
    own = [row for row in read_csv("out/gain_by_report.csv") if row["series"] == f"{kind}, 64 bits"]
    assert [row["report"] for row in own] == list("123456")
    first, *later = (float(list(row.values())[-1]) for row in own)
    assert abs(first) < min(later) / 3


@pytest.mark.parametrize(
    ("options", "sources"),
    [
        ({}, [0, 1, 1, 3, 4, 5]),
        ({"refresh": 4}, [0, 1, 1, 1, 4, 5]),
        ({"refresh": 9}, [0, 1, 1, 1, 1, 1]),
        ({"unacknowledged": True}, [0, 1, 1, 1, 1, 1]),
    ],
)
def test_after_a_loss_a_version_2_stream_waits_for_an_intra_report(options, sources):
    model = Model.load(FROZEN / "v2-adaptive.csifb")
    first, second = np.load(FROZEN / "channels.npy")[:2]
    reports = normalise(np.array([first + 0.03 * at * second for at in range(6)]))
    *_, longest = schemes.of_model(model, Conditions([], stream=True, **options)).points.values()
    held = longest(reports, np.arange(6)[None] != 2)
    assert [next(at for at in range(6) if np.allclose(held[at], one, atol=1e-5)) for one in held] == sources
    assert error_db(reports[sources], held) < -8


@pytest.mark.parametrize(
    ("flag", "sentence"), [("", "UE learns of it"), ("--unacknowledged", "never learns")]
)
def test_only_an_unacknowledged_stream_is_never_reset(csifb, flag, sentence):
    summary = csifb(f"adaptive moving.h5 --bits 64 --stream --loss 0.3 {flag} --json --report out")
    assert (summary["unacknowledged"], summary["refresh"]) == (bool(flag), None)
    assert sentence in Path("out/index.html").read_text(encoding="utf-8")

    model, held = trained(**KINDS["adaptive"]), []
    (trial,) = Conditions([64], loss=0.3).trials(drifting())
    for reports, arrivals in zip(trial.estimates.reshape(-1, 6, 8, 24), trial.arrived, strict=True):
        ue, base_station = Encoder(model).stream(), Decoder(model).stream()
        for report, arrived in zip(reports, arrivals, strict=True):
            payload = ue.encode(report, 64)
            held.append(base_station.decode(payload, 64) if arrived else held[-1])
            if not arrived:
                base_station.lost()
            if not (arrived or flag):
                ue.reset()
    assert summary["results"][0]["nmse_db"] == pytest.approx(error_db(trial.column, held), abs=1e-3)


def test_baselines_have_rows_like_the_models_and_the_bits_to_match(csifb):
    summary = csifb("adaptive down.npy --bits 32,90 --json --against pca --against type2 --against adaptive")
    results, against = summary["results"], summary["against"]
    assert list(against) == ["pca", "type2", "adaptive"]
    assert all(results[0].keys() <= row.keys() for rows in against.values() for row in rows)
    alone = csifb("pca down.npy --bits 32,90 --json")["results"]
    assert [{key: row[key] for key in alone[0]} for row in against["pca"]] == alone
    assert [(row["bits_to_match"], row["model_bits_to_match"]) for row in against["adaptive"]] == [
        (32, 32),
        (90, 90),
    ]
    needed = against["pca"][0]["bits_to_match"]
    (matched,) = csifb(f"pca down.npy --bits {needed} --json")["results"]
    assert matched["nmse_db"] == pytest.approx(results[0]["nmse_db"], abs=0.4)
    assert [row["nmse_db"] for row in against["type2"]] == [None, None]


def test_a_baseline_without_the_length_has_nulls(csifb):
    summary = csifb("pca down.npy --bits 8,64 --json --against precoder --against type2")
    for short, long in summary["against"].values():
        assert (short["bits"], short["sgcs"], short["throughput"], short["model_bits_to_match"]) == (
            8,
            *[None] * 3,
        )
        assert 0.5 < long["sgcs"] <= 1
    assert re.search(r"8 +type2( +-){8}\n", csifb("pca down.npy --bits 8 --against type2").out)


def test_bits_for_a_quality_are_interpolated_only_where_every_length_is_allowed():
    errors = [(50, -3.0), (100, -5.0), (200, -9.0)]
    assert [bits_for(error, errors, fixed_sizes=False) for error in (-1, -5, -7, -10)] == [50, 100, 142, None]
    assert [bits_for(error, errors, fixed_sizes=True) for error in (-1, -5, -7, -10)] == [50, 100, 200, None]


def test_the_report_shows_every_baseline_and_their_names_stay_text(csifb):
    name = "=$\\x^$<b>{0}\u6a21"
    Path("pca").rename(name)
    csifb("adaptive down.npy --bits 64,200 --report out --against type2 --against", name)
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert "Bits for the same quality" in page
    assert [row["feedback"] for row in read_csv("out/results.csv")] == [
        "adaptive",
        "type2",
        f"'{name}",
    ] * 2 + [""]
    assert len(read_csv("out/same_quality.csv")) == 4
    for path in set(Path("out").glob("*_*.csv")) - {Path("out/same_quality.csv")}:
        shown = {row["series"].split(",")[0] for row in read_csv(path)} - {"perfect"}
        assert shown == {"adaptive", f"'{name}"} | (set() if "nmse" in path.name else {"type2"}), path


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("pca down.npy --against typeII", "a model file, or type2"),
        ("pca down.npy --against other", "same antennas and subcarriers"),
        ("pca down.npy --against down.npy", "not a csifb model"),
        ("pca down.npy --loss 0.1", "several reports"),
        ("adaptive down.npy --stream", "several reports"),
        ("pca moving.h5 --stream", "adaptive"),
        ("adaptive moving.h5 --refresh 4", "add --stream"),
        ("adaptive moving.h5 --loss 0.1 --unacknowledged", "add --stream"),
        ("adaptive moving.h5 --rank 2", "--subband"),
        ("precoder moving.h5 --rank 2 --against pca", "pca: this model reports whole channels"),
        ("precoder moving.h5 --rank 3", "2 UE"),
        ("precoder moving.h5 --rank 0", "rank"),
        ("precoder moving.h5 --rank 2 --bits 40", "48"),
        ("pca down.npy --loss 10", "as 0.1"),
        ("pca down.npy --loss nan", "as 0.1"),
        ("pca down.npy --snr-spread-db 5", "--snr-db"),
    ],
)
def test_mistakes_name_their_remedy(csifb, command, message):
    trained(subcarriers=12, max_bits=40).save("other")
    assert message in csifb(command, status=1).err.splitlines()[-1]


def test_a_set_without_a_whole_sequence_is_refused():
    channels = gaussian(2, 2, 2, 8, 24) * np.eye(2)[:, :, None, None]
    with pytest.raises(CsifbError, match="every UE antenna"):
        uncoded(channels)
