"""Layers in noise and from eigenvectors, the choice of a rank, and their cost, at 32 ports."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.shared.cells import MAX_BITS, SUBBAND, Cell, add_sets_option, estimates, mimo_cell, moving_cell
from bench.shared.feedback import layers_of, sgcs_of
from bench.shared.output import Row, figure, show
from bench.shared.timing import codec_calls, coding, cycling, race
from csifb_kernel import Encoder, Model
from csifb_kernel._format.geometry import payload_size
from csifb_trainer._channels.blocks import normalise
from csifb_trainer._evaluation.layers import squared_cosines, throughput
from csifb_trainer._evaluation.schemes import round_trip_of

BITS = 319
_CHANNEL_BITS, _SNR_DB = 256, 0
_LEAST_OVER_NUMPY = {2: 8, 4: 5}
_NOISY_CASES = ((-5, 1, 279), (-5, 2, 207), (0, 2, 207), (0, 4, 319), (10, 4, 319))  # SNR in dB, rank, bits
_CHOICE_BITS, _CHOICE_SNRS_DB = 300, (-15, 0, 15)
_CORRELATION, _WEAK_GAIN = 0.99, 0.1


def in_noise(model: Model, channels: np.ndarray) -> Iterator[Row]:
    layers = layers_of(channels, 4)
    for snr_db, rank, bits in _NOISY_CASES:
        row = {"SNR (dB)": snr_db, "rank": rank, "bits": bits}
        for heading, inputs in (("SGCS", estimates(channels, snr_db=snr_db)), ("with no noise", channels)):
            row[heading] = f"{sgcs_of(layers[:, :rank], round_trip_of(model, rank)(inputs, bits)).mean():.4f}"
        yield row


def from_eigenvectors(model: Model, cell: Cell) -> Iterator[Row]:
    """A model that has only ever seen each subband's layers, against one that is given the channels."""
    given = Cell(layers_of(cell.uplink, 4), layers_of(cell.downlink, 4), cell.array)
    of_layers = given.train_precoder(subband=1, snr_db=None)
    for rank in range(1, 5):
        layers = given.downlink[:, :rank]
        raw = sgcs_of(layers, round_trip_of(model, rank)(cell.downlink, BITS)).mean()
        coded = squared_cosines(layers, round_trip_of(of_layers, rank)(layers, BITS)).mean()
        yield {"rank": rank, "from channels": f"{raw:.4f}", "from eigenvectors": f"{coded:.4f}"}


def _antenna_mixtures(count: int) -> dict[str, np.ndarray]:
    """Matrices that turn a UE's ordinary antennas into others. Half of them are weak, or dead."""
    is_hit = np.arange(count) >= count // 2
    return {
        "ordinary": np.eye(count),
        "weak": np.diag(_WEAK_GAIN**is_hit),
        "dead": np.diag(1.0 - is_hit),
        "correlated": np.linalg.cholesky(_CORRELATION + (1 - _CORRELATION) * np.eye(count)),
    }


def rank_choice(model: Model, channels: np.ndarray) -> Iterator[Row]:
    """The throughput at the chosen ranks, in percent of that at each user's best rank."""
    encoder = Encoder(model)
    for count in (2, 4):
        for kind, mixture in _antenna_mixtures(count).items():
            truth = normalise(np.einsum("vu,nuac->nvac", mixture, channels[:, :count]))
            noisy, row = estimates(truth), {"UE antennas": count, "kind": kind}
            reported = [round_trip_of(model, rank + 1)(noisy, _CHOICE_BITS) for rank in range(count)]
            for snr_db in _CHOICE_SNRS_DB:
                rates = np.array([throughput(truth, layers, snr_db) for layers in reported])
                chosen = np.array([encoder.choose_rank(h, _CHOICE_BITS, snr_db) for h in noisy])
                share = rates[chosen - 1, np.arange(len(chosen))].mean() / rates.max(axis=0).mean()
                row[f"{snr_db} dB"] = f"{100 * share:.1f}"
            yield row


