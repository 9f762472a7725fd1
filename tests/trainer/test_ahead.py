"""`--ahead` in `encode` and `evaluate`, against the predictor called by hand."""

import csv
import functools
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csifb_kernel import Decoder, Encoder, Predictor
from csifb_trainer import simulate
from csifb_trainer._channels.blocks import normalise
from csifb_trainer._channels.prediction import Prediction
from csifb_trainer._channels.receiver import Receiver
from csifb_trainer._cli.main import main
from csifb_trainer._evaluation import conditions
from csifb_trainer._evaluation.conditions import Conditions
from csifb_trainer._evaluation.scores import evaluate
from tests.support import ARRAY, KINDS, SUBCARRIERS, error_db, likeness, plain_layers, round_trip, trained


@functools.cache
def driving():
    size = {"array": ARRAY, "num_subcarriers": SUBCARRIERS, "ue_antennas": 2}
    return simulate(8, link="downlink", seed=1, reports=12, speed_kmh=20, **size)


def predicted(users, ahead):
    predictors = (Predictor(trained(**KINDS["pca"]), users.shape[2], ahead) for _ in users)
    return np.array([[one.update(h) for h in user] for one, user in zip(predictors, users, strict=True)])


@pytest.fixture
def csifb(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds driving.npy and a model of each kind."""
    monkeypatch.chdir(tmp_path)
    np.save("driving.npy", driving())
    for kind, settings in KINDS.items():
        trained(**settings).save(kind)

    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        output = capsys.readouterr()
        assert stop.value.code == status, output.err
        return json.loads(output.out) if "--json" in command else output

    return run


@pytest.mark.parametrize(
    ("kind", "flags", "ahead"), [("pca", "", 0.5), ("adaptive", "--stream", 0), ("precoder", "--rank 2", 2)]
)
def test_encode_reports_what_each_users_predictor_returns(csifb, kind, flags, ahead):
    np.save("future.npy", predicted(driving(), ahead))
    csifb(f"encode {kind} future.npy -o expected --bits 99 {flags}")
    csifb(f"encode {kind} driving.npy -o feedback --bits 99 {flags} --ahead {ahead}")
    assert Path("feedback").read_bytes() == Path("expected").read_bytes()


def test_a_scale_beyond_single_precision_is_predicted_too():
    tiny = driving().astype(np.complex128) * 1e-200
    assert error_db(predicted(driving(), 1), Prediction(trained(**KINDS["pca"]), 1).apply(tiny)) < -30


@pytest.mark.parametrize("ahead", [0, 2])
@pytest.mark.parametrize("kind", ["pca", "adaptive"])
def test_whole_channels_are_scored_against_the_later_channel(csifb, kind, ahead):
    summary = csifb(f"evaluate {kind} driving.npy --bits 200 --ahead {ahead} --json")
    users = normalise(driving().swapaxes(1, 2).reshape(16, 12, 1, 8, 24))
    truth, estimates = users[:, ahead:].reshape(-1, 8, 24), users[:, : 12 - ahead]
    for key, inputs in (("results", predicted(estimates, ahead)), ("held", estimates)):
        decoded = round_trip(trained(**KINDS[kind]), inputs.reshape(truth.shape), 200)
        assert summary[key][0]["nmse_db"] == pytest.approx(error_db(truth, decoded), abs=1e-3)
    assert (summary["ahead"], summary["samples"]) == (ahead, len(truth))


def test_layers_are_scored_against_the_later_layers(csifb):
    summary = csifb("evaluate precoder driving.npy --bits 200 --rank 2 --ahead 1 --json")
    model, inputs = trained(**KINDS["precoder"]), predicted(normalise(driving()), 1)[:, :-1]
    payloads = Encoder(model).encode_batch(inputs.reshape(-1, 2, 8, 24), 200, rank=2)
    layers = Decoder(model).decode_batch(payloads, 200, rank=2)
    truth = plain_layers(driving()[:, 1:], 5, 2).reshape(layers.shape)
    assert summary["results"][0]["sgcs"] == pytest.approx(
        likeness(truth[..., ::5], layers[..., ::5]), abs=2e-3
    )
    assert summary["perfect"]["sgcs"] == pytest.approx(1)


def test_without_it_nothing_is_held(csifb):
    summary = csifb("evaluate pca driving.npy --bits 64 --json")
    assert summary["ahead"] is None and "held" not in summary


def test_baselines_get_the_predictor_and_the_report_shows_its_gain(csifb):
    flags = "--bits 120 --snr-db 10 --stream --against type2 --against precoder"
    summary = csifb(f"evaluate precoder driving.npy {flags} --ahead 1 --json --report out")
    (own,), (held,), (separate,) = (summary[key] for key in ("results", "held", "separate"))
    (type2,), (same,) = summary["against"].values()
    assert same["sgcs"] == own["sgcs"]
    assert min(own["sgcs"], separate["sgcs"], type2["sgcs"]) > held["sgcs"] + 0.03
    assert held["bits_to_match"] is None
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert "no prediction" in page and "Gain from prediction" in page
    with Path("out/prediction_by_report.csv").open(encoding="utf-8") as file:
        gains = [float(row["SGCS gained"]) for row in csv.DictReader(file)]
    assert len(gains) == 11
    assert np.mean(gains) == pytest.approx(own["sgcs"] - held["sgcs"])
    assert "no prediction" not in Path("out/gain_by_report.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("how", [{}, {"stream": True}, {"stream": True, "unacknowledged": True}])
def test_a_lost_report_costs_the_base_station_and_not_the_predictor(how):
    model = trained(**KINDS["precoder"])
    whole, lossy = (evaluate(model, driving(), [120], ahead=1, loss=loss, **how) for loss in (0, 0.2))
    own, held = (curve.best[120]["sgcs"] for curve in (lossy.own, lossy.variants["held"]))
    assert held.mean() < own.mean() < whole.own.best[120]["sgcs"].mean()
    if not how:
        (trial,) = lossy.own.conditions.trials(driving())
        assert_array_equal(own[trial.arrived], whole.own.best[120]["sgcs"][trial.arrived])


def test_the_later_channel_has_the_estimates_timing_in_any_block_size(monkeypatch):
    still, prediction = driving()[:, :1].repeat(5, axis=1), Prediction(trained(**KINDS["pca"]), 2)
    (trial,) = Conditions([], rank=1, receiver=Receiver(2), prediction=prediction).trials(still)
    assert_allclose(trial.truth, trial.unpredicted, atol=1e-5)
    assert error_db(trial.truth[0], trial.truth[1]) > -10

    noisy = Conditions([], snr_db=10, rank=1, receiver=Receiver(2, 3), prediction=prediction)
    (trial,) = noisy.trials(still)
    monkeypatch.setattr(conditions, "_BLOCK_ENTRIES", 3 * still[0].size)
    assert_array_equal(np.concatenate([one.estimates for one in noisy.trials(still)]), trial.estimates)


@pytest.mark.parametrize("kind", KINDS)
def test_estimates_of_nothing_but_noise_are_still_reported(csifb, kind):
    summary = csifb(f"evaluate {kind} driving.npy --bits 64 --ahead 4 --snr-db -40 --json")
    assert 0 <= summary["results"][0]["sgcs"] < 0.5


def with_gaps():
    """Each user misses some reports, and one misses all. Returns the set, and which reports it has."""
    present = np.random.default_rng(0).random((8, 12)) > 0.2
    present[:, 3] = present[1, :2] = present[6] = False
    users = driving() * present[:, :, None, None, None]
    users[0, 3] = driving()[0, 3]
    users[0, 3, 1, 2, 3] = np.nan
    np.save("gaps.npy", users)
    return driving()[present.any(axis=1)], present[present.any(axis=1)]


def held_by_hand(user, present, ahead, stream):
    """What the base station holds at each instant, from the first report on."""
    model, held = trained(**KINDS["adaptive"]), {}
    ue, bs, predictor = Encoder(model), Decoder(model), Predictor(model, ahead=ahead or 0)
    ue, bs = (ue.stream(), bs.stream()) if stream else (ue, bs)
    for at, h in enumerate(user):
        if present[at]:
            held[at] = bs.decode(ue.encode(h if ahead is None else predictor.update(h), 200), 200)
        elif held:
            held[at] = held[at - 1]
            predictor.skip()
    return held


@pytest.mark.parametrize(("ahead", "stream"), [(None, True), (2, False), (1, True)])
def test_evaluate_holds_through_gaps_and_scores_the_rest(csifb, ahead, stream):
    flags = "--stream" * stream + ("" if ahead is None else f" --ahead {ahead}")
    (users, present), pairs = with_gaps(), []
    summary = csifb(f"evaluate adaptive gaps.npy --bits 200 {flags} --skip-bad --json")
    for user, has in zip(users, present, strict=True):
        for antenna in map(normalise, user.swapaxes(0, 1)):
            held = held_by_hand(antenna, has, ahead, stream)
            later = {at + (ahead or 0): h for at, h in held.items()}
            pairs += [(antenna[at], h) for at, h in later.items() if at < 12 and has[at]]
    assert summary["samples"] == len(pairs)
    assert summary["results"][0]["nmse_db"] == pytest.approx(error_db(*np.swapaxes(pairs, 0, 1)), abs=1e-3)


@pytest.mark.parametrize("kind", ["adaptive", "precoder --rank 2"])
def test_gaps_go_with_noise_losses_baselines_and_a_report(csifb, kind):
    with_gaps()
    flags = "--stream --ahead 1 --snr-db 15 --loss 0.2 --against type2 --report out --skip-bad"
    summary = csifb(f"evaluate {kind} gaps.npy --bits 120 {flags} --json")
    assert "NaN" not in json.dumps(summary) and summary["results"][0]["sgcs"] > 0.5
    assert not any("nan" in path.read_text(encoding="utf-8") for path in Path("out").glob("*.csv"))


@pytest.mark.parametrize("flags", ["--stream", "--ahead 0", "--stream --ahead 0 --snr-db 30"])
def test_encode_reports_the_last_channel_again_in_a_gap(csifb, flags):
    users, present = with_gaps()
    said = csifb(f"encode adaptive gaps.npy -o feedback --bits 200 {flags} --skip-bad").err
    assert f"skipped 1 users and {np.sum(~present)} reports" in said
    csifb("decode adaptive feedback -o decoded.npy")
    decoded = np.load("decoded.npy")
    for user, has, found in zip(users, present, decoded, strict=True):
        times = np.flatnonzero(has)
        latest = [max(times[times <= at], default=times[0]) for at in range(12)]
        assert error_db(normalise(user[latest].reshape(-1, 8, 24)), found.reshape(-1, 8, 24)) < -6


def test_one_antennas_log_with_a_gap_is_still_a_sequence(csifb):
    np.save("log.npy", driving()[:1, :, :1] * (np.arange(12) != 2)[:, None, None, None])
    assert csifb("evaluate adaptive log.npy --bits 64 --stream --skip-bad --json")["samples"] == 11


def test_other_commands_say_how_to_keep_users_with_gaps(csifb):
    with_gaps()
    assert "with --stream or --ahead" in csifb("evaluate pca gaps.npy --skip-bad", status=1).err


@pytest.mark.parametrize("timing", [0, 1])
def test_a_new_phase_in_each_packet_is_explained_and_taken_out(csifb, timing):
    phases, delays = np.random.default_rng(0).random((2, 8, 12, 1, 1, 1))
    np.save("capture.npy", driving() * np.exp(2j * np.pi * (phases + timing * delays * np.arange(24) / 24)))
    command = "evaluate adaptive {}.npy --bits 200 --ahead 1"
    steady, capture = (csifb(command.format(name) + " --json") for name in ("driving", "capture"))
    (expected,), (found,) = steady["results"], capture["results"]
    assert found["nmse_db"] > 2 and expected["aligned_nmse_db"] <= expected["nmse_db"]
    assert found["aligned_nmse_db"] == pytest.approx(expected["aligned_nmse_db"], abs=1.5)
    assert ["new in each packet" in " ".join(one["notes"]) for one in (steady, capture)] == [False, True]
    assert "aligned NMSE" in csifb(command.format("capture") + " --report out").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate pca driving.npy --ahead 0.5", "a whole --ahead"),
        ("evaluate pca driving.npy --ahead 5", "from 0 to 4"),
        ("evaluate pca driving.npy --ahead nan", "from 0 to 4"),
        ("encode pca driving.npy -o out --bits 64 --ahead -1", "from 0 to 4"),
        ("evaluate pca short.npy --ahead 3", "longer sequences"),
        ("evaluate pca still.npy --ahead 1", "several reports"),
        ("encode pca still.npy -o out --bits 64 --ahead 0", "several reports"),
        ("evaluate precoder layers.npy --ahead 1", "pass the channels"),
        ("encode precoder layers.npy -o out --bits 64 --rank 2 --ahead 1", "pass the channels"),
        ("evaluate pca gap.npy --ahead 1", "report 5 of user 2): add --skip-bad"),
        ("encode pca gap.npy -o out --bits 64 --ahead 1", "--skip-bad"),
    ],
)
def test_mistakes_name_their_remedy(csifb, command, message):
    np.save("short.npy", driving()[:, :3])
    np.save("still.npy", driving()[:, 0])
    np.save("layers.npy", plain_layers(driving(), 5, 2))
    gap = driving().copy()
    gap[2, 5] = 0
    np.save("gap.npy", gap)
    assert message in csifb(command, status=1).err.splitlines()[-1]
    assert not Path("out").exists()
