"""What a reporter gains by giving each user the length that it needs, and how true its error and SINR are."""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bench.quality.prediction import driving_users
from bench.shared.cells import (
    MAX_BITS,
    SUBBAND,
    Cell,
    add_channel_options,
    estimates,
    load_cell,
    mimo_cell,
    moving_cell,
)
from bench.shared.feedback import layers_of, sgcs_of
from bench.shared.output import Row, show
from csifb_kernel import Decoder, Encoder, Model, Predictor
from csifb_trainer import nmse
from csifb_trainer._channels.blocks import normalise
from csifb_trainer._channels.sending import Sender, Sending
from csifb_trainer._evaluation.layers import throughput, unit
from csifb_trainer._evaluation.lineup import shortest_length
from csifb_trainer._evaluation.schemes import round_trip_of

BITS, LINK_SNR_DB = 207, 5
_TRUTH_CASES = ((10, 1), (10, 2), (10, 4), (0, 1), (0, 2))  # the estimate's SNR in dB, and the rank
_PRECODER_TARGETS, _STREAM_TARGET = {1: 0.1, 2: 0.2}, 0.08  # the first by rank
_CHANNEL_TARGETS, _CHANNEL_BITS, _CHANNEL_USERS = {"pca": 0.15, "adaptive": 0.06}, 2048, 150
_SETTLING = 8  # reports that are not scored
_NEAR_TARGET = 1.25
_NUM_FIXED = 9  # lengths, between which a match is interpolated