def _numpy_eigenvectors(h: np.ndarray) -> np.ndarray:
    """Each subband's small Gram matrix and its eigenvectors: only the start of finding the layers."""
    ue_antennas, antennas, _ = h.shape
    subbands = (
        h.reshape(ue_antennas, antennas, -1, SUBBAND)
        .transpose(2, 1, 0, 3)
        .reshape(-1, antennas, ue_antennas * SUBBAND)
    )
    return np.linalg.eigh(subbands.conj().swapaxes(1, 2) @ subbands)[1]


def rank_figures(model: Model, cell: Cell, seconds: float) -> Iterator[Row]:
    channels = estimates(cell.downlink)
    calls = {
        "NumPy": cycling(_numpy_eigenvectors, channels),
        "choice": cycling(Encoder(model).choose_rank, channels, BITS, _SNR_DB),
    }
    for rank in _LEAST_OVER_NUMPY:
        calls |= {(side, rank): call for side, call in codec_calls(model, channels, BITS, rank).items()}
    times = race(calls, seconds)
    us = {key: np.median(values) for key, values in times.items()}
    for rank, least in _LEAST_OVER_NUMPY.items():
        ours, detail = us["encode", rank], f"{us['encode', rank]:.0f} and {us['NumPy']:.0f} us"
        yield figure(
            f"rank {rank} encode, as fast as NumPy's eigh",
            us["NumPy"] / ours,
            "x",
            least=least,
            detail=detail,
        )
        yield figure(
            f"rank {rank} encode, p99 over p50", np.quantile(times["encode", rank], 0.99) / ours, "", most=1.6
        )
        yield figure(f"rank {rank} decode", us["decode", rank], " us")
    yield figure(
        "choose_rank over a rank 4 encode",
        us["choice"] / us["encode", 4],
        "",
        most=1,
        detail=f"{us['choice']:.0f} us",
    )


def stream_figures(sets: Path | None, seconds: float) -> Iterator[Row]:
    cell = moving_cell(sets)
    reports = estimates(cell.downlink).reshape(-1, *cell.downlink.shape[2:])  # one user after another
    precoder, whole = Encoder(cell.train_precoder()), Encoder(cell.train(codec="adaptive", max_bits=MAX_BITS))
    cases = {
        "rank 1": (precoder, reports, BITS, 1),
        "rank 2": (precoder, reports, BITS, 2),
        "channel": (whole, reports[:, 0], _CHANNEL_BITS, None),
    }
    for name, (encoder, inputs, bits, rank) in cases.items():
        payload = np.empty(payload_size(bits), np.uint8)
        sides = {"separate": encoder, "stream": encoder.stream()}
        calls = {key: coding(side.encode_into, inputs, bits, payload, rank) for key, side in sides.items()}
        separate, stream = map(np.median, race(calls, seconds).values())
        detail = f"{stream:.0f} and {separate:.0f} us"
        yield figure(
            f"{name}, a stream's encode over a separate one", stream / separate, "", most=1.6, detail=detail
        )


def main(options: argparse.Namespace) -> None:
    cell = mimo_cell(options.sets)
    model = cell.train_precoder()
    show("Separate reports from noisy estimates", in_noise(model, cell.downlink))
    show(f"SGCS at {BITS} bits, with no noise", from_eigenvectors(model, cell))
    title = f"choose_rank at {_CHOICE_BITS} bits: percent of the best rank's throughput, by the link's SNR"
    show(title, rank_choice(model, cell.downlink))
    rows = [*rank_figures(model, cell, options.seconds), *stream_figures(options.sets, options.seconds)]
    show(f"Whole calls on one thread, precoders at {BITS} bits", rows)


def add_options(parser: argparse.ArgumentParser) -> None:
    add_sets_option(parser.add_argument)
    parser.add_argument("--seconds", type=float, default=2, help="for each call")
