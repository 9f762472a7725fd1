"""What the channel predictor gains when a report is used later than it was estimated."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bench.shared.cells import (
    DRIVING_KMH,
    RESOURCE_BLOCK_HZ,
    SNR_DB,
    Cell,
    add_sets_option,
    estimates,
    moving_cell,
    nr_users,
    stored_set,
)
from bench.shared.feedback import layers_of, sgcs_of, unrelated
from bench.shared.output import Row, save_png, show
from csifb_kernel import Model
from csifb_trainer._channels.prediction import Prediction
from csifb_trainer._evaluation.scores import evaluate
from csifb_trainer._simulator.scenarios import CARRIERS_HZ
from tests.streaming import streamed

BITS = 111
_SETTLING = 8  # reports that are not scored
_SWEPT_KMH, _SWEPT_AHEADS = (0, 3, 6, 10, 15, 20, 30, 40, 50, 60, 80, 120), (1, 2, 4)
_INTERVAL_S, _LIGHT_KMH = 0.005, 299_792_458 * 3.6
_JUMP_S, _JUMP_DB = 100e-9, 2
_MEASURED_BITS = (256, 1024)


def _simulated(model: Model, speed_kmh: float, **settings: Any) -> np.ndarray:
    return nr_users(40, model.array, model.shape[1], 2, reports=24, speed_kmh=speed_kmh, **settings)


def driving_users(model: Model, options: argparse.Namespace) -> np.ndarray:
    if options.sets:
        return stored_set(options.sets, "driving_downlink")
    by_speed = np.stack([_simulated(model, speed) for speed in DRIVING_KMH], axis=1)
    return by_speed.reshape(-1, *by_speed.shape[2:])


def _scores(
    model: Model, layers: np.ndarray, noisy: np.ndarray, bits: int = BITS, ahead: int = 1
) -> Iterator[np.ndarray]:
    """Each report's SGCS with the true `layers` that many reports later: held, and then predicted."""
    for inputs in (noisy, Prediction(model, ahead).apply(noisy)):
        yield sgcs_of(layers[:, ahead:], streamed(model, inputs[:, :-ahead], bits, layers.shape[2]))


def _row(case: str, held: np.ndarray, predicted: np.ndarray) -> Row:
    means = {"held": held[:, _SETTLING:].mean(), "predicted": predicted[:, _SETTLING:].mean()}
    return {"case": case} | {key: f"{mean:.4f}" for key, mean in means.items()}


def _with_jumps(noisy: np.ndarray) -> np.ndarray:
    """A random common phase, timing and gain on each estimate."""
    phase, timing, gain = np.random.default_rng(0).uniform(-1, 1, (3, *noisy.shape[:2], 1, 1, 1))
    turns = phase / 2 + timing * _JUMP_S * RESOURCE_BLOCK_HZ * np.arange(noisy.shape[-1])
    return noisy * (np.exp(2j * np.pi * turns) * 10 ** (gain * _JUMP_DB / 20)).astype(np.complex64)


def gains(model: Model, driving: np.ndarray, moving: np.ndarray) -> Iterator[Row]:
    noisy, both = estimates(driving), layers_of(driving, 2)
    first, (held, predicted) = both[:, :, :1], _scores(model, both[:, :, :1], noisy)
    yield _row("driving", held, predicted)
    for turn, speed in enumerate(DRIVING_KMH):
        users = slice(turn, None, len(DRIVING_KMH))
        yield _row(f"those at {speed} km/h", held[users], predicted[users])
    yield _row("279 bits", *_scores(model, first, noisy, 279))
    yield _row("rank 2, 207 bits", *_scores(model, both, noisy, 207))
    yield _row("two reports ahead", *_scores(model, first, noisy, ahead=2))
    yield _row("0 dB", *_scores(model, first, estimates(driving, snr_db=0)))
    yield _row("jumps", *_scores(model, first, _with_jumps(noisy)))
    yield _row("moving", *_scores(model, layers_of(moving), estimates(moving)))


