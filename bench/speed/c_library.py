"""The C library beside Python: latency, start-up, and the sizes of code, data and stack."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.shared.cells import (
    CODECS,
    SNR_DB,
    SPEEDS_KMH,
    add_channel_options,
    estimates,
    like_nr,
    load_cell,
    run_estimates,
    simulated_cell,
)
from bench.shared.output import percentiles, show
from bench.shared.timing import Call, coding, cycling, race, whole_job
from csifb_kernel import Decoder, Encoder, Model, Predictor
from csifb_trainer._export.folder import export_all, export_tables
from csifb_trainer._export.targets import find_target
from tests.c_programs import as_bfloat16, as_int16, build_program

PROGRAM = Path(__file__).with_suffix(".c")
PARTS = ("encoder", "decoder", "predictor")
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


def _contests(case: Case) -> dict[tuple[str, str], tuple[np.ndarray, Call | None]]:
    """For each program and mode: the inputs, and the same call from Python if there is one."""
    model, channels, bits, rank, drives = case
    encoder, decoder = Encoder(model), Decoder(model)
    payloads = encoder.encode_batch(channels, bits, rank=rank)
    payload, out = payloads[0].copy(), decoder.decode(payloads[0], bits, rank=rank)

    def into(call: Any, inputs: np.ndarray, buffer: np.ndarray) -> tuple[np.ndarray, Call]:
        return inputs, coding(call, inputs, bits, buffer, rank)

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
        contests["predictor", "whole job"] = (
            drives,
            cycling(whole_job(model, drives.shape[1], bits, SNR_DB), drives),
        )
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
            row |= percentiles(np.concatenate([[], *times]), 50, 99, prefix=f"{language} ")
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
    model = ports.train_precoder()
    return cases | {"precoder": Case(model, reports, 319, 2, run_estimates(ports, SPEEDS_KMH["driving"]))}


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
    show("Time per call", [row for latencies, _ in results for row in latencies])
    show(
        f"Sizes, with {len(library) / 1e3:.0f} KB in libcsifb.so",
        [row for _, sizes in results for row in sizes],
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("--target", default="native", help="one that this machine can run")
    parser.add_argument("--seconds", type=float, default=1, help="per row and language")
