"""Streams against separate reports, through losses, and over a long run on two processors."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba.core.registry import cpu_target

from bench.shared.cells import (
    MAX_BITS,
    RESOURCE_BLOCK_HZ,
    SNR_DB,
    Cell,
    add_channel_options,
    estimates,
    like_nr,
    load_cell,
    nr_users,
)
from bench.shared.feedback import layers_of, sgcs_of, unrelated
from bench.shared.output import Row, show
from bench.shared.remote import process
from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_trainer import nmse
from csifb_trainer._channels.blocks import normalise
from csifb_trainer._channels.receiver import Receiver
from csifb_trainer._evaluation.metrics import decibels
from csifb_trainer._evaluation.scores import evaluate
from tests.streaming import streamed

_UE_ANTENNAS = 2
_RANK_1_BITS, _RANK_2_BITS, _CHANNEL_BITS = (62, 111, 168, 279), (113, 207), 256
_TIMING_S = 100e-9
_LOSSY_USERS, _LOSSY_CASES = 100, ((1, 62), (1, 111), (2, 207), (None, _CHANNEL_BITS))  # rank and bits
_MISSED, _CATCHING_UP = 4, 16  # reports
_KEPT_EVERY = 10  # of the long run's reports; a drift lasts, so these show it


def _gains(
    case: str, model: Model, channels: np.ndarray, lengths: Sequence[int], **how: Any
) -> Iterator[Row]:
    summary = evaluate(model, channels, lengths, snr_db=SNR_DB, stream=True, **how).summary()
    for own, separate in zip(summary["results"], summary["separate"], strict=True):
        key, unit, sign, spec = ("sgcs", "SGCS", 1, ".3f") if model.subband else ("nmse_db", "dB", -1, ".2f")
        yield {
            "case": case,
            "bits": own["bits"],
            "measure": unit,
            "separate": format(separate[key], spec),
            "stream": format(own[key], spec),
            "gain": format(sign * (own[key] - separate[key]), spec),
            "separate needs": separate["bits_to_match"],
        }


def _cases(cell: Cell, precoder: Model, whole: Model) -> Iterator[Row]:
    moving, rng = cell.downlink, np.random.default_rng(0)
    num_users, num_reports = moving.shape[:2]
    first = moving[:, :, :1]
    turned = first * np.exp(2j * np.pi * rng.random((num_users, num_reports, 1, 1, 1)))
    timing = Receiver(timing_offset=_TIMING_S * RESOURCE_BLOCK_HZ * moving.shape[-1])
    strangers = unrelated(moving)
    usual, channel = _RANK_1_BITS[1:2], [_CHANNEL_BITS]

    yield from _gains("rank 1", precoder, moving, _RANK_1_BITS)
    if moving.shape[2] > 1:
        yield from _gains("rank 2", precoder, moving, _RANK_2_BITS, rank=2)
    yield from _gains("one UE antenna's channel", whole, first, channel)
    yield from _gains("the same, random phase and timing", whole, turned, channel, receiver=timing)
    yield from _gains("unrelated channels", whole, strangers[:, :, :1], channel)
    yield from _gains("unrelated, rank 1", precoder, strangers, _RANK_1_BITS[:2])
    yield from _gains("10% lost, the UE told", precoder, moving, usual, loss=0.1)


def _lost(shape: tuple[int, ...], share: float) -> np.ndarray:
    """As in `evaluate`, each user's first report arrives."""
    return (np.random.default_rng(0).random(shape) < share) & (np.arange(shape[1]) > 0)


def losses(precoder: Model, whole: Model, moving: np.ndarray) -> Iterator[Row]:
    users = moving[:_LOSSY_USERS]
    truth = normalise(users[:, :, :1])
    noisy, noisy_first, layers = estimates(users), estimates(truth), layers_of(users, min(users.shape[2], 2))

    def quality(rank: int | None, bits: int, **how: Any) -> str:
        if rank:
            return f"{sgcs_of(layers[:, :, :rank], streamed(precoder, noisy, bits, rank, **how)).mean():.4f}"
        return (
            f"{decibels(np.mean(np.abs(streamed(whole, noisy_first, bits, None, **how) - truth) ** 2)):.2f}"
        )

    for rank, bits in _LOSSY_CASES:
        for share in (0, 0.01, 0.1) if (rank or 1) <= users.shape[2] else ():
            lost = _lost(users.shape[:2], share)
            yield {
                "case": f"rank {rank}, SGCS" if rank else "channel, NMSE (dB)",
                "bits": bits,
                "lost": f"{share:.0%}",
                "no refresh": quality(rank, bits, lost=lost),
                "refresh 4": quality(rank, bits, lost=lost, refresh=4),
            }