def harm(model: Model, driving: np.ndarray, moving: np.ndarray) -> Iterator[Row]:
    """The report at which prediction does worst, as a mean over users."""
    count = min(len(driving), len(moving))
    changed = np.concatenate([driving[:count, :_SETTLING], moving[:count, :_SETTLING]], axis=1)
    for case, users, start in (
        ("moving, from the first report", moving[:, :_SETTLING], 0),
        ("driving, from the first report", driving[:, :_SETTLING], 0),
        ("unrelated estimates", unrelated(moving[:, :_SETTLING]), 0),
        ("from the second report after a sudden change", changed, _SETTLING + 1),
    ):
        held, predicted = _scores(model, layers_of(users), estimates(users))
        yield {"case": case, "least gain": f"{(predicted - held).mean(axis=0)[start:].min():.4f}"}


def half_an_interval(model: Model, driving: np.ndarray) -> Iterator[Row]:
    """Every other report is an estimate, and the one after it is the truth."""
    layers, noisy = layers_of(driving[:, 1::2]), estimates(driving[:, ::2])
    for ahead in (0, 0.5, 1):
        scores = sgcs_of(layers, streamed(model, Prediction(model, ahead).apply(noisy), BITS))
        yield {"ahead": ahead, "SGCS": f"{scores[:, _SETTLING:].mean():.4f}"}


def measured(options: argparse.Namespace) -> Iterator[Row]:
    users = stored_set(options.sets, "measured")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the model is for these few users
        model = Cell(users, users, (users.shape[-2], 1)).train(codec="adaptive", snr_db=None)
    summary = evaluate(model, users, _MEASURED_BITS, stream=True, ahead=1).summary()
    for own, held in zip(summary["results"], summary["held"], strict=True):
        yield {"bits": own["bits"], "held": f"{held['nmse_db']:.2f}", "predicted": f"{own['nmse_db']:.2f}"}


def _other_scenarios(model: Model) -> Iterator[Row]:
    for scenario in ("uma", "umi", "rma"):
        users = _simulated(model, 30, scenario=scenario)
        yield _row(scenario, *_scores(model, layers_of(users), estimates(users)))


def _sweep(model: Model) -> Iterator[Row]:
    for speed in _SWEPT_KMH:
        users = _simulated(model, speed)
        layers, noisy, row = layers_of(users), estimates(users), {"km/h": speed}
        for ahead in _SWEPT_AHEADS:
            means = _row("", *_scores(model, layers, noisy, ahead=ahead))
            row |= {f"{key}, {ahead}": means[key] for key in ("held", "predicted")}
        yield row


def _draw(sweep: list[Row]) -> Figure:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    carrier_hz = CARRIERS_HZ["downlink"]
    label = f"speed (km/h), at {carrier_hz / 1e9:g} GHz with an estimate every {1e3 * _INTERVAL_S:g} ms"
    axes = figure.add_subplot(xlabel=label, ylabel=f"SGCS at {BITS} bits", xlim=(0, _SWEPT_KMH[-1]))
    for colour, ahead in enumerate(_SWEPT_AHEADS):
        for key, dashes in (("predicted", "-"), ("held", "--")):
            values = [float(row[f"{key}, {ahead}"]) for row in sweep]
            name = f"{key}, used {1e3 * _INTERVAL_S * ahead:g} ms later"
            axes.plot(_SWEPT_KMH, values, dashes, color=f"C{colour}", marker=".", label=name)
    cycles = carrier_hz * _INTERVAL_S / _LIGHT_KMH
    top = axes.secondary_xaxis("top", functions=(lambda kmh: kmh * cycles, lambda x: x / cycles))
    top.set_xlabel("largest Doppler shift \u00d7 interval")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def main(options: argparse.Namespace) -> None:
    cell = moving_cell(options.sets, reports=20)
    model = cell.train_precoder()
    driving = driving_users(model, options)
    title = f"SGCS one report later, in a stream at rank 1, {BITS} bits and {SNR_DB} dB unless stated"
    show(title, gains(model, driving, cell.downlink))
    show("Where there is little to predict from", harm(model, driving, cell.downlink))
    show("Used half an interval later", half_an_interval(model, driving))
    if options.sets:
        show("NMSE (dB) one report later, measured in a static room", measured(options))
    show("Simulated scenarios at 30 km/h", _other_scenarios(model))
    sweep = list(_sweep(model))
    show("Simulated UMa by speed, and by reports ahead", sweep)
    if options.plot:
        save_png(_draw(sweep), options.plot)


def add_options(parser: argparse.ArgumentParser) -> None:
    add_sets_option(parser.add_argument)
    parser.add_argument("--plot", type=Path, help="draw the sweep over speed to this PNG file")