def _true_sinr_db(channels: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """[sample, subband, layer]: the flat SINR that has the rate of an MMSE receiver."""
    rank = layers.shape[1]
    received = np.einsum("nuac,nlac->ncul", channels, unit(layers).conj())
    grams = received.conj().swapaxes(2, 3) @ received * (10 ** (LINK_SNR_DB / 10) / rank)
    errors = np.linalg.inv(np.eye(rank) + grams).diagonal(axis1=2, axis2=3).real
    rates = -np.log2(errors).reshape(len(channels), -1, SUBBAND, rank).mean(axis=2)
    return 10 * np.log10(2**rates - 1)


def against_the_truth(model: Model, channels: np.ndarray) -> Iterator[Row]:
    """What a report says of itself, beside what the clean channel says. The SINR's figures are medians."""
    truth, decoder, ue = normalise(channels), Decoder(model), Encoder(model).reporter(channels.shape[1])
    layers = layers_of(truth, channels.shape[1])
    for snr_db, rank in _TRUTH_CASES:
        reports = [ue.report(h, BITS, snr_db=LINK_SNR_DB, rank=rank) for h in estimates(truth, snr_db=snr_db)]
        decoded = decoder.decode_batch([report.payload for report in reports], BITS, rank=rank)
        excess_db = np.array([report.sinr_db for report in reports]) - _true_sinr_db(truth, decoded)
        yield {
            "SNR (dB)": snr_db,
            "rank": rank,
            "error": f"{np.mean([report.error for report in reports]):.4f}",
            "true error": f"{1 - sgcs_of(layers[:, :rank], decoded).mean():.4f}",
            "SINR less the true one (dB)": f"{np.median(excess_db):.2f}",
            "distance (dB)": f"{np.median(np.abs(excess_db)):.2f}",
        }


def _sent(sending: Sending, users: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """What the base station decodes from sequences [user, report, ...], and each report's bits."""
    decoder, decoded, lengths = Decoder(sending.encoder.model), [], []
    for reports in users:
        ue, receiver = Sender(sending, reports.shape[1:]), decoder.stream() if sending.stream else decoder
        for payload, length in (ue.send(h, bits) for h in reports):
            decoded.append(receiver.decode(payload, length, rank=sending.rank))
            lengths.append(length)
    return np.reshape(decoded, (*users.shape[:2], *decoded[0].shape)), np.reshape(lengths, users.shape[:2])


def _fixed_length(error: float, errors: Sequence[float], lengths: np.ndarray) -> float:
    """Interpolated over the logarithm of the length, and never beyond the longest."""
    return float(np.exp(np.interp(-error, np.maximum.accumulate(np.negative(errors)), np.log(lengths))))


def by_need(case: str, model: Model, channels: np.ndarray, max_error: float, rank: int | None = None) -> Row:
    """How many times the mean length a fixed one must be. Sequences are sent as streams."""
    encoder, truth, noisy, is_stream = (
        Encoder(model),
        normalise(channels),
        estimates(channels),
        channels.ndim == 5,
    )
    layers = layers_of(truth, rank) if rank else None
    scored, most = (slice(_SETTLING, None) if is_stream else slice(None)), MAX_BITS if rank else _CHANNEL_BITS

    def errors_of(decoded: np.ndarray) -> np.ndarray:
        if layers is None:
            return nmse(truth, decoded[0])
        return 1 - sgcs_of(layers, decoded)[:, scored]

    def at_length(bits: int) -> np.ndarray:
        if is_stream:
            return errors_of(_sent(Sending(encoder, rank, is_stream), noisy, bits)[0])
        return errors_of(round_trip_of(model, rank)(noisy, bits)[None])

    sending = Sending(encoder, rank, is_stream, max_error=max_error)
    decoded, lengths = _sent(sending, noisy if is_stream else noisy[None], most)
    errors, mean_bits = errors_of(decoded), lengths[:, scored].mean()
    sizes = np.geomspace(max(most // 16, shortest_length(model, rank)), most, _NUM_FIXED).round().astype(int)
    fixed = [at_length(int(bits)) for bits in sizes]
    row = {"case": case, "max_error": max_error, "mean bits": f"{mean_bits:.0f}"}
    for heading, statistic in (("same mean", np.mean), ("same 5th percentile", partial(np.percentile, q=95))):
        match = _fixed_length(statistic(errors), [statistic(one) for one in fixed], sizes)
        row[heading] = f"{match / mean_bits:.3f}"
    return row | {"near the target": "" if rank else f"{np.mean(errors <= _NEAR_TARGET * max_error):.3f}"}


def precoders_by_need(model: Model, channels: np.ndarray) -> Iterator[Row]:
    return (
        by_need(f"rank {rank}", model, channels, target, rank) for rank, target in _PRECODER_TARGETS.items()
    )


def stream_by_need(model: Model, users: np.ndarray) -> Row:
    return by_need("rank 1, as a stream", model, users, _STREAM_TARGET, 1)


def channels_by_need(cell: Cell) -> Iterator[Row]:
    for codec, target in _CHANNEL_TARGETS.items():
        model = cell.train(codec=codec, max_bits=_CHANNEL_BITS)
        yield by_need(codec, model, cell.downlink[:_CHANNEL_USERS], target)


def _one_call(encoder: Encoder, reports: np.ndarray) -> Iterator[tuple[bytes, int]]:
    ue = encoder.reporter(reports.shape[1], ahead=1, stream=True)
    for h in reports:
        report = ue.report(h, BITS, snr_db=LINK_SNR_DB)
        yield report.payload, report.rank


def _three_calls(encoder: Encoder, reports: np.ndarray) -> Iterator[tuple[bytes, int]]:
    predictor, stream = Predictor(encoder.model, reports.shape[1], 1), encoder.stream()
    for h in map(predictor.update, reports):
        rank = encoder.choose_rank(h, BITS, LINK_SNR_DB)
        yield stream.encode(h, BITS, rank=rank), rank


def whole_job(case: str, model: Model, users: np.ndarray) -> Row:
    """The throughput of predicted streams at the ranks that their UEs choose, one report later."""
    encoder, decoder, rates = Encoder(model), Decoder(model), {_one_call: [], _three_calls: []}
    for truth, noisy in zip(normalise(users), estimates(users), strict=True):
        for job, found in rates.items():
            stream = decoder.stream()
            decoded = [stream.decode(payload, BITS, rank=rank) for payload, rank in job(encoder, noisy[:-1])]
            pairs = zip(truth[_SETTLING + 1 :], decoded[_SETTLING:], strict=True)
            found += [throughput(h[None], layers[None], LINK_SNR_DB) for h, layers in pairs]
    one, three = map(np.mean, rates.values())
    return {
        "users": case,
        "one call": f"{one:.3f}",
        "three calls": f"{three:.3f}",
        "percent": f"{100 * one / three:.2f}",
    }


def whole_jobs(model: Model, walking: np.ndarray, options: argparse.Namespace) -> list[Row]:
    return [
        whole_job("mostly walking", model, walking),
        whole_job("driving", model, driving_users(model, options)),
    ]


def main(options: argparse.Namespace) -> None:
    cell, moving = mimo_cell(options.sets), moving_cell(options.sets, reports=20)
    model, for_streams = cell.train_precoder(), moving.train_precoder()
    show(f"A report's own error and SINR, at {BITS} bits", against_the_truth(model, cell.downlink))
    show("Throughput of the whole job (bit/s/Hz)", whole_jobs(for_streams, moving.downlink, options))
    rows = [*precoders_by_need(model, cell.downlink), stream_by_need(for_streams, moving.downlink)]
    show("A fixed length over the mean length by need", [*rows, *channels_by_need(load_cell(options))])


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
