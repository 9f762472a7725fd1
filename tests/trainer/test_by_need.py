"""`--max-error` in `encode` and `evaluate`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from csifb_kernel import CsifbError, Decoder, Encoder, Predictor
from csifb_kernel._format.feedback import Feedback
from csifb_trainer import nmse
from csifb_trainer._channels.blocks import normalise
from csifb_trainer._channels.sending import Sender, Sending
from csifb_trainer._cli.main import main
from csifb_trainer._evaluation.scores import evaluate
from tests.support import KINDS, downlink, moving, panel_model, trained


@pytest.fixture
def csifb(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds moving users and their precoder model."""
    monkeypatch.chdir(tmp_path)
    np.save("moving.npy", moving())
    panel_model().save("model")

    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        output = capsys.readouterr()
        assert stop.value.code == status, output.err
        return output

    return run


def by_need(model, channels, bits, max_error):
    """The lengths and the decoded channels, from the library."""
    ue, decoder = Encoder(model).reporter(), Decoder(model)
    reports = [ue.report(h, bits, max_error=max_error) for h in channels]
    return [one.bits for one in reports], np.array([decoder.decode(*one[:2]) for one in reports])


def test_encode_does_what_a_reporter_does(csifb, model):
    model.save("model")
    np.save("down.npy", downlink())
    lengths, decoded = by_need(model, downlink(), 197, 0.1)
    said = csifb("encode model down.npy -o feedback --bits 197 --max-error 0.1").err
    assert f"40 payloads of {min(lengths)} to {max(lengths)} bits, {np.mean(lengths):.1f} on average" in said
    assert Feedback.load("feedback").lengths.tolist() == lengths
    assert "Wrote 40 channels" in csifb("decode model feedback -o decoded.npy").err
    assert_array_equal(np.load("decoded.npy"), decoded)


def test_encode_predicts_and_streams_layers_through_a_gap(csifb):
    users, model = moving()[:3].copy(), panel_model()
    users[1, 4] = 0
    np.save("gaps.npy", users)
    csifb(
        "encode model gaps.npy -o feedback --bits 600 --max-error 0.1 --rank 2 --stream --ahead 1 --skip-bad"
    )
    csifb("decode model feedback -o layers.npy")
    for reports, layers in zip(users, np.load("layers.npy"), strict=True):
        predictor, bs = Predictor(model, 4, 1), Decoder(model).stream()
        ue = Encoder(model).reporter(4, stream=True)
        for h, decoded in zip(reports, layers, strict=True):
            if h.any():
                future = predictor.update(h)
            else:
                predictor.skip()
            report = ue.report(future, 600, rank=2, max_error=0.1)
            assert_array_equal(decoded, bs.decode(report.payload, report.bits, rank=2))


def test_each_ue_antenna_has_a_stream_of_its_own(csifb):
    model = panel_model(None)
    model.save("model")
    csifb("encode model moving.npy -o feedback --bits 600 --max-error 0.05 --stream")
    csifb("decode model feedback -o decoded.npy")
    ue, bs = Encoder(model).reporter(stream=True), Decoder(model).stream()
    expected = [bs.decode(*ue.report(h, 600, max_error=0.05)[:2]) for h in moving()[5, :, 2]]
    assert_array_equal(np.load("decoded.npy")[5, :, 2], expected)


def test_a_refresh_is_that_of_a_plain_stream():
    encoder, h = Encoder(panel_model()), moving()[0, 0]
    sender = Sender(Sending(encoder, 1, stream=True, refresh=3, max_error=0.02), h.shape)
    for count in range(8):
        bs = Decoder(panel_model()).stream()
        try:
            bs.decode(*sender.send(h, 600), rank=1)
        except CsifbError:
            assert count % 3
        assert bs.in_step == (count % 3 == 0)


def test_a_target_that_no_report_meets_gives_a_file_of_one_length(csifb):
    assert (
        "of 40 bits" in csifb("encode model moving.npy -o feedback --bits 40 --max-error 1e-9 --rank 1").err
    )
    assert Path("feedback").read_bytes()[8] == 2


