"""The C library beside Python: latency, time to the first payload, and the sizes of code, data and stack."""

import argparse
import functools
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.data import (
    CODECS,
    SNR_DB,
    driving_estimates,
    estimates,
    like_nr,
    load_cell,
    parser_for,
    run,
    show,
    simulated_cell,
)
from bench.timing import Call, cycling, race
from csifb_kernel import Decoder, Encoder, Model, Predictor
from csifb_kernel._format.geometry import payload_size
from csifb_trainer._export.folder import export_all, export_tables
from csifb_trainer._export.library import PARTS
from csifb_trainer._export.targets import Target, find_target
from csifb_trainer._export.toolchain import target_flags, zig

PROGRAM = Path(__file__).with_suffix(".c")
MODES = ("float", "int16", "bfloat16", "stream", "rank", "predict", "whole job")
_NUM_CHANNELS, _NUM_REPORTS, _TURNS = 200, 10, 9


class Case(NamedTuple):
    model: Model
    channels: np.ndarray
    bits: int
    rank: int | None = None
    drives: np.ndarray | None = None  # long runs of successive estimates, for the predictor to settle in


class Run(NamedTuple):
    first_ms: float  # from before the process was started
    state_bytes: int
    stream_bytes: int
    predictor_bytes: int
    stack_bytes: int
    microseconds: np.ndarray


def build_program(folder: Path, target: Target, source: Path, *more: str, name: str = "") -> Path:
    """In a folder from `csifb export`."""
    name = name or f"{source.stem}-program"
    flags = "--name", name, "-OReleaseFast", "-fstrip", "-fno-compiler-rt", "-lc", "-I."
    zig(folder, "build-exe", *target_flags(target), *flags, *more, source)
    return folder / name


