"""Loading a model from its bytes, in C and in Python: time, memory, and the slowest models."""

import argparse
import ctypes
import functools
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.shared.cells import CODECS, add_channel_options, estimates, load_cell, mimo_cell
from bench.shared.output import Row, show
from bench.shared.timing import Call, race
from csifb_kernel import Decoder, Encoder, Model
from csifb_kernel._compute.structs.buffers import zeros
from csifb_kernel._format.geometry import Sides, payload_size
from csifb_trainer._export.folder import export_all
from csifb_trainer._export.image import images
from csifb_trainer._export.targets import find_target
from tests.pca_models import synthetic

SLOW_MODELS = {
    "2048 components": lambda: synthetic(Sides(8, 8, 160), 2048, 1),
    "nothing pruned": lambda: synthetic(Sides(8, 4, 32), 900, 1024),
    "a prime band": lambda: synthetic(Sides(1, 1, 4093), 125, 4093),
    "many codebooks": lambda: synthetic(Sides(4, 4, 8), 100, 8, depth=8, shared=False),
}


class Library:
    def __init__(self, path: Path) -> None:
        self._library = ctypes.CDLL(str(path))

    def bound(self, name: str, *arguments: np.ndarray | int) -> Call:
        """All the calls here take only addresses and sizes, and return one or a status."""
        function = getattr(self._library, f"csifb_{name}")
        function.restype = ctypes.c_size_t if name.endswith("bytes") else ctypes.c_int
        words = (each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments)
        call = functools.partial(function, *map(ctypes.c_size_t, words))
        call.buffers = arguments  # which keeps them alive
        return call

    def loading(self, model: Model, is_decoder: int) -> tuple[Call, np.ndarray, np.ndarray]:
        """The call, its memory, and the image."""
        data, size = np.frombuffer(model.to_bytes(), np.uint8), np.zeros(1, np.uint64)
        memory = zeros(self.bound("load_bytes", data, len(data), is_decoder)(), np.uint8)
        load = self.bound("load", memory, len(memory), data, len(data), is_decoder, size)
        assert load() == 0
        return load, memory, memory[: size[0]]

    def coding(self, image: bytes, is_decoder: int, h: np.ndarray, payload: np.ndarray, bits: int) -> Call:
        tables = zeros(len(image), np.uint8)
        tables[:] = np.frombuffer(image, np.uint8)
        state = zeros(self.bound("state_bytes", tables, len(tables))(), np.uint8)
        assert self.bound("init", state, len(state), tables, len(tables))() == 0
        if is_decoder:
            call = self.bound("decode", state, payload, len(payload), bits, h.copy(), h.size)
        else:
            call = self.bound("encode", state, h, h.size, bits, payload, len(payload))
        call.tables = tables
        assert call() == 0
        return call


def _rows(library: Library, name: str, model: Model, h: np.ndarray, seconds: float) -> Iterator[Row]:
    exported, bits = images(model, find_target("native").build).values(), model.max_bits
    payload = np.empty(payload_size(bits), np.uint8)
    for is_decoder, (side, refined) in enumerate(zip((Encoder, Decoder), exported, strict=True)):
        load, memory, image = library.loading(model, is_decoder)
        calls = {
            "load": load,
            "python": lambda side=side: side(Model.from_bytes(model.to_bytes())),
            "loaded": library.coding(bytes(image), is_decoder, h, payload, bits),
            "exported": library.coding(refined, is_decoder, h, payload, bits),
        }
        times = {what: np.median(each) for what, each in race(calls, seconds).items()}
        yield {
            "model": name,
            "side": side.__name__.lower(),
            "file KB": round(len(model.to_bytes()) / 1e3),
            "memory KB": round(len(memory) / 1e3),
            "image KB": round(len(image) / 1e3),
            "C ms": f"{times['load'] / 1e3:.1f}",
            "in calls": round(times["load"] / times["loaded"]),
            "Python ms": f"{times['python'] / 1e3:.1f}",
            "call over an exported image's": f"{times['loaded'] / times['exported']:.2f}",
        }


def _slow_row(library: Library, name: str, model: Model) -> Row:
    load, memory, _ = library.loading(model, 0)
    seconds = timeit.timeit(load, number=1)
    row = {"model": name, "file KB": len(model.to_bytes()) // 1000, "memory KB": len(memory) // 1000}
    return row | {
        "seconds": f"{seconds:.2f}",
        "ns over memory^1.5": f"{1e9 * seconds / len(memory) ** 1.5:.3f}",
    }


def main(options: argparse.Namespace) -> None:
    cell, ports = load_cell(options), mimo_cell(options.sets)
    cases = {codec: (cell.train(codec=codec), estimates(cell.downlink[:1])[0]) for codec in CODECS}
    cases["precoder"] = ports.train_precoder(), estimates(ports.downlink[:1])[0, 0]
    with tempfile.TemporaryDirectory() as folder:
        export_all(None, Path(folder), find_target("native"))
        library = Library(Path(folder, "libcsifb.so"))
    show(
        "Loading",
        [row for name, case in cases.items() for row in _rows(library, name, *case, options.seconds)],
    )
    show("Slow models", [_slow_row(library, name, make()) for name, make in SLOW_MODELS.items()])


def add_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser.add_argument)
    parser.add_argument("--seconds", type=float, default=0.3, help="for each call")