def late_start(precoder: Model, moving: np.ndarray) -> Iterator[Row]:
    still = moving[:_LOSSY_USERS, :1].repeat(_MISSED + _CATCHING_UP, axis=1)
    noisy, missed = estimates(still), np.arange(still.shape[1]) < _MISSED
    for rank, bits in _LOSSY_CASES:
        if rank and rank <= still.shape[2]:
            layers, row = layers_of(still[:, -1], rank), {"rank": rank, "bits": bits}
            for heading, lost in (("none missed", False), ("start missed", missed)):
                row[heading] = (
                    f"{sgcs_of(layers, streamed(precoder, noisy, bits, rank, lost)[:, -1]).mean():.4f}"
                )
            yield row


def lasting_user(model: Model, num_reports: int) -> np.ndarray:
    return nr_users(1, model.array, model.shape[1], _UE_ANTENNAS, reports=num_reports)


def long_run(precoder: Model, user: np.ndarray) -> Iterator[Row]:
    noisy, layers = estimates(user), layers_of(user[:, ::_KEPT_EVERY])
    for share in (0, 0.1):
        held = streamed(precoder, noisy, _RANK_1_BITS[1], lost=_lost(user.shape[:2], share))
        quarters = np.array_split(sgcs_of(layers, held[:, ::_KEPT_EVERY])[0], 4)
        yield {"lost": f"{share:.0%}"} | {
            f"quarter {n}": f"{one.mean():.4f}" for n, one in enumerate(quarters, 1)
        }


def _decode(model_file: bytes, payloads: list[bytes], bits: int, rank: int | None) -> tuple[str, np.ndarray]:
    """The processor that this process compiles for, and some of what it decodes."""
    stream = Decoder(Model.from_bytes(model_file)).stream()
    decoded = (stream.decode(payload, bits, rank=rank) for payload in payloads)
    kept = np.array([estimate for at, estimate in enumerate(decoded) if at % _KEPT_EVERY == 0])
    return cpu_target.target_context.codegen().magic_tuple()[1], kept


def _longest_chain(model: Model, payloads: list[bytes], bits: int, rank: int | None) -> int:
    """The most reports in a row that build on one another. Only an intra report brings a stream in step."""
    stream, starts = Decoder(model).stream(), []
    for at, payload in enumerate(payloads):
        stream.lost()
        stream.decode(payload, bits, rank=rank)
        starts += [at] * stream.in_step
    return int(np.diff([*starts, len(payloads)]).max())


def _drift(precoder: Model, whole: Model, user: np.ndarray) -> Iterator[Row]:
    noisy, truth = estimates(user)[0], user[0, ::_KEPT_EVERY]
    layers = layers_of(truth, 2)

    def sgcs(decoded: np.ndarray) -> str:
        return f"{sgcs_of(layers, decoded).mean():.4f}"

    def nmse_db(decoded: np.ndarray) -> str:
        scale = np.sqrt(np.mean(np.abs(truth[:, 0]) ** 2, axis=(1, 2), keepdims=True))
        return f"{decibels(nmse(truth[:, 0] / scale, decoded).mean()):.3f} dB"

    cases = {
        "rank 2": (precoder, noisy, _RANK_2_BITS[-1], 2, sgcs),
        "channel": (whole, noisy[:, 0], _CHANNEL_BITS, None, nmse_db),
    }
    for case, (model, reports, bits, rank, quality) in cases.items():
        ue = Encoder(model).stream()
        payloads = [bytes(ue.encode(report, bits, rank=rank)) for report in reports]
        job = (model.to_bytes(), payloads, bits, rank)
        own_cpu, own = _decode(*job)
        with process(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") as call:
            other_cpu, other = call(_decode, *job)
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
    precoder, whole = cell.train_precoder(), cell.train(codec="adaptive", max_bits=MAX_BITS)
    title = f"The first {_LOSSY_USERS} users, whose UEs never learn of a loss"
    show(title, losses(precoder, whole, cell.downlink))
    title = f"SGCS of users who stand still, {_CATCHING_UP} reports after their first {_MISSED}"
    show(title, late_start(precoder, cell.downlink))
    show("Streams against separate reports", _cases(cell, precoder, whole))
    user, title = lasting_user(whole, options.reports), f"One simulated user's {options.reports} reports"
    show(f"{title}: SGCS at {_RANK_1_BITS[1]} bits with no refresh", long_run(precoder, user))
    show(f"{title}, decoded for two processors", _drift(precoder, whole, user))


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("--reports", type=int, default=10_000, help="of the long run")
    parser.set_defaults(array="16x2", subcarriers=52, samples=400)