def as_int16(channels: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(channels).view(np.float32)
    return np.round(parts * (8000 / np.abs(parts).max())).astype(np.int16)


def as_bfloat16(channels: np.ndarray) -> np.ndarray:
    return ((np.ascontiguousarray(channels).view(np.uint32) + 0x8000) >> 16).astype(np.uint16)


def run_c(
    program: Sequence[Any],
    folder: Path,
    image: bytes,
    case: Case,
    inputs: np.ndarray,
    mode: str,
    seconds: float,
) -> Run:
    """The inputs are payloads for the decoder's program, and channels for the others."""
    (folder / "image").write_bytes(image)
    inputs.tofile(folder / "inputs")
    rank = case.rank or 1
    entries = rank * np.prod(case.model.shape) if inputs.dtype == np.uint8 else case.channels[0].size
    numbers = len(inputs), entries, case.bits, rank, MODES.index(mode), round(seconds * 1e9)
    start = time.monotonic_ns()
    output = subprocess.check_output([*program, "image", "inputs", *map(str, numbers)], cwd=folder)
    first, state, stream, predictor, stack, *times = map(int, output.split())
    return Run((first - start) / 1e6, state, stream, predictor, stack, np.array(times) / 1e3)


def _whole_job(model: Model, drives: np.ndarray, bits: int) -> Call:
    """All that a UE does for one report: predict, choose the rank, and encode in a stream."""
    encoder, predictor = Encoder(model), Predictor(model, drives.shape[1])
    stream, future, payload = (
        encoder.stream(),
        np.empty_like(drives[0]),
        np.empty(payload_size(bits), np.uint8),
    )

    def report(h: np.ndarray) -> None:
        predictor.update_into(h, future)
        stream.encode_into(future, bits, payload, rank=encoder.choose_rank(future, bits, SNR_DB))

    return cycling(report, drives)


def _contests(case: Case) -> dict[tuple[str, str], tuple[np.ndarray, Call | None]]:
    """For each program and mode: the inputs, and the same call from Python if there is one."""
    model, channels, bits, rank, drives = case
    encoder, decoder = Encoder(model), Decoder(model)
    payloads = encoder.encode_batch(channels, bits, rank=rank)
    payload, out = payloads[0].copy(), decoder.decode(payloads[0], bits, rank=rank)

    def into(call: Any, inputs: np.ndarray, buffer: np.ndarray) -> tuple[np.ndarray, Call]:
        return inputs, cycling(functools.partial(call, rank=rank) if rank else call, inputs, bits, buffer)

    contests: dict[tuple[str, str], tuple[np.ndarray, Call | None]] = {
        ("encoder", "float"): into(encoder.encode_into, channels, payload),
        ("encoder", "int16"): (as_int16(channels), None),
        ("encoder", "bfloat16"): (as_bfloat16(channels), None),
        ("decoder", "float"): into(decoder.decode_into, payloads, out),
    }
    if rank:
        stream = encoder.stream()
        reports = np.array([np.frombuffer(stream.encode(h, bits, rank=rank), np.uint8) for h in channels])
        contests["encoder", "stream"] = into(stream.encode_into, channels, payload)
        contests["decoder", "stream"] = into(decoder.stream().decode_into, reports, out)
        contests["encoder", "rank"] = channels, cycling(encoder.choose_rank, channels, bits, SNR_DB)
    if drives is not None:
        update = Predictor(model, drives.shape[1]).update_into
        contests["predictor", "predict"] = drives, cycling(update, drives, np.empty_like(drives[0]))
        contests["predictor", "whole job"] = drives, _whole_job(model, drives, bits)
    return contests


def _measure(
    name: str, case: Case, programs: dict[str, Path], images: dict[str, bytes], seconds: float
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    latencies, runs = [], dict[str, list[Run]]()
    tables = {part: images["decoder.tables" if part == "decoder" else "encoder.tables"] for part in PARTS}
    for (part, mode), (inputs, python) in _contests(case).items():
        in_c, in_python, program = [], [], programs[part]
        for _ in range(_TURNS):  # in turns, so that a noisy machine treats both alike
            in_c.append(run_c([program], program.parent, tables[part], case, inputs, mode, seconds))
            in_python += race({0: python}, seconds).values() if python else []
        runs.setdefault(part, []).extend(in_c)
        row = {"model": name, "program": part, "call": mode}
        for language, times in (("C", [one.microseconds for one in in_c]), ("Python", in_python)):
            for label, share in (("p50", 0.5), ("p99", 0.99)):
                row[f"{language} {label}"] = (
                    f"{np.quantile(np.concatenate(times), share):.1f}" if times else "-"
                )
        latencies.append(row)
    return latencies, [
        {
            "model": name,
            "program": part,
            "code KB": round(programs[part].stat().st_size / 1e3),
            "image KB": round(len(tables[part]) / 1e3),
            "state KB": round(done[0].state_bytes / 1e3),
            "stream KB": round(done[0].stream_bytes / 1e3),
            "predictor KB": round(done[0].predictor_bytes / 1e3),
            "stack KB": f"{max(one.stack_bytes for one in done) / 1e3:.1f}",
            "first result ms": f"{np.median([one.first_ms for one in done]):.1f}",
        }
        for part, done in runs.items()
    ]


def _cases(options: argparse.Namespace) -> dict[str, Case]:
    cell = load_cell(options)
    channels = estimates(cell.downlink[:_NUM_CHANNELS])
    cases = {codec: Case(cell.train(codec=codec), channels, 2048) for codec in CODECS}
    users = max(options.samples // _NUM_REPORTS, _NUM_CHANNELS // 4)
    ports = simulated_cell((16, 2), 52, users, reports=_NUM_REPORTS, **like_nr(52, ue_antennas=4))
    reports = estimates(ports.downlink).reshape(-1, 4, 32, 52)[:_NUM_CHANNELS]
    model = ports.train(codec="adaptive", subband=4, max_bits=600)
    return cases | {"precoder": Case(model, reports, 539, 2, driving_estimates(ports))}


def main(options: argparse.Namespace) -> None:
    target, cases = find_target(options.target), _cases(options)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        library = export_all(cases["pca"].model, folder, target)["libcsifb.so"]
        programs = {
            part: build_program(folder, target, PROGRAM, f"-D{part.upper()}", "libcsifb.a", name=part)
            for part in PARTS
        }
        results = [
            _measure(
                name, case, programs, export_tables(case.model, folder, target), options.seconds / _TURNS
            )
            for name, case in cases.items()
        ]
    show("Microseconds per call", [row for latencies, _ in results for row in latencies])
    show(
        f"Sizes, with {len(library) / 1e3:.0f} KB in libcsifb.so",
        [row for _, sizes in results for row in sizes],
    )


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--target", default="native", help="one that this machine can run")
    parser.add_argument("--seconds", type=float, default=1, help="per row and language")
    run(main, parser)