@pytest.mark.parametrize("target", ["0", "1", "-10", "nan", "inf"])
@pytest.mark.parametrize(
    "command", ["encode absent absent -o new --bits 64", "evaluate absent absent --report new"]
)
def test_a_bad_target_is_refused_first(csifb, command, target):
    assert "between 0 and 1" in csifb(f"{command} --max-error {target}", status=1).err
    assert not Path("new").exists()


@pytest.mark.parametrize(("option", "message"), [("--rank 1", "precoder"), ("--stream", "no streams")])
def test_what_pca_lacks_is_refused_in_the_words_of_the_command(csifb, option, message):
    trained(**KINDS["pca"]).save("model")
    np.save("down.npy", downlink().reshape(10, 2, 2, *downlink().shape[1:]))
    for command in ("encode model down.npy -o feedback", "evaluate model down.npy"):
        refusal = csifb(f"{command} --bits 64 --max-error 0.1 {option}", status=1).err
        assert message in refusal
        assert "ue_antennas" not in refusal


@pytest.mark.parametrize("kind", ["pca", "adaptive"])
def test_evaluate_gives_the_mean_length_and_the_fixed_ones_that_match(kind):
    model, truth = trained(**KINDS[kind]), normalise(downlink())
    lengths, decoded = by_need(model, truth, model.max_bits, 0.2)
    (row,) = evaluate(model, truth, max_error=0.2).summary()["results"]
    assert row["mean_bits"] == pytest.approx(np.mean(lengths), rel=0.01)
    assert row["nmse_db_p5"] == pytest.approx(10 * np.log10(np.percentile(nmse(truth, decoded), 95)), abs=0.1)
    matches = [row["fixed_bits_for_mean"], row["fixed_bits_for_p5"]]
    for_mean, for_p5 = evaluate(model, truth, matches, max_error=0.2).summary()["fixed"]
    assert for_mean["nmse_db"] == pytest.approx(row["nmse_db"], abs=0.5)
    assert for_p5["nmse_db_p5"] == pytest.approx(row["nmse_db_p5"], abs=0.7)
    assert for_p5["mean_bits"] > row["mean_bits"]


def test_lost_reports_count_towards_the_mean_length():
    kept, lossy = (
        evaluate(panel_model(), moving(), max_error=0.1, loss=loss).needs()[0] for loss in (0, 0.5)
    )
    assert lossy["mean_bits"] == kept["mean_bits"]
    assert lossy["sgcs_p5"] < kept["sgcs_p5"]


def test_evaluate_with_everything_at_once(csifb):
    users = moving()[:4].copy()
    users[1, 4] = np.nan
    np.save("gaps.npy", users)
    command = "evaluate model gaps.npy --max-error 0.1 --bits 150,600 --rank 2 --stream --ahead 1 --loss 0.2"
    summary = json.loads(csifb(f"{command} --skip-bad --against type2 --json --report report").out)
    short, long = summary["results"]
    assert summary["max_error"] == 0.1
    assert short["mean_bits"] <= 150 and short["mean_bits"] < long["mean_bits"] < 600
    assert summary["separate"][1]["mean_bits"] < summary["fixed"][1]["mean_bits"] == 600

    def table(name):
        return list(csv.DictReader(Path("report", f"{name}.csv").read_text().splitlines()))

    assert [float(row["mean_bits"]) for row in table("by_need")] == [short["mean_bits"], long["mean_bits"]]
    spread = [
        float(row["report length (bits)"])
        for row in table("length_cdf")
        if row["series"] == "model, 600 bits"
    ]
    assert len(spread) == 4 * 9 - 1
    assert np.mean(spread) == pytest.approx(long["mean_bits"])
    page = Path("report/index.html").read_text()
    assert all(
        words in page for words in ("Lengths by need", "error of 0.1", "Distribution of report length")
    )


def test_only_a_target_adds_to_the_output(csifb):
    assert "fixed, same 5th percentile" in csifb("evaluate model moving.npy --max-error 0.1").out
    plain = "".join(csifb(f"evaluate model moving.npy --bits 64 {option}").out for option in ("", "--json"))
    assert not any(word in plain for word in ("mean", "percentile", "p5", "fixed", "max_error"))
