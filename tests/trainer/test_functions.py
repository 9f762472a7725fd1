"""`evaluate` from Python, with users' functions as schemes, and the public Type II."""

import csv
import json
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest

from csifb_kernel import CsifbError
from csifb_trainer import evaluate, read_channels, sgcs, throughput, type2
from csifb_trainer._channels.blocks import normalise
from csifb_trainer._cli.main import main
from csifb_trainer._evaluation import report, scores
from csifb_trainer._evaluation.charts import build_charts
from csifb_trainer._evaluation.schemes import round_trip_of
from tests.support import KINDS, PANEL, downlink, import_extra, moving, panel_model, trained


def uncoded(estimates, bits, rank):
    return estimates if rank is None else estimates[:, :rank]


def wrapped(model):
    return lambda estimates, bits, rank: round_trip_of(model, rank)(estimates, bits)


def users():
    return moving()[:4, :5, :2]


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def assert_same(rows, others):
    for row, other in zip(rows, others, strict=True):
        for key in ("bits", "nmse_db", "sgcs", "sgcs_by_layer", "throughput", "sum_rate"):
            assert row.get(key) == pytest.approx(other.get(key), abs=1e-3), key


def test_it_returns_what_the_command_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    panel_model().save("model")
    np.save("users.npy", users())
    options = {"rank": np.int64(2), "snr_db": 10.0, "seed": 3, "loss": 0.2, "ahead": 1, "refresh": 3}
    options |= {"max_error": 0.2, "timing_offset": 1.0, "snr_spread_db": 2.0, "phase_seed": 4, "subband": 2}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    axes = "--axes=sample,report,ue_antenna,antenna,subcarrier"
    with pytest.raises(SystemExit):
        main(
            [
                "evaluate",
                "model",
                "users.npy",
                axes,
                "--bits=120",
                "--stream",
                "--against=type2",
                "--json",
                *flags,
            ]
        )
    found = evaluate(
        panel_model(), users(), np.array([120]), stream=True, against={"type2": "type2"}, **options
    )
    assert found == json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("rank", [None, 2])
def test_a_function_gets_the_noise_predictor_and_losses_of_a_model(rank):
    model = panel_model() if rank else panel_model(None)
    options = {"bits": [64, 128], "rank": rank, "snr_db": 10, "loss": 0.3, "ahead": 1}
    beside = evaluate(model, users(), against={"mine": wrapped(model)}, **options)
    assert_same(beside["against"]["mine"], beside["results"])
    assert beside["against"]["mine"][1]["bits_to_match"] == pytest.approx(128, abs=1)
    alone = evaluate(wrapped(model), users(), array=PANEL, **options)
    for key in ("results", "held"):
        assert_same(alone[key], beside[key])


def test_a_function_keeps_its_lengths_while_a_baseline_streams_by_need():
    against = {"model": panel_model()}
    found = evaluate(uncoded, users(), 200, against=against, stream=True, max_error=0.2)
    assert found["results"][0]["mean_bits"] == 200 > found["against"]["model"][0]["mean_bits"]
    assert "uncoded cannot stream, so it sends separate reports." in found["notes"]
    assert not {"separate", "fixed"} & found.keys()


def test_a_function_may_scale_its_layers_and_overwrite_its_input():
    def careless(estimates, bits, rank):
        estimates *= 1e-4
        return estimates[:, :rank]

    found = evaluate(careless, users(), [8, 16], rank=1, snr_db=10, against={"tidy": uncoded})
    assert_same(found["results"], found["against"]["tidy"])


def test_a_function_may_return_a_tensor_that_needs_gradients():
    torch = import_extra("torch")
    gain = torch.tensor(0.9, requires_grad=True)
    (row,) = evaluate(lambda h, *_: gain * torch.from_numpy(h), downlink(), 8)["results"]
    assert row["nmse_db"] == pytest.approx(-20, abs=1e-3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda h: h[:, 0], r"returned the shape \(40, 24\).*here \(40, 8, 24\)"),
        (lambda h: h * np.nan, "returned NaN"),
        (lambda h: h.astype(complex) * 1e300, "returned NaN or infinity"),
        (lambda h: None, "holds object"),
    ],
)
def test_a_bad_output_names_the_scheme_and_the_length(spoil, message):
    against = {"mine": lambda h, bits, _: spoil(h) if bits == 64 else h}
    with pytest.raises(CsifbError, match=f"'mine' at 64 bits {message}"):
        evaluate(uncoded, downlink(), [32, 64], against=against)


