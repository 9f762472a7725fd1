"""One side's tables as an image: what `struct image` in c/internal.h describes."""

import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from csifb_kernel import Model
from csifb_kernel._api.kernels import limits_of
from csifb_kernel._codecs.interface import Summary
from csifb_kernel._compute.jit import kernel
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._compute.structs.buffers import allocations, as_tables, round_up
from csifb_kernel._compute.structs.packing import as_word, is_table, leaves
from csifb_kernel._dsp.cells import Grid, new_grid
from csifb_kernel._format.geometry import MAX_UE_ANTENNAS
from csifb_kernel._prediction.state import memory_sizes

from .layouts import SIDES, layout_of, new_state

IMAGES = tuple(f"{side}.tables" for side in SIDES)
_ALIGNMENT = 64
_MAGIC = b"CSIFBIMG"
_SEAL = struct.Struct("<8s32s3Q")  # the magic, the build, the size and two sums
_FINGERPRINT_BYTES = 32
NUM_FACTS = 16 + 2 * MAX_UE_ANTENNAS
_NUMBER, _IN_TABLES, _IN_SCRATCH = range(3)


class Places(NamedTuple):
    """The facts of an image that do not follow from its model."""

    layout: int
    num_words: int
    grid_at: int
    tables_at: int
    scratch_bytes: int
    input_at: int


@kernel
def write_model_facts(model: Summary, side: int, out: np.ndarray) -> None:
    (num_x, num_y, num_subcarriers), limits = model.sides, limits_of(model)
    out[0], out[1], out[2], out[3], out[4] = side, num_x, num_y, num_subcarriers, model.subband
    out[5], out[6], out[7] = model.min_bits, model.max_bits, model.max_rank
    out[8], out[9] = limits.max_ue_antennas, model.memory_size


@kernel
def write_places(places: Places, grid: Grid | None, out: np.ndarray) -> None:
    """An encoder's image has a grid, for the predictor."""
    out[10], out[11], out[12], out[13], out[14], out[15] = places
    if grid is not None:
        for index in range(MAX_UE_ANTENNAS):
            out[16 + 2 * index], out[17 + 2 * index] = memory_sizes(grid, index + 1)


def read_places(image: bytes) -> Places:
    facts = np.frombuffer(image, "<i8", NUM_FACTS, _SEAL.size + _FINGERPRINT_BYTES)
    return Places(*facts[10:16].tolist())


class _Region:
    """Arrays side by side, each block aligned. Those that share memory still do."""

    def __init__(self, blocks: Iterable[list[np.ndarray]]) -> None:
        self.content = bytearray()
        self.offsets: dict[int, int] = {}  # by an array's id
        for views in blocks:
            origin = min((as_word(view) for view in views if view.size), default=0) - len(self.content)
            for view in views:
                self.offsets[id(view)] = start = as_word(view) - origin if view.size else 0
                self.content += bytes(max(round_up(start + view.nbytes, _ALIGNMENT) - len(self.content), 0))
                self.content[start : start + view.nbytes] = view.tobytes()


def _regions(tree: Any) -> tuple[_Region, _Region]:
    """The tables, and the scratch."""
    blocks: dict[int, list[np.ndarray]] = {}
    for leaf in leaves(tree):
        for key in allocations(leaf):
            blocks.setdefault(key, []).append(leaf)
    scratch = [views for views in blocks.values() if not is_table(views[0])]
    return _Region(views for views in blocks.values() if is_table(views[0])), _Region(scratch)


def _sums(body: bytes) -> tuple[int, int]:
    """Fletcher's checksum over 32-bit words, modulo 2^64. C forms it as fast as memory delivers."""
    running = np.cumsum(np.frombuffer(body, "<u4"), dtype=np.uint64)
    return int(running[-1]), int(running.sum())


def _image(model: Model, side: str, build: str) -> bytes:
    packed = new_state(model, side)
    state = packed.tree
    grid = as_tables(new_grid(model._summary.sides, HEAP)) if side == "encoder" else None
    tables, scratch = _regions((state, grid))
    places = {key: (offset, _IN_TABLES) for key, offset in tables.offsets.items()}
    places |= {key: (offset, _IN_SCRATCH) for key, offset in scratch.offsets.items()}
    words = [places.get(id(leaf), (as_word(leaf), _NUMBER)) for leaf in leaves((state, grid))]
    values, kinds = zip(*words, strict=True)
    facts = np.zeros(NUM_FACTS, "<i8")
    head_bytes = _SEAL.size + _FINGERPRINT_BYTES + facts.nbytes + 9 * len(words)
    tables_at, input_at = (
        round_up(head_bytes, _ALIGNMENT),
        scratch.offsets[id(state.kernel.input)] if grid else 0,
    )
    write_model_facts(model._summary, SIDES.index(side), facts)
    write_places(
        Places(layout_of(packed), len(words), len(packed), tables_at, len(scratch.content), input_at),
        grid,
        facts,
    )
    head = model.fingerprint.encode() + facts.tobytes() + np.array(values, "<i8").tobytes() + bytes(kinds)
    body = head.ljust(tables_at - _SEAL.size, b"\0") + tables.content
    return _SEAL.pack(_MAGIC, build.encode(), _SEAL.size + len(body), *_sums(body)) + body


def images(model: Model, build: str) -> dict[str, bytes]:
    """By file name, for the vector width of this process."""
    return {name: _image(model, side, build) for name, side in zip(IMAGES, SIDES, strict=True)}
