"""Streams against separate reports, and whether the two sides drift apart on different processors."""

import argparse
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np
from numba.core.registry import cpu_target

from bench.data import (
    RESOURCE_BLOCK_HZ,
    SNR_DB,
    Cell,
    Row,
    estimates,
    like_nr,
    load_cell,
    parser_for,
    run,
    show,
)
from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_trainer import nmse, simulate
from csifb_trainer._channels.receiver import Receiver
from csifb_trainer._evaluation.layers import leading_layers, squared_cosines
from csifb_trainer._evaluation.metrics import decibels
from csifb_trainer._evaluation.scores import evaluate

_UE_ANTENNAS, _SUBBAND, _MAX_BITS = 2, 4, 600
_RANK_1_BITS, _RANK_2_BITS, _CHANNEL_BITS = (62, 111, 168, 279), (113, 207), 256
_TIMING_S = 100e-9
_KEPT_EVERY = 10  # of the long run's reports; a drift lasts, so these show it


def _gains(
    case: str, model: Model, channels: np.ndarray, lengths: Sequence[int], **how: Any
) -> Iterator[Row]:
    summary = evaluate(model, channels, lengths, snr_db=SNR_DB, stream=True, **how).summary()
    for streamed, separate in zip(summary["results"], summary["separate"], strict=True):
        key, unit, sign, spec = ("sgcs", "SGCS", 1, ".3f") if model.subband else ("nmse_db", "dB", -1, ".2f")
        yield {
            "case": case,
            "bits": streamed["bits"],
            "measure": unit,
            "separate": format(separate[key], spec),
            "stream": format(streamed[key], spec),
            "gain": format(sign * (streamed[key] - separate[key]), spec),
            "separate needs": separate["bits_to_match"],
        }


def _cases(cell: Cell, precoder: Model, whole: Model) -> Iterator[Row]:
    moving, rng = cell.downlink, np.random.default_rng(0)
    num_users, num_reports = moving.shape[:2]
    first = moving[:, :, :1]
    turned = first * np.exp(2j * np.pi * rng.random((num_users, num_reports, 1, 1, 1)))
    timing = Receiver(timing_offset=_TIMING_S * RESOURCE_BLOCK_HZ * moving.shape[-1])
    # Each stream gets its next report from the next user.
    unrelated = np.stack([np.roll(moving[:, at], at, axis=0) for at in range(num_reports)], axis=1)
    stills = Cell(cell.uplink.reshape(-1, *cell.uplink.shape[2:]), moving, cell.array)
    untaught = stills.train(codec="adaptive", subband=_SUBBAND, max_bits=_MAX_BITS)
    usual, channel = _RANK_1_BITS[1:2], [_CHANNEL_BITS]

    yield from _gains("rank 1", precoder, moving, _RANK_1_BITS)
    if moving.shape[2] > 1:
        yield from _gains("rank 2", precoder, moving, _RANK_2_BITS, rank=2)
    yield from _gains("one UE antenna's channel", whole, first, channel)
    yield from _gains("the same, random phase and timing", whole, turned, channel, receiver=timing)
    yield from _gains("unrelated channels", whole, unrelated[:, :, :1], channel)
    yield from _gains("unrelated, rank 1", precoder, unrelated, _RANK_1_BITS[:2])
    yield from _gains("10% lost, the UE told", precoder, moving, usual, loss=0.1)
    yield from _gains("10% lost, never told, refresh 4", precoder, moving, usual, loss=0.1, refresh=4)
    yield from _gains("rank 1, trained without sequences", untaught, moving, usual)


def _decode(model_file: bytes, payloads: list[bytes], bits: int, rank: int | None) -> tuple[str, np.ndarray]:
    """The processor that this process compiles for, and some of what it decodes."""
    stream = Decoder(Model.from_bytes(model_file)).stream()
    decoded = (stream.decode(payload, bits, rank=rank) for payload in payloads)
    kept = np.array([estimate for at, estimate in enumerate(decoded) if at % _KEPT_EVERY == 0])
    return cpu_target.target_context.codegen().magic_tuple()[1], kept