def test_a_functions_own_error_and_a_wrong_scale_name_it_too():
    with pytest.raises(KeyError) as raised:
        evaluate(lambda h, bits, rank: {}[bits], downlink(), 8)
    assert "'<lambda>' at 8 bits" in raised.value.__notes__[0]
    with pytest.warns(UserWarning, match="'loud' at 8 bits returned channels at another scale"):
        evaluate(uncoded, downlink(), 8, against={"loud": lambda h, *_: 100 * h})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cell.csifb"}, "Model.load"),
        ({"against": {"other": 3}}, "other is .* a function of"),
        ({"against": ["type2"]}, "gives each baseline a name"),
        ({"against": {"type2": "type2"}}, "Type II needs the panel"),
        ({"ahead": 1}, "the predictor needs the panel"),
        ({"ahead": "1", "model": trained}, "ahead must be a number"),
        ({"array": (3, 2)}, "true size"),
        ({"bits": None}, "add bits="),
        ({"bits": []}, "add bits="),
        ({"bits": "64"}, "whole number"),
        ({"bits": [64.5]}, "whole number"),
        ({"rank": 2}, "1 UE"),
        ({"seed": -1}, "seed"),
        ({"subband": 0}, "subband"),
        ({"channels": "down.npy"}, "read_channels"),
        ({"report": 3}, "path"),
        ({"model": "type2", "array": (4, 2), "bits": 8}, "for type2, each of bits"),
        ({"model": panel_model}, "same antennas and subcarriers"),
    ],
)
def test_mistakes_name_their_remedy(options, message):
    if callable(options.get("model")):
        options = options | {"model": options["model"]()}
    with pytest.raises(CsifbError, match=message):
        evaluate(**{"model": uncoded, "channels": downlink(), "bits": 64} | options)


def test_the_public_type2_and_metrics_give_the_figures_of_evaluate():
    channels = normalise(moving()[:, 0])
    (row,) = evaluate("type2", channels, 120, rank=2, array=PANEL)["results"]
    layers = type2(1e-20 * channels, 120, rank=2, array=PANEL)
    assert sgcs(channels, layers).mean(axis=(0, 2)) == pytest.approx(row["sgcs_by_layer"], abs=2e-3)
    assert throughput(channels, layers).mean() == pytest.approx(row["throughput"], abs=0.02)
    as_function = evaluate(partial(type2, array=PANEL), channels, 120, rank=2)
    assert as_function["results"][0]["sgcs"] == pytest.approx(row["sgcs"], abs=2e-3)
    assert type2(channels[:, 0], 120, array=PANEL).shape == channels[:, 0].shape
    for bad, message in ((channels[:, :, :8], "16 antennas"), (channels * np.nan, "not finite")):
        with pytest.raises(CsifbError, match=message):
            type2(bad, 120, array=PANEL)


def test_a_function_is_in_the_report_and_its_name_stays_text(tmp_path):
    name, against = "=<b>$\\x^$--> {0}", {"type2": "type2", "silent": lambda h, *_: 0 * h}
    evaluate(uncoded, downlink(), 64, array=(4, 2), against={name: uncoded} | against, report=tmp_path)
    assert "<b>" not in (tmp_path / "index.html").read_text(encoding="utf-8")
    own, other, standard, _, _ = read_csv(tmp_path / "results.csv")
    assert (own["feedback"], other["feedback"]) == ("uncoded", f"'{name}")
    assert int(standard["used_bits"]) < int(own["used_bits"]) == 64
    assert read_csv(tmp_path / "same_quality.csv")[0]["against"] == f"'{name}"
    assert "throughput (bit/s/Hz)" in read_csv(tmp_path / "throughput_by_bits.csv")[0]
    drawing = ElementTree.parse(tmp_path / "sgcs_by_bits.svg")
    assert drawing.getroot().tag.endswith("svg") and not drawing.findall(".//{*}b")


def test_the_report_never_replaces_the_channels(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "build_charts", lambda *_: [])  # which take seconds to draw
    with (tmp_path / "results.csv").open("wb") as file:
        np.save(file, downlink())
    with pytest.raises(CsifbError, match="is the input"):
        evaluate(uncoded, read_channels(tmp_path / "results.csv", shape=(8, 24)), 8, report=tmp_path)
    assert list(tmp_path.iterdir()) == [tmp_path / "results.csv"]


def test_a_colour_means_one_scheme_in_every_chart():
    against = {"type2": "type2", "mine": uncoded}
    evaluation = scores.evaluate(trained(**KINDS["pca"]), downlink(), [64, 128], against=against)
    looks = {
        (series.scheme, line.get_color())
        for chart in build_charts(evaluation, evaluation.named("pca"))
        for series, line in zip(chart.series, chart.draw().axes[0].lines, strict=True)
    }
    schemes, colours = map(set, zip(*looks, strict=True))
    assert len(looks) == len(schemes) == len(colours) == 4
