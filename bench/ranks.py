"""The cost of ranks, of choosing one and of streams, for 32 ports and 13 subbands."""

import argparse
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.data import Cell, Row, estimates, like_nr, load_cell, run, show
from bench.figures import figure
from bench.timing import cycling, race
from csifb_kernel import Decoder, Encoder, Model
from csifb_kernel._format.geometry import payload_size

BITS, SUBBAND = 319, 4
_SUBCARRIERS, _MAX_BITS, _CHANNEL_BITS, _SNR_DB = 52, 600, 256, 0
_LEAST_OVER_NUMPY = {2: 8, 4: 5}


def nr_cell(sets: Path | None, name: str, samples: int, ue_antennas: int, reports: int | None = None) -> Cell:
    options = argparse.Namespace(
        uplink=None, downlink=None, sets=sets, array="16x2", subcarriers=_SUBCARRIERS, samples=samples
    )
    return load_cell(options, name, reports=reports, **like_nr(_SUBCARRIERS, ue_antennas))


def moving_cell(sets: Path | None) -> Cell:
    return nr_cell(sets, "moving", 300, 2, reports=10)


def precoder_of(cell: Cell) -> Model:
    return cell.train(codec="adaptive", subband=SUBBAND, max_bits=_MAX_BITS)


def _numpy_eigenvectors(h: np.ndarray) -> np.ndarray:
    """Each subband's small Gram matrix and its eigenvectors: only the start of finding the layers."""
    ue_antennas, antennas, _ = h.shape
    subbands = (
        h.reshape(ue_antennas, antennas, -1, SUBBAND)
        .transpose(2, 1, 0, 3)
        .reshape(-1, antennas, ue_antennas * SUBBAND)
    )
    return np.linalg.eigh(subbands.conj().swapaxes(1, 2) @ subbands)[1]


def rank_figures(sets: Path | None, seconds: float) -> Iterator[Row]:
    cell = nr_cell(sets, "mimo", 1500, 4)
    model, channels = precoder_of(cell), estimates(cell.downlink)
    encoder, decoder, payload = Encoder(model), Decoder(model), np.empty(payload_size(BITS), np.uint8)
    calls = {
        "NumPy": cycling(_numpy_eigenvectors, channels),
        "choice": cycling(encoder.choose_rank, channels, BITS, _SNR_DB),
    }
    for rank in _LEAST_OVER_NUMPY:
        payloads, layers = (
            encoder.encode_batch(channels, BITS, rank=rank),
            np.empty((rank, *model.shape), np.complex64),
        )
        calls["encode", rank] = cycling(
            functools.partial(encoder.encode_into, rank=rank), channels, BITS, payload
        )
        calls["decode", rank] = cycling(
            functools.partial(decoder.decode_into, rank=rank), payloads, BITS, layers
        )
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
    precoder, whole = Encoder(precoder_of(cell)), Encoder(cell.train(codec="adaptive", max_bits=_MAX_BITS))
    cases = {
        "rank 1": (precoder, reports, BITS, 1),
        "rank 2": (precoder, reports, BITS, 2),
        "channel": (whole, reports[:, 0], _CHANNEL_BITS, None),
    }
    for name, (encoder, inputs, bits, rank) in cases.items():
        payload = np.empty(payload_size(bits), np.uint8)
        sides = {"separate": encoder, "stream": encoder.stream()}
        calls = {
            key: cycling(functools.partial(side.encode_into, rank=rank), inputs, bits, payload)
            for key, side in sides.items()
        }
        separate, stream = map(np.median, race(calls, seconds).values())
        detail = f"{stream:.0f} and {separate:.0f} us"
        yield figure(
            f"{name}, a stream's encode over a separate one", stream / separate, "", most=1.6, detail=detail
        )


def main(options: argparse.Namespace) -> None:
    rows = [*rank_figures(options.sets, options.seconds), *stream_figures(options.sets, options.seconds)]
    show(f"Whole calls on one thread, precoders at {BITS} bits", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=Path, help="a folder of channel sets (default: simulated)")
    parser.add_argument("--seconds", type=float, default=2, help="for each call")
    run(main, parser)