def _longest_chain(model: Model, payloads: list[bytes], bits: int, rank: int | None) -> int:
    """The most reports in a row that build on one another. Only one that stands alone mends a loss."""
    stream, starts = Decoder(model).stream(), []
    for at, payload in enumerate(payloads):
        stream.lost()
        stream.decode(payload, bits, rank=rank)
        starts += [at] * stream.in_step
    return int(np.diff([*starts, len(payloads)]).max())


def _drift(precoder: Model, whole: Model, num_reports: int) -> Iterator[Row]:
    size = {"array": whole.array, "num_subcarriers": whole.shape[1], **like_nr(whole.shape[1], _UE_ANTENNAS)}
    user = simulate(1, link="downlink", seed=1, reports=num_reports, **size)
    noisy, truth = estimates(user)[0], user[0, ::_KEPT_EVERY]
    layers = leading_layers(truth, _SUBBAND, 2)

    def sgcs(decoded: np.ndarray) -> str:
        return f"{squared_cosines(layers, decoded[..., ::_SUBBAND]).mean():.4f}"

    def nmse_db(decoded: np.ndarray) -> str:
        scale = np.sqrt(np.mean(np.abs(truth[:, 0]) ** 2, axis=(1, 2), keepdims=True))
        return f"{decibels(nmse(truth[:, 0] / scale, decoded).mean()):.3f} dB"

    cases = {
        "rank 2": (precoder, noisy, _RANK_2_BITS[-1], 2, sgcs),
        "channel": (whole, noisy[:, 0], _CHANNEL_BITS, None, nmse_db),
    }
    spawn = multiprocessing.get_context("spawn")
    for case, (model, reports, bits, rank, quality) in cases.items():
        ue = Encoder(model).stream()
        payloads = [bytes(ue.encode(report, bits, rank=rank)) for report in reports]
        job = (model.to_bytes(), payloads, bits, rank)
        own_cpu, own = _decode(*job)
        generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
        with mock.patch.dict(os.environ, generic), ProcessPoolExecutor(1, spawn) as other_process:
            other_cpu, other = other_process.submit(_decode, *job).result()
        apart = decibels(nmse(*(one.reshape(len(one), -1, one.shape[-1]) for one in (own, other))))
        yield {
            "case": case,
            "longest chain": _longest_chain(model, payloads, bits, rank),
            f"on {own_cpu}, as the encoder": quality(own),
            f"on {other_cpu}": quality(other),
            "furthest apart (dB)": f"{apart.max():.0f}",
            "at the end": f"{apart[-1]:.0f}",
        }


def _load(options: argparse.Namespace) -> Cell:
    settings = like_nr(options.subcarriers, _UE_ANTENNAS) | {"reports": 20}
    if options.sets or options.uplink or options.downlink:
        cell = load_cell(options, "moving")
        if cell.uplink.ndim != 5 or cell.downlink.ndim != 5:
            raise CsifbError("streams need sets of [user, report, ue_antenna, antenna, subcarrier]")
        return cell
    walking, driving = load_cell(options, **settings), load_cell(options, speed_kmh=30, **settings)
    for slow, fast in ((walking.uplink, driving.uplink), (walking.downlink, driving.downlink)):
        slow[::5] = fast[::5]
    return Cell(walking.uplink[:, :8], walking.downlink, walking.array)


def main(options: argparse.Namespace) -> None:
    cell = _load(options)
    precoder, whole = (cell.train(codec="adaptive", subband=n, max_bits=_MAX_BITS) for n in (_SUBBAND, None))
    show("Streams against separate reports", list(_cases(cell, precoder, whole)))
    title = f"One simulated user's {options.reports} reports with no refresh, decoded for two processors"
    show(title, list(_drift(precoder, whole, options.reports)))


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--reports", type=int, default=10_000, help="of the run that looks for drift")
    parser.set_defaults(array="16x2", subcarriers=52, samples=400)
    run(main, parser)
